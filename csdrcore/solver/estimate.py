"""Estimates how far an iterate is from optimal, cheaply enough for every one and in the program that is being solved.

A constraint's scale is the sum of its terms' magnitudes, or the typical constant if those vanish and it has none. Large
terms may cancel, so there is also a strict measure, which takes the least constant and nearly no terms.
"""

from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.conversion.recovery import stacked_blocks
from csdrcore.conversion.units import typical
from csdrcore.solver.kkt.point import Point
from csdrcore.solver.method import Estimate
from csdrcore.solver.scaled import Scaled

_STRICT_ALLOWANCE = 100  # times the tolerance
_STRICT_TERMS = 1e-7  # their weight in the strict scale
_NOISE = 1e-14  # a constant below this share of the typical one counts as none
_LEAST_OBJECTIVE = 1e-2  # share of the product of c's and h's floors


class _Scales(NamedTuple):
    at_vertices: Reals
    of_columns: Reals
    terms: float
    least_objective: float


def _largest_ratio(errors: Reals, scales: Reals) -> float:
    return float((np.abs(errors) / scales).max(initial=0.0))


class Estimator:
    def __init__(self, scaled: Scaled, unit: float, offset: float, *, certified: bool) -> None:
        """The caller's objective is `unit` times the program's plus `offset`.

        If x is `certified` elsewhere, its residual is measured only in norm.
        """
        program, vertices = self._program, self._vertices = scaled.program, scaled.vertices
        self._variables, self._offset = scaled.variables, offset / unit
        self._magnitudes = program.products.magnitudes()
        self._h, c = np.abs(program.h), np.abs(program.c)
        # In the data's own units, a typical constant above 1 is a loose bound.
        typical_h = typical(program.h) if certified else min(typical(program.h), 1.0)
        at_vertices, floors = vertices.sizes(program.h), (typical_h, typical(c))
        has_h, has_c = at_vertices > _NOISE * floors[0], c > _NOISE * floors[1]

        def scales(h_floor: float, c_floor: float, terms: float) -> _Scales:
            least = min(1 / abs(unit), _LEAST_OBJECTIVE * h_floor * c_floor)
            return _Scales(np.where(has_h, at_vertices, h_floor), np.where(has_c, c, c_floor), terms, least)

        self._scales = [scales(*floors, 1.0)]
        self._certified, self._h_norm = certified, float(np.linalg.norm(program.h)) or 1.0
        if not certified:
            h_floor = self._h[self._h > _NOISE * floors[0]].min(initial=floors[0])
            self._scales.append(scales(h_floor, c[has_c].min(initial=floors[1]), _STRICT_TERMS))

    def _vertex_scales(self, s: Reals, terms: Reals, scales: _Scales) -> Reals:
        return scales.at_vertices + self._vertices.sizes(np.abs(s) + terms)

    def of(self, point: Point) -> Estimate:
        program, vertices, linear, unit = self._program, self._vertices, self._program.cone.linear, 1 / point.tau
        x, z, s = unit * point.x, unit * point.z, unit * point.s
        primal_residual, dual_residual = unit * point.x_image + s - program.h, unit * point.z_image + program.c
        objective = float(program.c @ x)
        # The last term is how much the residual of x may flatter the objective.
        gap = max(abs(objective + float(program.h @ z)), float(s @ z), abs(float(z @ primal_residual)))
        primal_residual[:linear] = np.maximum(primal_residual[:linear] - s[:linear], 0)
        s[:linear] = 0  # a row that is violated has no slack
        in_columns = self._magnitudes.transposed_times(vertices.means(vertices.sizes(z)))
        count = len(program.rows)
        unknowns = np.abs(np.concatenate([x, z[count:]]))
        in_rows = None if self._certified else self._magnitudes.times(unknowns[: len(x)])

        size = max(abs(objective + self._offset), self._scales[0].least_objective)
        errors, weights = [], np.zeros(len(unknowns))
        for scales, allowance in zip(self._scales, (1, _STRICT_ALLOWANCE), strict=False):
            if in_rows is None:
                of_rows = np.full(program.equalities, max(self._h_norm, float(s @ s) ** 0.5))
                primal = float(primal_residual @ primal_residual) ** 0.5 / max(self._h_norm, float(s @ s) ** 0.5)
            else:
                terms = scales.terms * in_rows
                of_rows = vertices.means(self._vertex_scales(s, terms, scales))
                of_rows = allowance * np.maximum(of_rows, self._h + terms)
                primal, of_rows = _largest_ratio(primal_residual, of_rows), of_rows[count:]
            of_columns = scales.of_columns + scales.terms * in_columns
            of_columns[self._variables :] += (1 - scales.terms) * in_columns[self._variables :]
            of_columns *= allowance
            of_gap = allowance * max(abs(objective + self._offset), scales.least_objective)
            errors.append((float(gap / of_gap), primal, _largest_ratio(dual_residual, of_columns)))
            weights = np.maximum(weights, np.maximum(1 / np.concatenate([of_columns, of_rows]), unknowns / of_gap))
        return Estimate(objective, *errors[0], max(errors[-1]), weights, size)

    def is_in_cone(self, x: Reals, s: Reals, tolerance: float) -> bool:
        """Whether s's second-order cones and blocks hold to the tolerance."""
        program, vertices, scales = self._program, self._vertices, self._scales[0]
        shifted = s.copy()
        at_vertices = self._vertex_scales(s, self._magnitudes.times(np.abs(x)), scales)
        shifted[vertices.diagonal] += tolerance * at_vertices[vertices.of_diagonal]
        whole, heads = program.unpacked(shifted), program.vector_starts[program.cone.linear : -1]
        squares = whole[: program.vector_starts[-1]] ** 2
        squares[heads] = 0
        if len(heads) and (np.sqrt(np.add.reduceat(squares, heads)) > whole[heads] * (1 + 1e-14)).any():
            return False
        try:
            for _, matrices in stacked_blocks(whole, program.cone):
                np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return False
        return True
