"""Keeps the best point and the best rays of a solve, and puts them to the checker when that is worth its cost."""

import math
from typing import NamedTuple

import numpy as np

from csdrcore.conversion.solution import FormVectors, Stop
from csdrcore.conversion.vectors import Vectors
from csdrcore.solver.application import Application
from csdrcore.solver.drift import Drift
from csdrcore.solver.kkt.point import Point
from csdrcore.solver.method import Estimate
from csdrcore.solver.scaled import Scaled
from csdrcore.solver.verdict.ruling import Ruling, Side

_SURE_RAY = 1e-9  # an error that is enough to stop at once
_POLISHABLE_RAY = 1e-7  # a linear program's estimate that is worth a ruling at once
_HOPEFUL_RAY = 1e-4  # an estimate that is worth a ruling at the end
_PARTING = 1e-3  # share of a ray's gain by which the two objectives must have crossed
_ROUNDING = 5e-15  # an accuracy beyond which further iterates only drift
_TIGHTENING = 1e-3, 0.5  # the least and the most that is left of the aim after a refusal


class Verdict(NamedTuple):
    status: str
    message: str = ""
    accuracy: float | None = None
    found: FormVectors = FormVectors()
    checked: Vectors = Vectors()


class _Ruled(NamedTuple):
    ruling: Ruling
    found: FormVectors

    def verdict(self, status: str, message: str = "") -> Verdict:
        return Verdict(status, message, self.ruling.accuracy, self.found, self.ruling.vectors)


class Points:
    """`aim` starts as the tolerance, and falls whenever the checker refuses a point that seemed to meet it."""

    def __init__(self, scaled: Scaled, application: Application, tolerance: float) -> None:
        self._scaled, self._application, self._tolerance = scaled, application, tolerance
        self.aim, self.is_settled = tolerance, False
        self.best: Estimate | None = None
        self._waiting: Point | None = None  # the best, until the checker has seen it
        self._ruled: _Ruled | None = None

    def rank(self, estimate: Estimate) -> tuple[bool, float]:
        misses = estimate.accuracy > self.aim
        return misses, estimate.accuracy if misses else max(estimate.accuracy, estimate.strict)

    def is_strictly_met(self) -> bool:
        return self.best is not None and max(self.best.accuracy, self.best.strict) <= self._tolerance

    def offer(self, estimate: Estimate, point: Point) -> None:
        if self.best is not None and self.rank(estimate) >= self.rank(self.best):
            return
        self.best, self._waiting = estimate, point
        if self.rank(estimate) > (False, self.aim):
            return
        x = self._scaled.units.original_x(point.x / point.tau)
        is_satisfied = self._application.is_satisfied(x, estimate.accuracy / self._tolerance)
        if (is_satisfied or estimate.accuracy <= _ROUNDING) and (ruled := self.ruled()) is not None:
            self.is_settled = ruled.ruling.is_confirmed
            if not self.is_settled:
                share = float(np.clip(self._tolerance / ruled.ruling.accuracy, *_TIGHTENING))
                self.aim = share * max(estimate.accuracy, estimate.strict)

    def ruled(self) -> _Ruled | None:
        """The best that the checker has seen, once it has seen the best by the estimate."""
        if self._waiting is not None and self.best is not None:
            found, self._waiting = self._scaled.solution(self._waiting), None
            ruling = self._application.rule_on_point(found, self.best.accuracy, self._tolerance)
            if self._ruled is None or ruling.is_confirmed or ruling.accuracy < self._ruled.ruling.accuracy:
                self._ruled = _Ruled(ruling, found)
        return self._ruled


class Rays:
    def __init__(self, scaled: Scaled, application: Application) -> None:
        self._scaled, self._application = scaled, application
        self._waiting: dict[Side, tuple[float, Point]] = {}
        self._proof: _Ruled | None = None
        self.is_in_sight = False  # at the last offer
        self._is_linear = application.is_linear  # for which the checker asks enough
        self._forced = scaled.vertices.forcing(scaled.program.h).max(initial=0.0)

    @property
    def is_settled(self) -> bool:
        return self._proof is not None and (self._is_linear or self._proof.ruling.accuracy <= _SURE_RAY)

    @property
    def has_proof(self) -> bool:
        return self._proof is not None

    def _gains(self, point: Point) -> dict[Side, float]:
        program = self._scaled.program
        return {Side.X: -float(program.c @ point.x), Side.Z: -float(program.h @ point.z)}

    def _estimates(self, point: Point) -> dict[Side, float]:
        """Each ray's residual over its gain. Along a ray, the two objectives cross and part."""
        gains, linear = self._gains(point), self._scaled.program.cone.linear
        by_x, by_z, estimates = gains[Side.X], gains[Side.Z], {}
        if by_z > 0 and by_x + by_z > _PARTING * by_z and not self._application.certifies:
            estimates[Side.Z] = np.abs(point.z_image).max(initial=0.0) * self._forced / by_z
        if by_x > 0 and by_x + by_z > _PARTING * by_x:
            residual = point.x_image + point.s
            residual[:linear] = np.maximum(point.x_image[:linear], 0)
            estimates[Side.X] = np.abs(residual).max(initial=0.0) / by_x
        return estimates

    def offer(self, point: Point) -> dict[Side, float]:
        """Returns the estimates. A certificate needs no small residual, so it sees every ray."""
        estimates = self._estimates(point)
        self.is_in_sight = not self._application.certifies and min(estimates.values(), default=1) < _HOPEFUL_RAY
        for side, estimate in estimates.items():
            if estimate <= (_POLISHABLE_RAY if self._is_linear else _SURE_RAY) or self._application.certifies:
                self._waiting.pop(side, None)
                self._rule(side, point)
            elif estimate < self._waiting.get(side, (_HOPEFUL_RAY,))[0]:
                self._waiting[side] = estimate, point
        return estimates

    def _rule(self, side: Side, point: Point) -> None:
        found = self._scaled.ray_of_x(point) if side is Side.X else self._scaled.ray_of_z(point)
        ruling = self._application.rule_on_ray(found)
        if ruling.is_confirmed and ruling.accuracy < (math.inf if self._proof is None else self._proof.ruling.accuracy):
            self._proof = _Ruled(ruling, found)

    def proof(self, drift: Drift) -> _Ruled | None:
        while self._waiting and self._proof is None:
            side, (_, point) = self._waiting.popitem()
            self._rule(side, point)
        for side, point in drift.directions():
            if self._proof is None and self._gains(point)[side] > 0:
                self._rule(side, point)
        return self._proof


def verdict_of(points: Points, rays: Rays, drift: Drift, stop: Stop, reason: str) -> Verdict:
    """`reason` says in words why the iteration ended."""
    # A point can be within the tolerance of a solution that does not exist, so a proof of that comes first.
    if not points.is_settled and (proof := rays.proof(drift)) is not None:
        return proof.verdict(proof.ruling.status)
    short = "time_limit" if stop is Stop.TIME_LIMIT else "failed"
    if (ruled := points.ruled()) is None:
        return Verdict(short, reason)
    if ruled.ruling.status != "failed" and drift.has_run_away and not points.is_settled:
        return ruled.verdict(short, "the program is within the tolerance of a solution, but seems to have none")
    if ruled.ruling.is_confirmed:
        return ruled.verdict("optimal")
    if not stop.is_limit:
        reason = f"{reason}, and {ruled.ruling.flaw}"
    return ruled.verdict(short if stop is Stop.TIME_LIMIT else ruled.ruling.status, reason)
