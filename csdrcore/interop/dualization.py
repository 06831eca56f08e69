"""Turns a program around when its semidefinite blocks are plain matrix variables.

A block X >= 0 whose entries are variables is dense on the x side, however few of them the rest of the
program uses. As conelp's z it is sparse, with just those entries.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from csdrcore.arrays import Indices, Reals
from csdrcore.conversion.program import ConeProgram, data_of


@dataclass(frozen=True, eq=False)
class Dualized:
    """The new z is the old s, the new y holds the old variables outside the matrices, and the new x holds the
    multipliers of the old equalities and of the old rows outside the matrices.
    """

    program: ConeProgram
    _size: int
    _matrix_rows: Indices
    _matrix_variables: Indices
    _coefficients: Reals
    _free: Indices
    _equalities: int

    def original(self, x: Reals, y: Reals, s: Reals, z: Reals) -> tuple[Reals, Reals, Reals]:
        """The old (x, y, z) from the new solution."""
        old_x = np.zeros(self._size)
        old_x[self._matrix_variables] = z[self._matrix_rows] / self._coefficients
        old_x[self._free] = y
        return old_x, -x[: self._equalities], s


def dualize(program: ConeProgram) -> Dualized | None:
    """The turned program, if it has fewer constraints than the given one has variables."""
    cone, G, h = data_of(program).cone, program.G.tocsr(), program.h.toarray().ravel()
    G.eliminate_zeros()
    block, i, j = cone.block_entries()
    block, lower = block[i >= j], cone.offsets[0] + np.flatnonzero(i >= j)
    plain = (np.diff(G.indptr)[lower] == 1) & (h[lower] == 0)
    is_matrix = np.bincount(block, ~plain, len(cone.orders)) == 0
    rows = lower[is_matrix[block]]
    # A variable can be an entry of one matrix only. Of the blocks that share it, the first keeps it.
    later = np.delete(np.arange(len(rows)), np.unique(G.indices[G.indptr[rows]], return_index=True)[1])
    is_matrix[block[is_matrix[block]][later]] = False
    rows, others = lower[is_matrix[block]], np.concatenate([np.arange(cone.offsets[0]), lower[~is_matrix[block]]])
    n, equalities = len(program.c), len(program.b)
    if not len(rows) or equalities + len(others) >= n:
        return None

    variables, coefficients = G.indices[G.indptr[rows]].astype(np.int64), -G.data[G.indptr[rows]]
    free, weights = np.delete(np.arange(n), variables), cone.multiplicities()
    # The matrices' variables in terms of z, in which an entry off the diagonal counts twice.
    from_z = sp.csr_array((1 / (coefficients * weights[rows]), (rows, variables)), shape=(cone.size, n))
    constraints = sp.vstack([program.A, G[others]], format="csc")
    slacks = sp.csc_array(
        (1 / weights[others], (others, equalities + np.arange(len(others)))), shape=(cone.size, constraints.shape[0])
    )
    turned = ConeProgram(
        c=-np.concatenate([program.b, h[others]]),
        G=from_z @ constraints.T + slacks,
        h=from_z @ program.c,
        dims=program.dims,
        A=constraints[:, free].T,
        b=program.c[free],
    )
    return Dualized(turned, n, rows, variables, coefficients, free, equalities)
