"""Has the last word on a status. docs/method.md states the tests: those of a point are here, and a ray's in rays.py.

Each residual must be small twice. Beside its own terms, so that a small row cannot hide among large ones, and beside
the data or the ray's gain, so that a huge vector cannot make its own yardstick.
"""

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.units import LOOSE, loosest
from csdrcore.conversion.vectors import Vectors
from csdrcore.solver.verdict.gauges import HIDDEN_FLAW, Gauges, largest
from csdrcore.solver.verdict.rays import ruling_on_ray
from csdrcore.solver.verdict.ruling import Ruling, Side, worst
from csdrcore.solver.verdict.sheet import ROUNDING, Reading, Sheet
from csdrcore.solver.verdict.slopes import has_followed_slope, possible_gain, residual_of

USABLE = 1e-3  # the accuracy up to which a point that misses the tolerance is "inaccurate", and not "failed"
_DATA_ALLOWANCE = 10  # times the tolerance, for a residual beside the data
_MOST_FORGIVEN = 1e-2  # share of the data
_SWING_ALLOWANCE = 100  # times the tolerance, as it sums magnitudes
_CANCELLED_ALLOWANCE = 100  # times the tolerance, for what a constant leaves of the objective
_LEAST_MARGIN, _KEPT_MARGIN = 1e-2, 0.1  # a constant from this share of the tolerance on must hold to this share
_LEAST_OBJECTIVE = 1e-2  # share of the product of the typical cost and constant
_ROUGH_OBJECTIVE, _NEARLY_ZERO = 1e-2, 1e-5  # the most gap of an inaccurate point: beside its objective, or in any case
_REACH = 1e7  # times the data, for the vectors that a status speaks of
_FLATTERY = 100  # times its violation, that an x may gain by it
_PENALTY = 1e3  # times the least cost, from which even the typical one may be a penalty
_BINDING = 10  # times the gap, for the product of a bound and its multiplier
_TINY = 1e-150
_OPEN_GAP = "the gap is open"


def _forgiven(terms: Reals, data: Reals) -> Reals:
    """The rounding error of a sum. Once that could hide the data, it counts against the sum instead."""
    return np.minimum(ROUNDING * terms, _MOST_FORGIVEN * data - ROUNDING * terms)


class Checker:
    def __init__(
        self, data: ProgramData, *, relaxed: Side | None = None, offset: float = 0.0, constant: float = 0.0,
        is_per_unit: bool = False,
    ) -> None:  # fmt: skip
        """The blocks of a `relaxed` side need not be semidefinite. The objective is c'x + `offset`.

        A `constant` that the caller adds to that counts only where it cancels most of it.
        """
        self.sheet, self._offset = Sheet(data, is_per_unit=is_per_unit), offset
        self._gauges = Gauges(self.sheet, relaxed)
        self._unit = self.sheet.units.primal * self.sheet.units.dual  # of the objective
        self._constant = constant / self._unit

    def _moved_off_diagonal(self, slack: Numbers, target: Numbers, room: Reals) -> Numbers:
        """An entry there may have larger terms than its vertices, and so a larger error."""
        way = target - slack
        way[self.sheet.vertices.diagonal] = 0
        return slack + way * np.minimum(1, room / (np.abs(way) + _TINY))

    def _s_error(self, s: sp.csc_array | None, slack: Numbers, scales: Reals, terms: Reals) -> float:
        if s is None:
            return 0.0
        sheet, read = self.sheet, self.sheet.read_s(s)
        errors = (np.abs(read.values - slack) - read.doubt) / np.maximum(sheet.vertices.means(scales), terms)
        return largest(errors[: len(sheet.rows)])

    def _largest_binding(self, x: Reals, z: Reading, accuracy: float) -> float:
        """Of the constants. One that x has merely drifted out to has no multiplier that counts.

        A slight slope may lead to a loose bound. That counts only for what it is worth at the largest cost, or
        else x could break a row by more than the whole objective is worth, and z need not show it.
        """
        vertices = self.sheet.vertices
        constants = vertices.sizes(self.sheet.clean.h)
        products = constants * vertices.sizes(z.values)
        binds = products > _BINDING * accuracy * self._objective_size(x)
        worth = float(products[binds].sum())  # as the largest cost is 1
        counted = np.where(constants > LOOSE, np.minimum(constants, worth), constants)
        return largest(counted[binds])

    def _x_errors(self, vectors: Vectors, x: Reals, binding: float, least: float, tolerance: float) -> dict[str, float]:
        sheet, vertices, constants = self.sheet, self.sheet.vertices, self.sheet.clean.h
        slack, terms = sheet.h - sheet.matrix @ x, sheet.magnitudes @ np.abs(x)
        constant, at_vertices, left = vertices.sizes(constants), vertices.sizes(terms), vertices.sizes(slack)
        own = np.where(constant > 0, constant, sheet.typical_h * sheet.leverage) + at_vertices + left
        data = np.maximum(constant, max(1.0, binding))
        scales = np.minimum(own, _DATA_ALLOWANCE * np.minimum(data, constant + at_vertices + sheet.callers_size))
        margins = vertices.sizes(vertices.forcing(constants))
        is_margin = margins > _LEAST_MARGIN * tolerance * min(1.0, max(binding, largest(margins)))
        scales[is_margin] = np.minimum(scales, _KEPT_MARGIN * margins / tolerance)[is_margin]
        s_error = self._s_error(vectors.s, slack, own, terms + np.abs(constants))
        if vectors.s is not None:
            room = np.minimum(terms + np.abs(constants), _DATA_ALLOWANCE * vertices.means(data)) - vertices.means(
                scales
            )
            slack = self._moved_off_diagonal(slack, sheet.read_s(vectors.s).values, s_error * np.maximum(room, 0))
        least = max(least, s_error)
        visible = np.where(is_margin, np.minimum(data, _KEPT_MARGIN / _MOST_FORGIVEN * margins), data)
        outside = self._gauges.x_outside(slack, scales, _forgiven(at_vertices, visible), least)
        return {"s is not the slack of x": s_error, "x violates a constraint": outside * (outside > least)}

    def _z_errors(
        self, vectors: Vectors, read: Reading, misses: Reals, objective: float, least: float
    ) -> dict[str, float]:
        sheet, vertices, costs = self.sheet, self.sheet.vertices, np.abs(self.sheet.clean.c)
        sizes = vertices.sizes(read.values)
        terms = sheet.column_terms(vertices.means(sizes))
        residual = misses - _forgiven(terms, np.ones(len(costs)))
        # The data's size is 1 in these units, unless the largest costs are penalties that x does not pay.
        ordinary = min(sheet.typical_c, _PENALTY * costs[costs > 0].min(initial=1.0))
        data = _DATA_ALLOWANCE * np.maximum(costs, min(1.0, max(abs(objective) / sheet.typical_h, ordinary)))
        error = largest(residual / np.minimum(np.where(costs > 0, costs, sheet.typical_c) + terms, data))
        least, scales = max(least, error), np.minimum(sizes + sheet.typical_c, _DATA_ALLOWANCE)
        outside = self._gauges.z_outside(vectors.z, read, scales, _forgiven(sizes, np.ones(len(sizes))), least)
        return {"z misses an equation": error, "z is outside its cone": outside * (outside > least)}

    def _gap(self, x: Reals, z: Reading, checks_x: bool) -> float:
        """Between the objectives, and between z and the slack of x, which may cancel the residual of z in that."""
        sheet = self.sheet
        objective = float(sheet.c @ x)
        gap = abs(objective + sheet.dot(z.values, sheet.h)) - sheet.dot(z.doubt, np.abs(sheet.h))
        if checks_x:
            slack = sheet.h - sheet.matrix @ x
            gap = max(gap, abs(sheet.dot(z.values, slack)) - sheet.dot(z.doubt, np.abs(slack)))
        return gap / self._objective_size(x)

    def _objective(self, x: Reals) -> float:
        return float(self.sheet.c @ x) + self._offset / self._unit

    def _objective_size(self, x: Reals) -> float:
        least = min(1 / self._unit, _LEAST_OBJECTIVE * self.sheet.typical_h * self.sheet.typical_c)
        objective = self._objective(x)
        return min(max(abs(objective), least), _CANCELLED_ALLOWANCE * max(abs(objective + self._constant), least))

    def _swing(self, x: Reals, misses: Reals) -> float:
        """What the residuals of z could add to the gap if they did not cancel, for an x within the data's size."""
        return float(misses @ np.minimum(np.abs(x), 1)) / self._objective_size(x)

    def _has_known_objective(self, x: Reals, gap: float) -> bool:
        """A rough gap may be small beside the data, and still as large as a small objective."""
        return gap <= max(
            _NEARLY_ZERO, _ROUGH_OBJECTIVE * abs(self._objective(x) + self._constant) / self._objective_size(x)
        )

    def _read(self, point: Vectors) -> tuple[Reals, Reading]:
        assert point.x is not None and point.y is not None
        return self.sheet.read_x(point.x), self.sheet.read_z(point.y, point.z)

    def point(self, vectors: Vectors, tolerance: float, *, least: float = 0.0, checks_x: bool = True) -> Ruling:
        """The accuracy is no better than `least`. Unless it `checks_x`, a certificate must vouch for x."""
        x, z = self._read(vectors)
        errors = {_OPEN_GAP: self._gap(x, z, checks_x), "the relaxation is not solved": least}
        misses = self.sheet.misses(self.sheet.matrix, z, self.sheet.c)
        errors |= self._z_errors(vectors, z, misses, float(self.sheet.c @ x), worst(errors)[0])
        if checks_x:
            binding = self._largest_binding(x, z, max(tolerance, errors[_OPEN_GAP]))
            errors |= self._x_errors(vectors, x, binding, worst(errors)[0], tolerance)
            errors[HIDDEN_FLAW] = max(
                self._gauges.hidden_x_error(x, is_ray=False), self._gauges.hidden_z_error(z, is_ray=False)
            )
        swing = self._swing(x, misses) if checks_x else 0.0
        accuracy, flaw = worst(errors | {"z misses its equations by much of the objective": swing / _SWING_ALLOWANCE})
        if accuracy <= tolerance:
            return Ruling("optimal", max(accuracy, 0.0), flaw, vectors)
        if not (accuracy <= USABLE and self._has_known_objective(x, max(errors[_OPEN_GAP], swing))):
            return Ruling("failed", accuracy, flaw, vectors)
        if checks_x and possible_gain(self.sheet, z, _REACH) > self._objective_size(x):
            return Ruling("failed", accuracy, "z leaves room for a far better x", vectors)
        return Ruling("inaccurate", accuracy, flaw, vectors)

    def may_be_beaten(self, point: Vectors, tolerance: float) -> bool:
        """Whether a far better x may lie out where only a loose bound holds it."""
        x, z = self._read(point)
        return possible_gain(
            self.sheet, z, loosest(self.sheet.clean.h, self.sheet.vertices)
        ) > tolerance * self._objective_size(x)

    def may_be_infeasible(self, point: Vectors, tolerance: float) -> bool:
        """Whether x has passed only since it lies far out, where small constants are lost in its terms."""
        x, z = self._read(point)
        if self._largest_binding(x, z, tolerance) <= LOOSE:
            return False
        return worst(self._x_errors(point, x, 1.0, 0.0, tolerance))[0] > tolerance

    def is_beaten(self, point: Vectors, rival: Vectors, accuracy: float) -> bool:
        """Whether the rival's x is better by what the point's z has missed.

        It must be feasible, or else have gone far along that very slope, where it loses the digits to show it.
        """
        sheet, (x, z), rival_x = self.sheet, self._read(point), self._read(rival)[0]
        way = x - rival_x
        gain = min(float(sheet.c @ way), float(residual_of(sheet, z) @ way)) / self._objective_size(x)
        if not gain > accuracy:
            return False
        violation = worst(self._x_errors(rival, rival_x, largest(np.abs(rival_x)), 0.0, accuracy))[0]
        return bool(violation <= min(USABLE, gain / _FLATTERY)) or has_followed_slope(sheet, z, x, rival_x)

    def ray(self, vectors: Vectors) -> Ruling:
        return ruling_on_ray(self._gauges, vectors)
