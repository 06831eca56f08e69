"""Gives a ray the digits that the checker asks for in linear constraints. For z, the whole program must be linear.

Where the rays have no interior, as for a cycle of precedences, an iteration ends before it has them. The ray's large
entries are then moved, by least squares and each in proportion to itself, to where its equations hold.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from csdrcore.common.arrays import Reals
from csdrcore.conversion.vectors import Vectors, sorted_column
from csdrcore.solver.verdict.sheet import Sheet

_SMALL = 1e-6  # share of the largest entry, or of a row's terms, that counts as zero
_MOST_STEPS = 300


def _large_part(vector: Reals) -> Reals:
    return vector * (np.abs(vector) > _SMALL * np.abs(vector).max(initial=0.0))


def _in_null_space(matrix: sp.sparray, vector: Reals) -> Reals:
    weighted = matrix @ sp.diags_array(vector)
    terms = abs(weighted).sum(axis=1)
    weighted = sp.diags_array(1 / (terms + (terms == 0))) @ weighted
    shares = lsqr(weighted, weighted.sum(axis=1), atol=1e-12, btol=1e-12, iter_lim=_MOST_STEPS)[0]
    return vector - vector * shares


def polished_z(sheet: Sheet, vectors: Vectors) -> Vectors:
    assert vectors.y is not None
    z, count = _large_part(sheet.read_z(vectors.y, vectors.z).values), sheet.cone.linear
    z = _in_null_space(sheet.clean_matrix.T, z) * sheet.units.rows * sheet.units.dual
    return replace(vectors, y=z[count:], z=sorted_column(np.arange(count), np.maximum(z[:count], 0), count))


def polished_x(sheet: Sheet, vectors: Vectors) -> Vectors:
    assert vectors.x is not None
    x = _large_part(sheet.read_x(vectors.x))
    is_tight = (sheet.clean_matrix @ x).real > -_SMALL * (sheet.magnitudes @ np.abs(x))
    is_tight[sheet.cone.linear : len(sheet.rows)] = False
    is_tight[len(sheet.rows) :] = True
    x = _in_null_space(sheet.clean_matrix[is_tight].real, x)
    return replace(vectors, x=x * sheet.units.columns * sheet.units.primal)
