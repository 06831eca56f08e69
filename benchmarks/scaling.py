"""The scaling of Andersen, Hansson and Vandenberghe, which saves the peers iterations."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from csdrcore.conversion.block_program import BlockProgram


def scaled_as_in_the_paper(program: BlockProgram) -> tuple[BlockProgram, float]:
    """Columns of (c', G) get a largest entry of 1, and (h, b) a norm of 1. Also returns the objective's unit."""
    columns = np.maximum(np.abs(program.c), abs(program.G).max(axis=0).toarray().ravel())
    columns[columns == 0] = 1
    unit, per_column = float(np.linalg.norm(np.append(program.h.data, program.b))) or 1.0, sp.diags_array(1 / columns)
    G, A = (sp.csc_array(matrix @ per_column) for matrix in (program.G, program.A))
    return replace(program, c=program.c / columns, G=G, h=program.h / unit, A=A, b=program.b / unit), unit
