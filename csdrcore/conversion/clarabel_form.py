"""A real block-diagonal program in Clarabel's terms."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.conversion.block_program import BlockProgram
from csdrcore.errors import import_extra


def clarabel_arguments(program: BlockProgram) -> tuple[Any, ...]:
    """Clarabel stores a block's upper triangle by columns, with entries off the diagonal times sqrt(2)."""
    clarabel = import_extra("clarabel", "clarabel")
    cone = program.cone
    block, row, column = cone.block_entries()
    upper = row <= column
    lower_rows = (cone.offsets[block] + column + row * cone.orders[block])[upper]
    rows = np.concatenate([np.arange(cone.offsets[0]), lower_rows])
    select = sp.csc_array(
        (np.sqrt(cone.multiplicities()[rows]), (np.arange(len(rows)), rows)), shape=(len(rows), cone.size)
    )
    cones = [clarabel.ZeroConeT(len(program.b)), clarabel.NonnegativeConeT(cone.linear)]
    cones += [
        clarabel.SecondOrderConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in cone.second_order.tolist()
    ]
    cones += map(clarabel.PSDTriangleConeT, cone.orders.tolist())
    n = len(program.c)
    A = sp.csc_matrix(sp.vstack([program.A, select @ program.G]))
    A.sort_indices()
    return sp.csc_matrix((n, n)), program.c.copy(), A, np.append(program.b, (select @ program.h).toarray()), cones
