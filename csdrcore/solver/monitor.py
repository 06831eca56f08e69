"""Watches the iterates of any method, and says when to stop."""

import math
import time

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.conversion.solution import Iteration, Stop
from csdrcore.solver.application import Application
from csdrcore.solver.candidates import Points, Rays, Verdict, verdict_of
from csdrcore.solver.drift import Drift
from csdrcore.solver.estimate import Estimator
from csdrcore.solver.kkt.point import Point
from csdrcore.solver.method import Estimate
from csdrcore.solver.progress import print_effort, print_iteration, wants_progress
from csdrcore.solver.scaled import Scaled
from csdrcore.solver.settings import Settings
from csdrcore.solver.verdict.ruling import Side

_PATIENCE, _PATIENCE_NEAR_THE_END = 25, 5  # iterations without progress
_NEAR = 1e-5  # an accuracy
_LEAST_PRODUCT = 1e-60  # of s and z, from about 1 at the start
_LARGEST_MULTIPLIER = 1e100  # in scaled units


class _Patience:
    """Counts the iterations since any error last fell by a tenth."""

    def __init__(self) -> None:
        self.idle = 0
        self._records: dict[object, float] = {}

    def note(self, kind: object, error: float) -> None:
        if error < 0.9 * self._records.get(kind, math.inf):
            self._records[kind], self.idle = error, 0


class Monitor:
    """The `Watcher` of a solve. `started` is the reading of `time.perf_counter` that the time limit counts from."""

    def __init__(self, scaled: Scaled, settings: Settings, application: Application, started: float) -> None:
        self._program, self._settings, self._started = scaled.program, settings, started
        self._unit, self._offset = application.sign * scaled.units.primal * scaled.units.dual, application.offset
        self._estimator = Estimator(scaled, self._unit, self._offset, certified=application.certifies)
        self._solver, self._application, self._units = settings.solver, application, scaled.units
        self._has_enough = False
        self._points, self._rays = Points(scaled, application, settings.tolerance), Rays(scaled, application)
        self._patience, self._shows_progress = _Patience(), wants_progress(settings.progress)
        self._product = math.inf  # the last iterate's s'z
        self._is_linear = application.is_linear
        # Outside a linear program, z leaves its cone if entries are set to zero.
        sides = () if application.certifies else (Side.X, Side.Z) if self._is_linear else (Side.X,)
        self._drift = Drift(scaled.program, settings.tolerance, sides)
        self.history: list[Iteration] = []

    @property
    def aim(self) -> float:
        return self._points.aim

    def announce(self, bytes_needed: float, flops: float) -> None:
        """What is expected by the time of the first iterate is shown before it."""
        self._effort = bytes_needed, flops

    def estimate(self, point: Point) -> Estimate:
        return self._estimator.of(point)

    def is_nearly_inside(self, x: Reals, s: Reals) -> bool:
        return self._estimator.is_in_cone(x, s, 0.01 * self.aim)

    def _as_solution(self, point: Point) -> Point:
        """Without c or h, zero is an exact solution of one side."""
        if not self._program.c.any():
            point = point._replace(z=0 * point.z, z_image=0 * point.z_image, scaling=None)
            point = point._replace(factor=None if point.factor is None else 0 * point.factor)
        if not self._program.h.any():
            point = point._replace(x=0 * point.x, s=0 * point.s, x_image=0 * point.x_image)
        return point

    def _record(self, estimate: Estimate, iteration: int) -> None:
        objective, seconds = self._unit * estimate.objective + self._offset, time.perf_counter() - self._started
        self.history.append(Iteration(iteration, objective, estimate.gap, estimate.primal, estimate.dual, seconds))
        if self._shows_progress:
            if len(self.history) == 1:
                print_effort(self._solver, *self._effort)
            print_iteration(self.history[-1])

    def observe(self, point: Point, iteration: int) -> Estimate:
        estimate = self.estimate(point)
        if not np.isfinite(estimate[:5]).all():
            raise ArithmeticError("the iterate overflowed")
        # Along a ray that the certificate cannot confirm, nothing else would end the solve before x overflows.
        if self._application.certifies and np.abs(point.x).max(initial=0.0) > _LARGEST_MULTIPLIER * point.tau:
            raise ArithmeticError("the multipliers grow without limit, but prove nothing")
        solution = self._as_solution(point)
        as_solution = estimate if solution is point else self.estimate(solution)
        self._record(as_solution, iteration)
        self._has_enough = self._application.has_enough(self._units.original_x(point.x / point.tau), self.history[-1])
        self._patience.idle += 1
        self._patience.note(*self._points.rank(as_solution))
        if point.factor is not None:  # its residual may rise for a step while the gap falls
            self._patience.note("gap", max(as_solution.gap, 0.1 * self.aim))
        self._drift.note(point, as_solution.accuracy)
        self._points.offer(as_solution, solution)
        self.offer_ray(point)
        # While s and z still close in, a ray or a hidden violation may yet come to light.
        earlier, self._product = self._product, float(point.s @ point.z)
        if (self._is_linear or not self._points.is_strictly_met()) and _LEAST_PRODUCT < self._product < earlier / 3:
            self._patience.idle = 0
        if self._rays.is_in_sight:  # a ray's residuals are all measured against its gain
            return estimate._replace(weights=np.ones(len(estimate.weights)))
        return estimate

    def offer_ray(self, point: Point) -> None:
        for side, estimate in self._rays.offer(point).items():
            self._patience.note(side, estimate)

    def forget_progress(self) -> None:
        self._patience = _Patience()

    def reason_to_stop(self, iterations: int) -> Stop | None:
        if self._points.is_settled or self._rays.is_settled:
            return Stop.CONFIRMED
        if self._has_enough:
            return Stop.ENOUGH
        if iterations >= self._settings.max_iterations:
            return Stop.ITERATION_LIMIT
        if time.perf_counter() - self._started >= (self._settings.time_limit or math.inf):
            return Stop.TIME_LIMIT
        is_near = self._rays.has_proof or (self._points.best is not None and self._points.best.accuracy < _NEAR)
        return Stop.STALLED if self._patience.idle >= (_PATIENCE_NEAR_THE_END if is_near else _PATIENCE) else None

    def has_answer(self) -> bool:
        return self.verdict(Stop.STALLED, "").status not in ("failed", "inaccurate")

    def verdict(self, stop: Stop, reason: str) -> Verdict:
        return verdict_of(self._points, self._rays, self._drift, stop, reason)
