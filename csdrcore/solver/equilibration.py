"""The scaling of the data that Andersen, Hansson and Vandenberghe use, and its undoing."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import norm

from csdrcore.arrays import Reals, run_numbers
from csdrcore.conversion.block_program import BlockProgram


def _largest(matrix: sp.csc_array, *, per_row: bool) -> Reals:
    largest = np.zeros(matrix.shape[0 if per_row else 1])
    np.maximum.at(largest, matrix.indices if per_row else run_numbers(np.diff(matrix.indptr)), np.abs(matrix.data))
    return largest


def _divided(matrix: sp.csc_array, rows: Reals | None, columns: Reals) -> sp.csc_array:
    values = matrix.data / np.repeat(columns, np.diff(matrix.indptr))
    if rows is not None:
        values /= rows[matrix.indices]
    return sp.csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


@dataclass(frozen=True, eq=False)
class Equilibration:
    """Columns of (c', G) and rows of A are divided by their largest entries, and (h, b) by `right`."""

    columns: Reals
    equalities: Reals
    right: float

    @classmethod
    def of(cls, program: BlockProgram, right: float | None) -> "Equilibration":
        """By default (h, b) gets norm 1."""
        columns = np.maximum(np.abs(program.c), _largest(program.G, per_row=False))
        columns[columns == 0] = 1
        equalities = _largest(_divided(program.A, None, columns), per_row=True)
        equalities[equalities == 0] = 1
        return cls(columns, equalities, float(right or norm(np.append(program.h.data, program.b / equalities)) or 1))

    def apply(self, program: BlockProgram) -> BlockProgram:
        return replace(
            program,
            c=program.c / self.columns,
            G=_divided(program.G, None, self.columns),
            h=program.h / self.right,
            A=_divided(program.A, self.equalities, self.columns),
            b=program.b / self.equalities / self.right,
        )

    def original_x(self, x: Reals) -> Reals:
        return x * self.right / self.columns
