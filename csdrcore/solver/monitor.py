"""Measures each iterate outside conelp, keeps the best one, and decides when and how the solve ends."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from csdrcore.arrays import Reals
from csdrcore.conversion.solution import USABLE, Iteration
from csdrcore.solver.conelp_bridge import Iterate
from csdrcore.solver.equilibration import Equilibration
from csdrcore.solver.kkt.system import KktSystem
from csdrcore.solver.progress import print_iteration, wants_progress
from csdrcore.solver.settings import Settings

_RAY_RESIDUAL = 1e-9  # enough to stop at once
_LAST_RAY_RESIDUAL = 1e-7  # enough when the solve can go no further
_PATIENCE_NEAR_OPTIMUM = 5
_PATIENCE = 25


class Application:
    """What a caller knows beyond the cone program. By default, nothing.

    It sees x in the program's own units, and reports `sign * c'x + offset` as the objective.
    """

    sign = 1.0
    offset = 0.0
    checks_rays = False

    def is_satisfied(self, x: Reals, share: float) -> bool:
        """Whether to stop at an iterate whose error is this share of the tolerance, or to try for a better one.

        One more digit costs about one iteration, and x is known to only half as many digits as the objective.
        """
        return share <= 0.1

    def proves_unbounded(self, x: Reals) -> bool:
        """With `checks_rays`, only this can give the status "unbounded"."""
        return False


class Finished(Exception):
    """Raised through conelp, with the reason for stopping."""


@dataclass(frozen=True, eq=False)
class Candidate:
    error: float = math.inf
    x: Reals | None = None
    y: Reals | None = None
    s: Reals | None = None
    z: Reals | None = None


class Monitor:
    def __init__(
        self,
        system: KktSystem,
        data: tuple[Reals, Reals, Reals],
        equilibration: Equilibration,
        settings: Settings,
        application: Application,
        started: float,
    ) -> None:
        self._system, self._equilibration, self._settings = system, equilibration, settings
        self._application, self._started = application, started
        self._c, self._h, self._b = data
        self._c_norm = float(norm(self._c)) or 1.0
        self._h_norm = math.hypot(norm(self._h), norm(self._b)) or 1.0
        # The gap is relative to the objective, or to this where the objective is near zero.
        self._least_objective = min(1.0, 1e-2 * self._c_norm * self._h_norm * equilibration.right)
        self._progress = wants_progress(settings.progress)
        self.history: list[Iteration] = []
        self.best = {name: Candidate() for name in ("point", "infeasible", "unbounded")}
        self._records = dict.fromkeys(self.best, math.inf)
        self._last_progress = 0
        self._proved_unbounded = False

    def __call__(self, iterate: Iterate) -> float:
        """Return the error that the next KKT solves may leave in the residuals."""
        if len(self.history) == 1:  # the first factor exists
            self._look_for_contradictions()
        with self._system.stopwatch("checks"):
            row = self._measure(iterate)
            self.history.append(row)
            if self._progress:
                print_iteration(row)
            self._stop_if_done(row)
        return 0.02 * self._c_norm * max(row.dual_residual, 0.01 * self._settings.tolerance)

    def _measure(self, iterate: Iterate) -> Iteration:
        system, application, unit = self._system, self._application, float(self._equilibration.right)
        x, y, s, z = (vector / iterate.tau for vector in (iterate.x, iterate.y, iterate.s, iterate.z))
        cone_side, equality_side, dual_side = system.G @ x + s, system.A @ x, system.Gt @ z + system.At @ y
        primal, dual = float(self._c @ x), -float(self._h @ z + self._b @ y)
        objective = application.sign * unit * primal + application.offset
        # The last term is how much the residual of x may flatter the objective.
        gap = unit * max(abs(primal - dual), float(s @ z), abs(float(z @ (cone_side - self._h))))
        row = Iteration(
            iteration=len(self.history),
            objective=objective,
            gap=gap / max(abs(objective), self._least_objective),
            primal_residual=math.hypot(norm(cone_side - self._h), norm(equality_side - self._b))
            / max(self._h_norm, float(norm(s))),
            dual_residual=float(norm(dual_side + self._c)) / self._c_norm,
            seconds=time.perf_counter() - self._started,
        )
        if not np.isfinite([row.gap, row.primal_residual, row.dual_residual]).all():
            raise Finished("the iterate overflowed")
        self._offer("point", Candidate(row.accuracy, x, y, s, z))
        self._offer_rays(x, y, s, z, (cone_side, equality_side, dual_side))
        return row

    def _offer_rays(self, x: Reals, y: Reals, s: Reals, z: Reals, sides: tuple[Reals, Reals, Reals]) -> None:
        cone_side, equality_side, dual_side = sides
        primal, dual = float(self._c @ x), -float(self._h @ z + self._b @ y)
        if dual > 0:
            self._offer("infeasible", Candidate(float(norm(dual_side)) * self._h_norm / dual, y=y / dual, z=z / dual))
        if primal < 0:
            error = math.hypot(norm(cone_side), norm(equality_side)) * self._c_norm / -primal
            self._offer("unbounded", Candidate(error, x=x / -primal, s=s / -primal))
            # Along a ray the two objectives cross and part, so other iterates are not worth the check.
            if self._application.checks_rays and dual - primal > -1e-3 * primal and self._is_ray(x):
                self.best["unbounded"] = Candidate(error, x=x / -primal, s=s / -primal)
                self._proved_unbounded = True

    def _look_for_contradictions(self) -> None:
        """Dependent constraints that disagree give a ray at once, which the iteration would not find."""
        system, zero = self._system, np.zeros(len(self._h))
        if (vector := system.null_part(np.concatenate([-self._c, self._b]))) is None:
            return
        # Point each part downhill, and drop it if the disagreement is only rounding.
        x, y = (
            -np.sign(cost @ part) * part * (abs(cost @ part) > 1e-8 * norm(cost) * norm(part))
            for cost, part in zip((self._c, self._b), np.split(vector, [len(self._c)]), strict=True)
        )
        self._offer_rays(x, y, zero, zero, (system.G @ x, system.A @ x, system.At @ y))

    def _is_ray(self, x: Reals) -> bool:
        return self._application.proves_unbounded(self._equilibration.original_x(x))

    def _offer(self, kind: str, candidate: Candidate) -> None:
        if candidate.error < self.best[kind].error:
            self.best[kind] = candidate
        if candidate.error < 0.9 * self._records[kind]:
            self._records[kind] = candidate.error
            self._last_progress = len(self.history)

    def _ray(self, residual: float) -> str | None:
        if self._application.checks_rays:
            return "unbounded" if self._proved_unbounded else None
        return next((kind for kind in ("infeasible", "unbounded") if self.best[kind].error <= residual), None)

    def _stop_if_done(self, row: Iteration) -> None:
        settings, best = self._settings, self.best["point"]
        if row.accuracy <= settings.tolerance and row.accuracy == best.error:
            assert best.x is not None
            if self._application.is_satisfied(self._equilibration.original_x(best.x), best.error / settings.tolerance):
                raise Finished("")
        if self._ray(_RAY_RESIDUAL):
            raise Finished("")
        if row.iteration >= settings.max_iterations:
            raise Finished("the iteration limit was reached")
        if self._out_of_time():
            raise Finished("the time limit was reached")
        if row.iteration - self._last_progress >= (_PATIENCE_NEAR_OPTIMUM if best.error < 1e-5 else _PATIENCE):
            raise Finished("the iterates stopped improving")

    def _out_of_time(self) -> bool:
        limit = self._settings.time_limit
        return limit is not None and bool(self.history) and self.history[-1].seconds >= limit

    def verdict(self) -> tuple[str, Candidate]:
        point = self.best["point"]
        if point.error <= self._settings.tolerance and not self._proved_unbounded:
            return "optimal", point
        if ray := self._ray(_LAST_RAY_RESIDUAL):
            return ray, self.best[ray]
        if self._out_of_time():
            return "time_limit", point
        return "inaccurate" if point.error <= USABLE else "failed", point
