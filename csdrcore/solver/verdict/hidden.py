"""The equations that nearly dependent columns or equalities hide.

Beside a column of ones, one of Unix times says little that is new. That little is a tiny share of its terms, so an
error in it would pass every test. It is therefore tested on its own, as the small difference of the two columns.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Numbers, Reals
from csdrcore.conversion.dependence import dependent_rows
from csdrcore.solver.verdict.sheet import ROUNDING, Sheet

_ROUNDS = 4  # the differences of one may be nearly dependent in turn
_LOOSE = 1e3  # times the data; such a bound keeps no columns apart
_TINY = 1e-150


def _differences(matrix: sp.csr_array) -> Reals:
    """Weights on the rows, each of which leaves little of them, but more than rounding."""
    weights, found_so_far = sp.eye_array(matrix.shape[0], format="csr"), [np.zeros((0, matrix.shape[0]))]
    rows = matrix
    for _ in range(_ROUNDS):
        found = dependent_rows(rows, np.zeros(rows.shape[0]))
        if found is None or not len(found.near):
            break
        found_so_far.append(found.differences @ weights)
        kept = np.delete(np.arange(rows.shape[0]), np.append(found.exact, found.near))
        weights = sp.vstack([weights[kept], sp.csr_array(found_so_far[-1])], format="csr")
        rows = weights @ matrix
        rows.eliminate_zeros()
    return np.vstack(found_so_far)


class Hidden(NamedTuple):
    """Combinations of equations `matrix @ vector + constants = 0`."""

    weights: Reals
    matrix: Numbers
    counted: Flags | bool = True  # the rows whose coefficients give a combination its typical size

    @classmethod
    def of_z(cls, sheet: Sheet) -> "Hidden":
        is_tight = sheet.clean.h < _LOOSE * (sheet.vertices.forcing(sheet.clean.h).max(initial=0.0) or np.inf)
        return cls._on_rows(sheet, is_tight)

    @classmethod
    def beside_bounds(cls, sheet: Sheet) -> "Hidden":
        """A bound that holds anyway keeps no columns apart either. One on |x| has two variables and no constant."""
        lengths = np.bincount(sheet.clean_matrix.indices, minlength=sheet.clean_matrix.shape[0])
        is_bound = (lengths == 1) | ((lengths == 2) & (sheet.clean.h == 0))
        if not (is_bound.any() and lengths[~is_bound].any()):
            return cls(np.zeros((0, 0)), np.zeros((0, 0)))
        return cls._on_rows(sheet, ~is_bound)._replace(counted=~is_bound)

    @classmethod
    def _on_rows(cls, sheet: Sheet, rows: Flags) -> "Hidden":
        columns = sheet.clean_matrix.T
        seen = columns if rows.all() else columns[:, rows]
        if np.iscomplexobj(seen):
            seen = sp.hstack([seen.real, seen.imag], format="csr")
            seen.eliminate_zeros()
        weights = _differences(seen)
        return cls(weights, (weights @ columns).conj() * sheet.copies if len(weights) else weights)

    @classmethod
    def of_x(cls, sheet: Sheet) -> "Hidden":
        if not len(sheet.data.b):
            return cls(np.zeros((0, 0)), np.zeros((0, 0)))
        equalities = sp.csr_array(sheet.clean_matrix[len(sheet.rows) :].real, copy=True)
        weights = _differences(equalities)
        return cls(weights, weights @ equalities)

    def error(self, vector: Numbers, sizes: Reals, constants: Reals, terms: Reals, typical: float) -> float:
        """Over the combinations' own terms, with `sizes` for the vector. `terms` are those of the plain equations."""
        if not len(self.weights):
            return 0.0
        constant, magnitudes = self.weights @ constants, np.abs(self.matrix)
        residual = np.abs((self.matrix @ vector).real + constant)
        residual -= ROUNDING * np.abs(self.weights) @ (terms + np.abs(constants))
        own = magnitudes @ sizes + np.abs(constant) + typical * (magnitudes * self.counted).max(axis=1)
        return float((residual / (own + _TINY)).max(initial=0.0))
