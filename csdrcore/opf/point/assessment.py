"""Turns a solved relaxation into operating points, and judges them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.conversion.rank_one import rank_one_estimate
from csdrcore.opf.bound.run import Run
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point import check
from csdrcore.opf.point.local import local_solution
from csdrcore.opf.point.polish import polish
from csdrcore.opf.point.state import State, state_from_voltages
from csdrcore.opf.tables import OperatingPoint, operating_points

EXACT_GAP = 5e-6


@dataclass(frozen=True, eq=False)
class _Candidate:
    origin: str
    points: list[OperatingPoint]
    violation: float
    cost: float  # infinite unless the check passed


def _judge(problem: Problem, origin: str, state: State, products: Reals, multipliers: Reals) -> _Candidate:
    model = problem.model
    points = operating_points(model, state, products, multipliers)
    violation = check.violation(model.case, points, problem.loads, problem.ramps)
    cost = check.cost(model.case, points, problem.loads, model.objective) if violation <= check.FEASIBLE else np.inf
    return _Candidate(origin, points, violation, cost)


def assess(
    problem: Problem, run: Run, local: bool, seconds_left: float | None
) -> tuple[dict[str, Any], list[OperatingPoint]]:
    """The fields of a result that describe its point, and the point's tables for each period."""
    if run.z is None or run.outcome.x is None:
        return {}, []
    model = problem.model
    prices = run.relaxation._multipliers(run.outcome.x)
    u, ratios = rank_one_estimate(run.z, run.converted._layout)
    recovered = state_from_voltages(model, run.relaxation._anchors.voltages(u), run.relaxation._pieces(run.z))
    states = {"recovered": polish(model, recovered)}
    if local:
        states["local"] = local_solution(model, recovered, seconds_left)
    candidates = (_judge(problem, origin, state, state.products(model), prices) for origin, state in states.items())
    best = min(candidates, key=lambda candidate: candidate.cost)
    fields: dict[str, Any] = {"block_eigenvalue_ratios": ratios}
    if np.isfinite(ratios).any():
        fields["eigenvalue_ratio"] = float(ratios.min())
    if not np.isfinite(best.cost):
        # Flows from voltages that fail the check would not match the dispatch. The relaxation's own do.
        best = _judge(problem, "relaxation", recovered, run.products(), prices)
    if np.isfinite(best.cost):
        fields["upper_bound"] = best.cost
        fields["exact"] = bool(best.cost - run.bound <= EXACT_GAP * max(abs(best.cost), 1.0))
        if np.isfinite(run.bound) and best.cost:
            fields["gap"] = (best.cost - run.bound) / abs(best.cost)
    return {**fields, "violation": best.violation, "point": best.origin}, best.points
