"""Turns a solved relaxation into operating points, and judges them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.opf.model.estimate import Estimate
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point import check
from csdrcore.opf.point.local import local_solution
from csdrcore.opf.point.polish import polish
from csdrcore.opf.point.state import State, state_from_voltages
from csdrcore.opf.point.tabulation import operating_points
from csdrcore.opf.tables import OperatingPoint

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
    problem: Problem, estimate: Estimate, bound: float, local: bool, seconds_left: float | None
) -> tuple[dict[str, Any], list[OperatingPoint]]:
    """The fields of a result that describe its point, and the point's tables for each period."""
    model, prices, ratios = problem.model, estimate.multipliers, estimate.eigenvalue_ratios
    recovered = state_from_voltages(model, estimate.voltages, estimate.pieces)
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
        best = _judge(problem, "relaxation", recovered, estimate.products, prices)
    if np.isfinite(best.cost):
        fields["upper_bound"] = best.cost
        fields["exact"] = bool(best.cost - bound <= EXACT_GAP * max(abs(best.cost), 1.0))
        if np.isfinite(bound) and best.cost:
            fields["gap"] = (best.cost - bound) / abs(best.cost)
    return {**fields, "violation": best.violation, "point": best.origin}, best.points
