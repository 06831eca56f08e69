"""Units in which a program's entries are near 1, whatever units the caller chose for rows and variables.

An iteration hardly depends on them, but its start does, and so does what counts as small beside the data. Rows and
columns are scaled by powers of two, which changes no digit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore._kernels import log_fit, maxima
from csdrcore.common.arrays import Reals, run_numbers
from csdrcore.conversion.vertices import Vertices

_SIDE_WEIGHT = 0.02  # of c and h beside the matrix: enough to settle what it leaves open, and too little to mislead
_FITTING_STEPS, _RUIZ_STEPS = 60, 4
# In binary orders of magnitude: the spread of data that needs no fitting, and what a fit must gain to be trusted.
_EVEN_SPREAD, _WORTHWHILE_GAIN = 2.0, 0.7
# Likewise: units that span so much more than the data does are not the caller's, unless they leave next to no spread,
# or only a small share of it.
_DRIFT, _EXACT_FIT, _CLOSE_FIT = 4, 0.5, 0.35
_WIDE_SIDE, _BENT = 12, 0.01  # likewise: a span of c or h that can mislead a fit, and the unevenness that shows it
LOOSE, _LOOSEST = 100, 1e12  # times the data, for a bound
_WIDEST = 250  # binary orders of magnitude of a vertex's factor, so that products of four cannot overflow


class Numerals(NamedTuple):
    """The real numbers of a program whose matrix and h end with the equalities. The matrix stores no zeros."""

    c: Reals
    matrix: sp.csc_array
    h: Reals


def _power_of_two(values: Reals) -> Reals:
    return np.exp2(np.clip(np.round(np.log2(values)), -4 * _WIDEST, 4 * _WIDEST))


def _span(values: Reals) -> float:
    return float(np.ptp(np.log2(np.abs(values[values != 0])))) if values.any() else 0.0


def scaled_maxima(matrix: sp.csc_array, rows: Reals, columns: Reals) -> tuple[Reals, Reals]:
    """The largest magnitude in each row and in each column of the scaled matrix."""
    pointers, indices = np.asarray(matrix.indptr, np.int64), np.asarray(matrix.indices, np.int64)
    return maxima.of_scaled(pointers, indices, matrix.data, rows, columns)


def typical(values: Reals) -> float:
    """The lower median of the nonzero magnitudes, or 1."""
    sizes = np.abs(values[values != 0])
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 1.0


def _usual_constant(h: Reals, rows: Reals) -> float:
    """The typical one after scaling, unless that stands far above the rest, as a box of 1e9 on all variables does.

    The rest may instead be margins, such as 1e-8 beside bounds of 1. Only the caller's own 1 tells the two apart.
    """
    sizes = np.abs(h * rows)
    usual, ordered = typical(sizes), np.sort(sizes[sizes > 0])
    below_gaps = ordered[:-1][(ordered[1:] > LOOSE * ordered[:-1]) & (ordered[1:] <= usual)]
    if not len(below_gaps):
        return usual
    is_apart = sizes > below_gaps[-1]
    return min(usual, max(_usual_constant(h * ~is_apart, rows), typical(rows[is_apart])))


def loosest(h: Reals, vertices: Vertices) -> float:
    """The largest of the scaled constants, as far as an iteration can follow it."""
    return float(np.clip(vertices.sizes(h).max(initial=0.0), 1.0, _LOOSEST))


def _fit_logarithms(program: Numerals, vertices: Vertices, variables: int) -> tuple[Reals, Reals]:
    """The factors that bring the nonzeros' logarithms closest to 0 (Curtis and Reid, 1972).

    Unlike Ruiz's, they undo any scaling that the caller applied. h is one more column, and c one more row.
    """
    c, rows, count = program.c[:variables], len(program.h), vertices.count
    pointers = np.asarray(program.matrix.indptr[: variables + 1], np.int64)
    indices, entries = np.asarray(program.matrix.indices[: pointers[-1]], np.int64), program.matrix.data[: pointers[-1]]
    on_h, on_c = _SIDE_WEIGHT * (program.h != 0), _SIDE_WEIGHT * (c != 0)

    def joined(at_rows: Reals, at_columns: Reals, at_h: float, at_c: float) -> Reals:
        at_vertices = np.bincount(vertices.first, at_rows, count) + np.bincount(vertices.second, at_rows, count)
        return np.concatenate([at_vertices, at_columns, [at_h, at_c]])

    logs, (h_logs, c_logs) = np.log2(np.abs(entries)), (np.log2(np.abs(v) + (v == 0)) for v in (program.h, c))
    right = -joined(
        np.bincount(indices, logs, rows) + on_h * h_logs,
        np.bincount(run_numbers(np.diff(pointers)), logs, variables) + on_c * c_logs,
        on_h @ h_logs,
        on_c @ c_logs,
    )
    per_row = (np.bincount(indices, minlength=rows) + on_h) * (1 + (vertices.first == vertices.second))
    diagonal = joined(per_row, np.diff(pointers) + on_c, on_h.sum(), on_c.sum()) + 1e-9
    equations = log_fit.Fit(pointers, indices, vertices.first, vertices.second, count, on_h, on_c)
    fit = equations.solve(right, diagonal, max(1e-5 * float(np.linalg.norm(right)), 1e-3), _FITTING_STEPS)
    fit = np.exp2(np.clip(np.nan_to_num(fit), -_WIDEST, _WIDEST))
    return fit[:count], fit[count:-2]


def _level_maxima(program: Numerals, vertices: Vertices, factors: Reals, columns: Reals) -> Reals:
    """A few steps of Ruiz's method, as entries that are nearly zero pull the logarithms too far."""
    for _ in range(_RUIZ_STEPS):
        in_row, in_column = scaled_maxima(program.matrix, vertices.products(factors), columns)
        at_vertex = np.zeros(vertices.count)
        for end in (vertices.first, vertices.second):
            np.maximum.at(at_vertex, end, in_row)
        factors = factors / np.where(at_vertex > 0, at_vertex, 1) ** 0.25
        columns = columns / np.where(in_column > 0, in_column, 1) ** 0.5
    return factors


def _unevenness(program: Numerals, factors: Reals, vertices: Vertices) -> float:
    """The deviation of the matrix's logarithms from their columns' means."""
    matrix = program.matrix
    logs, lengths = np.log2(np.abs(matrix.data) * vertices.products(factors)[matrix.indices]), np.diff(matrix.indptr)
    columns = run_numbers(lengths)
    deviations = logs - np.bincount(columns, logs, len(lengths))[columns] / lengths[columns]
    return float(np.sqrt(deviations @ deviations / max(len(logs), 1)))


def _fitted_factors(program: Numerals, vertices: Vertices, variables: int) -> Reals:
    """Costs or constants that shrink along a chain, as discounted ones do, bend a fit. It then does without them."""
    fit = _fit_logarithms(program, vertices, variables)
    without_c, without_h = program._replace(c=0 * program.c), program._replace(h=0 * program.h)
    for side, blinded in ((program.c, without_c), (program.h, without_h)):
        if _span(side) > _WIDE_SIDE:
            blind = _fit_logarithms(blinded, vertices, variables)
            if _unevenness(program, fit[0], vertices) > _unevenness(program, blind[0], vertices) + _BENT:
                fit = blind
    return _level_maxima(program, vertices, *fit)


@dataclass(frozen=True, eq=False)
class Units:
    """The scaled program has rows * matrix * columns, rows * h / primal and columns * c / dual."""

    factors: Reals  # per vertex
    rows: Reals
    columns: Reals
    primal: float
    dual: float
    is_fitted: bool = False  # or else they are about the caller's own

    @classmethod
    def _with_columns(cls, program: Numerals, vertices: Vertices, factors: Reals, variables: int) -> "Units":
        """The consistency constraints, which follow `variables` columns, stay as they are."""
        factors = _power_of_two(factors)
        matrix, rows = program.matrix, vertices.products(factors)
        largest = scaled_maxima(matrix, rows, np.ones(len(program.c)))[1]
        columns = 1 / _power_of_two(np.where(largest > 0, largest, np.abs(program.c) + (program.c == 0)))
        columns[variables:] = 1 / rows[matrix.indices[matrix.indptr[variables:-1]]]
        return cls(factors, rows, columns, 1.0, 1.0)

    @classmethod
    def of_data(
        cls, program: Numerals, vertices: Vertices, variables: int, *, may_fit: bool = True, is_per_unit: bool = False
    ) -> "Units":
        """x and z are measured by what h and c force on them. A loose bound forces nothing.

        A program that `is_per_unit` needs no fit, and has no bounds that stand for infinity.
        """
        factors = _level_maxima(program, vertices, np.ones(vertices.count), np.ones(variables))
        units = cls._with_columns(program, vertices, factors, variables)
        # Along a chain of constraints a fit can drift by many orders, so the caller's own units come first.
        if may_fit and not is_per_unit and (spread := units.spread(program)) > _EVEN_SPREAD:
            fitted = cls._with_columns(program, vertices, _fitted_factors(program, vertices, variables), variables)
            left, sides = fitted.spread(program), max(_span(program.h), _span(program.c))
            is_close = left <= max(_EXACT_FIT, _CLOSE_FIT * spread)
            has_drifted = not is_close and _span(fitted.rows) > _span(program.matrix.data) + 2 * sides + _DRIFT
            if left < spread - _WORTHWHILE_GAIN and not has_drifted:
                units = replace(fitted, is_fitted=True)
        h = program.h * units.rows
        usual = typical(h) if is_per_unit else _usual_constant(program.h, units.rows)
        primal = max(vertices.forcing(h).max(initial=0.0), usual)
        return replace(units, primal=primal, dual=(float(np.abs(program.c * units.columns).max(initial=0.0)) or 1.0))

    @classmethod
    def of_start(cls, program: Numerals, vertices: Vertices, variables: int, z: Reals, mu: float) -> "Units":
        """In which z has about a unit diagonal, and its product with the s that is centred against it is 1."""
        sizes = vertices.sizes(z)
        return replace(cls._with_columns(program, vertices, np.sqrt(sizes + (sizes == 0)), variables), primal=mu)

    def widened(self, program: Numerals, vertices: Vertices) -> "Units":
        """In which the loosest bound is 1, so that an iteration starts in the middle of what the bounds allow."""
        return replace(self, primal=self.primal * loosest(program.h * self.rows / self.primal, vertices))

    def spread(self, program: Numerals) -> float:
        """The deviation of the logarithms in the scaled matrix, in h and in c, each from its own mean."""
        parts = self._scaled_entries(program.matrix), program.h * self.rows, program.c * self.columns
        logs = [np.log2(np.abs(part[part != 0])) for part in parts if part.any()]
        return float(np.sqrt(np.mean([part.var() for part in logs] or [0.0])))

    def apply(self, program: Numerals) -> Numerals:
        return Numerals(
            program.c * self.columns / self.dual, self.scaled(program.matrix), program.h * self.rows / self.primal
        )

    def _scaled_entries(self, matrix: sp.csc_array) -> Reals:
        return matrix.data * self.rows[matrix.indices] * self.columns.repeat(np.diff(matrix.indptr))

    def scaled(self, matrix: sp.csc_array) -> sp.csc_array:
        return sp.csc_array((self._scaled_entries(matrix), matrix.indices, matrix.indptr), shape=matrix.shape)

    def original_x(self, x: Reals) -> Reals:
        return x * self.columns * self.primal
