"""Has the last word on a status. docs/method.md states the tests.

Each residual must be small twice. Beside its own terms, so that a small row cannot hide among large ones, and beside
the data or the ray's gain, so that a huge vector cannot make its own yardstick.
"""

import math
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.conversion.cancellation import AGREEMENT
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.units import LOOSE, loosest
from csdrcore.conversion.vectors import Vectors
from csdrcore.solver.verdict.cones import depth_before_blocks, depth_of_partial, depth_of_slack
from csdrcore.solver.verdict.hidden import Hidden
from csdrcore.solver.verdict.polishing import polished_x, polished_z
from csdrcore.solver.verdict.sheet import ROUNDING, Reading, Sheet
from csdrcore.solver.verdict.slopes import has_followed_slope, possible_gain, residual_of, settled
from csdrcore.solver.verdict.trimming import trimmed_x, trimmed_z

USABLE = 1e-3  # the accuracy up to which a point that misses the tolerance is "inaccurate", and not "failed"
RAY_TOLERANCE = 1e-7
# A linear program's ray can be had to nearly all digits. One with fewer may only show ill-conditioned data.
_LINEAR_STRICTNESS = 1e-5
_DATA_ALLOWANCE = 10  # times the tolerance, for a residual beside the data
_MOST_FORGIVEN = 1e-2  # share of the data
_SWING_ALLOWANCE = 100  # times the tolerance, as it sums magnitudes
_CANCELLED_ALLOWANCE = 100  # times the tolerance, for what a constant leaves of the objective
_HIDDEN_ALLOWANCE = 100  # times the tolerance, for an equation that is a small difference of others
_LEAST_MARGIN, _KEPT_MARGIN = 1e-2, 0.1  # a constant from this share of the tolerance on must hold to this share
_LEAST_OBJECTIVE = 1e-2  # share of the product of the typical cost and constant
_ROUGH_OBJECTIVE, _NEARLY_ZERO = 1e-2, 1e-5  # the most gap of an inaccurate point: beside its objective, or in any case
_REACH = 1e7  # times the data, for the vectors that a status speaks of
_FLATTERY = 100  # times its violation, that an x may gain by it
_PENALTY = 1e3  # times the least cost, from which even the typical one may be a penalty
_BINDING = 10  # times the gap, for the product of a bound and its multiplier
_NEGLIGIBLE = 1e-15  # as an error
_TINY = 1e-150
_OPEN_GAP = "the gap is open"
_HIDDEN_FLAW = "nearly dependent variables or equalities hide an error; centring the data may help"


class Side(Enum):
    X = "x"
    Z = "z"


class Ruling(NamedTuple):
    """`flaw` names the test that was met worst."""

    status: str
    accuracy: float
    flaw: str
    vectors: Vectors

    @property
    def is_confirmed(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded")


def _worst(errors: dict[str, float]) -> tuple[float, str]:
    return max((math.inf if math.isnan(error) else float(error), flaw) for flaw, error in errors.items())


def _largest(ratios: Reals) -> float:
    return float(ratios.max(initial=0.0))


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
        self.sheet, self._relaxed, self._offset = Sheet(data, is_per_unit=is_per_unit), relaxed, offset
        self._unit = self.sheet.units.primal * self.sheet.units.dual  # of the objective
        self._constant = constant / self._unit
        self._is_linear = data.cone.size == data.cone.linear
        self._strictness = _LINEAR_STRICTNESS if self._is_linear else 1.0

    @cached_property
    def _hidden(self) -> dict[Side, Hidden]:
        return {Side.X: Hidden.of_x(self.sheet), Side.Z: Hidden.of_z(self.sheet)}

    @cached_property
    def _hidden_by_bounds(self) -> Hidden:
        return Hidden.beside_bounds(self.sheet)

    def _hidden_x_error(self, x: Reals, *, is_ray: bool) -> float:
        sheet, count, tau = self.sheet, len(self.sheet.rows), float(not is_ray)
        constants, terms = -tau * sheet.h[count:].real, (sheet.magnitudes @ np.abs(x))[count:]
        return self._hidden[Side.X].error(x, np.abs(x), constants, terms, tau * sheet.typical_h) / _HIDDEN_ALLOWANCE

    def _hidden_z_error(self, z: Reading, *, is_ray: bool) -> float:
        sheet, tau = self.sheet, float(not is_ray)
        sizes = sheet.vertices.means(sheet.vertices.sizes(z.values))
        terms = sheet.column_terms(sizes + z.doubt / ROUNDING)
        error = self._hidden[Side.Z].error(z.values, sizes, tau * sheet.c, terms, tau * sheet.typical_c)
        if not is_ray and len(self._hidden_by_bounds.weights):
            # A bound's multiplier that should be zero may be just large enough to make up for the error.
            error = max(
                error, self._hidden_by_bounds.error(settled(sheet, z).values, sizes, sheet.c, terms, sheet.typical_c)
            )
        return error / _HIDDEN_ALLOWANCE

    def _x_outside(self, slack: Numbers, scales: Reals, raised: Reals | float, least: float) -> float:
        """For the equalities and the cones, with the diagonal `raised` for each vertex."""
        sheet, vertices = self.sheet, self.sheet.vertices
        count, raised = len(sheet.rows), np.broadcast_to(raised, scales.shape)
        equalities = slice(vertices.first_of_equalities, None)
        least = max(least, _NEGLIGIBLE, _largest((np.abs(slack[count:]) - raised[equalities]) / scales[equalities]))
        slack = slack.copy()
        slack[vertices.diagonal] += raised[vertices.of_diagonal]
        least = depth_before_blocks(sheet, slack, scales, least)
        return least if self._relaxed is Side.X else depth_of_slack(sheet, slack, scales, least)

    def _z_outside(self, z: sp.csc_array, read: Reading, scales: Reals, raised: Reals, least: float) -> float:
        sheet, vertices = self.sheet, self.sheet.vertices
        least = depth_before_blocks(sheet, read.values + read.doubt, scales, max(least, _NEGLIGIBLE))
        own = slice(vertices.first_of_blocks, vertices.first_of_equalities)
        if self._relaxed is Side.Z or own.start == own.stop:
            return least
        factors = 1 / (sheet.units.factors * np.sqrt(sheet.units.dual * scales))
        return depth_of_partial(sheet.cone, z, factors[own], (raised / scales)[own], least)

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
        return _largest(errors[: len(sheet.rows)])

    def _largest_binding(self, x: Reals, z: Reading, accuracy: float) -> float:
        """Of the constants. One that x has merely drifted out to has no multiplier that counts."""
        vertices = self.sheet.vertices
        constants = vertices.sizes(self.sheet.clean.h)
        binds = constants * vertices.sizes(z.values) > _BINDING * accuracy * self._objective_size(x)
        return _largest(constants[binds])

    def _x_errors(self, vectors: Vectors, x: Reals, binding: float, least: float, tolerance: float) -> dict[str, float]:
        sheet, vertices, constants = self.sheet, self.sheet.vertices, self.sheet.clean.h
        slack, terms = sheet.h - sheet.matrix @ x, sheet.magnitudes @ np.abs(x)
        constant, at_vertices, left = vertices.sizes(constants), vertices.sizes(terms), vertices.sizes(slack)
        own = np.where(constant > 0, constant, sheet.typical_h) + at_vertices + left
        data = np.maximum(constant, max(1.0, binding))
        scales = np.minimum(own, _DATA_ALLOWANCE * np.minimum(data, constant + at_vertices + sheet.callers_size))
        margins = vertices.sizes(vertices.forcing(constants))
        is_margin = margins > _LEAST_MARGIN * tolerance * min(1.0, max(binding, _largest(margins)))
        scales[is_margin] = np.minimum(scales, _KEPT_MARGIN * margins / tolerance)[is_margin]
        s_error = self._s_error(vectors.s, slack, own, terms + np.abs(constants))
        if vectors.s is not None:
            room = np.minimum(terms + np.abs(constants), _DATA_ALLOWANCE * vertices.means(data)) - vertices.means(
                scales
            )
            slack = self._moved_off_diagonal(slack, sheet.read_s(vectors.s).values, s_error * np.maximum(room, 0))
        least = max(least, s_error)
        visible = np.where(is_margin, np.minimum(data, _KEPT_MARGIN / _MOST_FORGIVEN * margins), data)
        outside = self._x_outside(slack, scales, _forgiven(at_vertices, visible), least)
        return {"s is not the slack of x": s_error, "x violates a constraint": outside * (outside > least)}

    def _z_errors(self, vectors: Vectors, read: Reading, objective: float, least: float) -> dict[str, float]:
        sheet, vertices, costs = self.sheet, self.sheet.vertices, np.abs(self.sheet.clean.c)
        sizes = vertices.sizes(read.values)
        terms = sheet.column_terms(vertices.means(sizes))
        residual = np.abs(residual_of(sheet, read))
        residual -= _forgiven(terms, np.ones(len(costs))) + sheet.column_terms(read.doubt)
        # The data's size is 1 in these units, unless the largest costs are penalties that x does not pay.
        ordinary = min(sheet.typical_c, _PENALTY * costs[costs > 0].min(initial=1.0))
        data = _DATA_ALLOWANCE * np.maximum(costs, min(1.0, max(abs(objective) / sheet.typical_h, ordinary)))
        error = _largest(residual / np.minimum(np.where(costs > 0, costs, sheet.typical_c) + terms, data))
        least, scales = max(least, error), np.minimum(sizes + sheet.typical_c, _DATA_ALLOWANCE)
        outside = self._z_outside(vectors.z, read, scales, _forgiven(sizes, np.ones(len(sizes))), least)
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

    def _swing(self, x: Reals, z: Reading) -> float:
        """What the residuals of z could add to the gap if they did not cancel, for an x within the data's size."""
        residual = np.abs(residual_of(self.sheet, z)) - self.sheet.column_terms(z.doubt)
        return float(np.maximum(residual, 0) @ np.minimum(np.abs(x), 1)) / self._objective_size(x)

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
        errors |= self._z_errors(vectors, z, float(self.sheet.c @ x), _worst(errors)[0])
        if checks_x:
            binding = self._largest_binding(x, z, max(tolerance, errors[_OPEN_GAP]))
            errors |= self._x_errors(vectors, x, binding, _worst(errors)[0], tolerance)
            errors[_HIDDEN_FLAW] = max(self._hidden_x_error(x, is_ray=False), self._hidden_z_error(z, is_ray=False))
        swing = self._swing(x, z) if checks_x else 0.0
        accuracy, flaw = _worst(errors | {"z misses its equations by much of the objective": swing / _SWING_ALLOWANCE})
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
        return _worst(self._x_errors(point, x, 1.0, 0.0, tolerance))[0] > tolerance

    def is_beaten(self, point: Vectors, rival: Vectors, accuracy: float) -> bool:
        """Whether the rival's x is better by what the point's z has missed.

        It must be feasible, or else have gone far along that very slope, where it loses the digits to show it.
        """
        sheet, (x, z), rival_x = self.sheet, self._read(point), self._read(rival)[0]
        way = x - rival_x
        gain = min(float(sheet.c @ way), float(residual_of(sheet, z) @ way)) / self._objective_size(x)
        if not gain > accuracy:
            return False
        violation = _worst(self._x_errors(rival, rival_x, _largest(np.abs(rival_x)), 0.0, accuracy))[0]
        return bool(violation <= min(USABLE, gain / _FLATTERY)) or has_followed_slope(sheet, z, x, rival_x)

    def _trimmed_ray(self, vectors: Vectors) -> Ruling:
        allowed = self._strictness * RAY_TOLERANCE / 2
        if vectors.x is None:
            return self.ray_of_z(trimmed_z(self.sheet, vectors, allowed))
        return self.ray_of_x(trimmed_x(self.sheet, vectors, allowed))

    def ray(self, vectors: Vectors) -> Ruling:
        """Rules on what is left of it after trimming. If that fails, it is polished where it can be."""
        ruling = self._trimmed_ray(vectors)
        if ruling.is_confirmed or (vectors.x is None and not self._is_linear):
            return ruling
        return self._trimmed_ray((polished_z if vectors.x is None else polished_x)(self.sheet, vectors))

    def ray_of_z(self, vectors: Vectors) -> Ruling:
        """G'z + A'y = 0 and h'z + b'y < 0 with z in the cone, so that no x is feasible."""
        assert vectors.y is not None
        sheet, vertices = self.sheet, self.sheet.vertices
        z = sheet.read_z(vectors.y, vectors.z)
        sizes = vertices.sizes(z.values)
        bounds = vertices.means(sizes)
        # A loose bound forces no size on x, and is not typical.
        forced = _largest(vertices.forcing(sheet.clean.h)) or 1.0
        unsure = ROUNDING * (np.abs(sheet.h) + min(sheet.typical_h, forced)) + sheet.suspect[1]
        if not z.values[: len(sheet.rows)].any():  # as in the presolve, equalities that nearly agree do so
            unsure += AGREEMENT * np.abs(sheet.h)
        gain = (-sheet.dot(z.values, sheet.h) - sheet.dot(np.abs(z.values), unsure)) / forced
        if not gain > 0:
            return Ruling("failed", math.inf, "the ray proves nothing beyond rounding", vectors)
        terms = self._strictness * sheet.column_terms(bounds)
        residual = np.abs(sheet.column_sums(sheet.clean_matrix, z.values)) - sheet.column_terms(z.doubt)
        errors = {"the ray misses an equation": _largest(residual / np.minimum(terms + _TINY, gain))}
        scales = np.minimum(sizes + _TINY, gain)
        errors["the ray is outside the cone"] = self._z_outside(
            vectors.z, z, scales, ROUNDING * sizes, _worst(errors)[0]
        )
        errors[_HIDDEN_FLAW] = self._hidden_z_error(z, is_ray=True)
        accuracy, flaw = _worst(errors)
        return Ruling("infeasible" if accuracy <= RAY_TOLERANCE else "failed", accuracy, flaw, vectors)

    def ray_of_x(self, vectors: Vectors) -> Ruling:
        """-Gx in the cone, Ax = 0 and c'x < 0, so that no z is feasible."""
        assert vectors.x is not None
        sheet, x = self.sheet, self.sheet.read_x(vectors.x)
        unsure = ROUNDING * (np.abs(sheet.c) + sheet.typical_c) + sheet.suspect[0]
        gain = -float(sheet.c @ x) - float(unsure @ np.abs(x))
        if not gain > 0:
            return Ruling("failed", math.inf, "the ray proves nothing beyond rounding", vectors)
        slack, terms = (
            -(sheet.clean_matrix @ x),
            np.minimum(self._strictness * (sheet.magnitudes @ np.abs(x)) + _TINY, gain),
        )
        # Beside a diagonal without terms, an entry can only be zero within its own.
        scales, errors = sheet.vertices.sizes(terms), np.abs(slack) / terms
        is_zero = (errors <= RAY_TOLERANCE) & (terms > sheet.vertices.means(scales))
        outside = self._x_outside(slack * ~is_zero, scales, 0.0, _largest(errors[is_zero]))
        hidden = self._hidden_x_error(x, is_ray=True)
        accuracy, flaw = _worst({"the ray violates a constraint": outside, _HIDDEN_FLAW: hidden})
        status = "unbounded" if accuracy <= RAY_TOLERANCE else "failed"
        return Ruling(status, accuracy, flaw, vectors)
