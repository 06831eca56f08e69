"""One solve of one relaxation, with the certificate watching the iterates."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csdrcore.arrays import Flags, Reals
from csdrcore.conversion.convert import convert
from csdrcore.conversion.converted import ConvertedProgram
from csdrcore.conversion.solution import Outcome
from csdrcore.opf.certificate import lower_bound, proves_infeasible
from csdrcore.opf.model import Model
from csdrcore.opf.relaxation import Relaxation, build_relaxation
from csdrcore.opf.start import starting_point
from csdrcore.solver.monitor import Application
from csdrcore.solver.settings import Settings
from csdrcore.solver.solve import solve_blocks


class _Certifier(Application):
    """Keeps the best certified bound, and asks for more iterations while it lags behind the objective."""

    sign = -1.0
    checks_rays = True

    def __init__(self, relaxation: Relaxation, tolerance: float) -> None:
        self._relaxation, self._tolerance, self.offset = relaxation, tolerance, relaxation.offset
        self.bound, self.multipliers = -math.inf, np.zeros(len(relaxation._columns))
        self._last = np.zeros(0)

    def objective(self, x: Reals) -> float:
        c = self._relaxation.program.c
        return self.offset - float(c @ x[: len(c)])

    def offer(self, x: Reals) -> None:
        if np.array_equal(x, self._last):
            return
        self._last, multipliers = x, self._relaxation._multipliers(x)
        if (bound := lower_bound(self._relaxation._model, multipliers)) >= self.bound:
            self.bound, self.multipliers = bound, multipliers

    def is_satisfied(self, x: Reals) -> bool:
        self.offer(x)
        return self.objective(x) - self.bound <= 2 * self._tolerance * max(abs(self.objective(x)), 1.0)

    def proves_unbounded(self, x: Reals) -> bool:
        multipliers = self._relaxation._multipliers(x)
        if proved := proves_infeasible(self._relaxation._model, multipliers):
            self.bound, self.multipliers = math.inf, multipliers
        return proved


@dataclass(frozen=True, eq=False)
class Run:
    """`z` is in the rows of the cliques' blocks. It and `objective` are None without a point."""

    relaxation: Relaxation
    converted: ConvertedProgram
    limited: Flags
    outcome: Outcome
    objective: float | None
    z: Reals | None
    bound: float
    multipliers: Reals


def run_relaxation(model: Model, limited: Flags, conversion: dict[str, Any], settings: Settings, started: float) -> Run:
    relaxation = build_relaxation(model, limited)
    converted = convert(relaxation.program, **conversion)
    certifier = _Certifier(relaxation, settings.tolerance)
    outcome = solve_blocks(converted._form, settings, started, starting_point(relaxation, converted), certifier)
    objective = z = None
    if outcome.status == "unbounded":
        outcome = replace(outcome, status="infeasible", accuracy=None)
    else:
        certifier.offer(np.zeros(converted.constraints) if outcome.x is None else outcome.x)
    if outcome.x is not None and outcome.z is not None:
        objective, z = certifier.objective(outcome.x), converted._on_cliques(outcome.z)
        if outcome.status in ("optimal", "inaccurate") and relaxation._runs_away(z):
            message = "generators without finite limits can trade power at a profit, so the cost has no lower bound"
            outcome = replace(outcome, status="failed", message=message)
    return Run(relaxation, converted, limited, outcome, objective, z, certifier.bound, certifier.multipliers)
