"""A diagonal matrix that provably lies below a sparse Hermitian one, whatever the rounding."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from csdrcore.arrays import Flags, Numbers, Reals, inverse_permutation
from csdrcore.chordal.graph import Graph
from csdrcore.chordal.ordering import approximate_minimum_degree

EPSILON = float(np.finfo(float).eps)
_BISECTIONS = 9  # of 18 orders of magnitude, which leaves the shift at most 9% too large


def _factor(matrix: sp.csc_array, shift: Reals) -> tuple[sp.csc_array, Numbers] | None:
    """L and D of matrix + diag(shift) = L D L^H, without pivoting."""
    try:
        lu = splu(sp.csc_array(matrix + sp.diags_array(shift)), permc_spec="NATURAL", diag_pivot_thresh=0.0,
                  options={"SymmetricMode": True, "Equil": False}, relax=1, panel_size=4)  # fmt: skip
    except RuntimeError:
        return None
    if (lu.perm_r != lu.perm_c).any():
        return None
    return sp.csc_array(lu.L)[lu.perm_c][:, lu.perm_c], lu.U.diagonal().real[lu.perm_c]


def _floor_from(matrix: sp.csc_array, factor: sp.csr_array) -> Reals:
    """For any F, the matrix is F F^H plus a remainder, which is at least its Gershgorin diagonal."""
    remainder = matrix - factor @ factor.conj().T
    diagonal = remainder.diagonal().real
    radii = (abs(remainder).sum(axis=0) + abs(remainder).sum(axis=1)) / 2
    sizes = abs(factor) @ abs(factor).sum(axis=0) + abs(matrix).sum(axis=1)
    # Bounds the rounding in each inner product, in the subtraction and in the sums above.
    terms = np.diff(factor.indptr) + np.diff(sp.csr_array(remainder).indptr) + 8
    return diagonal - (radii - np.abs(diagonal)) - EPSILON * terms * (sizes + radii)


def diagonal_floor(matrix: sp.csc_array, must_reach: Reals) -> Reals:
    """A vector e such that matrix - diag(e) is positive semidefinite in exact arithmetic.

    In each connected component, e is minus the least uniform shift that lets Cholesky succeed, less the
    rounding. Where `must_reach` is finite, the search aims for at least that value instead.
    """
    order = approximate_minimum_degree(Graph.from_pattern(matrix, "matrix"))
    matrix, must_reach = sp.csc_array(matrix[order][:, order]), must_reach[order]
    count, component = connected_components(abs(matrix), directed=False)
    sizes = abs(matrix).sum(axis=1)
    pinned: Flags = np.isfinite(must_reach)
    margin = np.where(pinned, -must_reach - 1e4 * EPSILON * sizes, 0.0)
    high = np.full(count, 1e-290)
    np.maximum.at(high, component, 2 * sizes)
    low = 1e-18 * high
    factor = sp.csr_array(matrix.shape)  # gives plain Gershgorin
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        found = _factor(matrix, np.where(pinned, margin, middle[component]))
        works = np.zeros(count, bool) if found is None else np.bincount(component, ~(found[1] > 0), count) == 0
        low, high = np.where(works, low, middle), np.where(works, middle, high)
    if (found := _factor(matrix, np.where(pinned, margin, high[component]))) is not None:
        usable = np.bincount(component, ~(found[1] > 0), count) == 0
        factor = sp.csr_array(found[0] @ sp.diags_array(np.sqrt(np.where(usable[component], found[1], 0))))
    floor = _floor_from(matrix, factor)
    return np.where(np.isnan(floor), -np.inf, floor)[inverse_permutation(order)]
