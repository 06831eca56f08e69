"""Turns a solved relaxation into operating points, and judges them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.opf.model.estimate import Estimate
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point import check
from csdrcore.opf.point.digits import given_states, keeps_given_cost
from csdrcore.opf.point.limits import limit_fields
from csdrcore.opf.point.local import LocalSolver
from csdrcore.opf.point.polish import polish
from csdrcore.opf.point.state import State, state_from_voltages
from csdrcore.opf.point.tabulation import operating_points, voltage_products
from csdrcore.opf.tables import OperatingPoint

EXACT_GAP = 5e-6
_SAME_COST = 1e-6  # as a share


@dataclass(frozen=True, eq=False)
class _Candidate:
    origin: str
    state: State
    products: Reals
    estimate: Estimate | None  # whose prices its tables hold
    points: list[OperatingPoint]
    violation: float
    cost: float  # infinite unless the check passed


def relative_gap(lower: float, upper: float) -> float | None:
    return (upper - lower) / abs(upper) if np.isfinite(upper - lower) and upper else None


def _undercuts(lower: float, cost: float) -> bool:
    """The bound is certified, so a point that costs noticeably less is not feasible, whatever the check says."""
    return lower - cost > EXACT_GAP * max(abs(cost), 1.0)


def is_exact(lower: float, upper: float) -> bool:
    if not np.isfinite(upper) or _undercuts(lower, upper):
        return False
    return bool(upper - lower <= EXACT_GAP * max(abs(upper), 1.0))


class Assessor:
    """Keeps the cheapest point of each origin that has passed the check, starting with the case's own."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._model = problem, problem.model
        self._passed: dict[str, _Candidate] = {}
        self._local: LocalSolver | None = None
        self._recovered: tuple[Estimate, State] | None = None
        for state in given_states(self._model):
            self._offer("given", state)
            if self._passed:
                break

    @property
    def cost(self) -> float:
        return min((candidate.cost for candidate in self._passed.values()), default=np.inf)

    @property
    def local_iterations(self) -> int:
        return 0 if self._local is None else self._local.iterations

    def _state_of(self, estimate: Estimate) -> State:
        if self._recovered is None or self._recovered[0] is not estimate:
            self._recovered = estimate, state_from_voltages(self._model, estimate.voltages, estimate.pieces)
        return self._recovered[1]

    def _judge(self, origin: str, state: State, estimate: Estimate | None) -> _Candidate:
        problem, model = self._problem, self._model
        products = estimate.products if estimate and origin == "relaxation" else state.products(model)
        prices = np.zeros(model.balance.stop) if estimate is None else estimate.multipliers
        points = operating_points(model, state, products, prices)
        violation = check.violation(model.case, points, problem.loads, problem.ramps)
        cost = check.cost(model.case, points, problem.loads, model.objective) if violation <= check.FEASIBLE else np.inf
        return _Candidate(origin, state, products, estimate, points, violation, cost)

    def _offer(self, origin: str, state: State | None, estimate: Estimate | None = None) -> None:
        rival = self._passed.get(origin)
        if state is not None and (new := self._judge(origin, state, estimate)).cost < (rival.cost if rival else np.inf):
            self._passed[origin] = new

    def recover(self, estimate: Estimate) -> None:
        self._offer("recovered", polish(self._model, self._state_of(estimate)), estimate)

    def solve_from(self, state: State, products: Reals | None, seconds: float | None) -> None:
        """Runs IPOPT. It holds the limits that `products` come near, or without them all."""
        self._local = self._local or LocalSolver(self._model)
        self._offer("local", self._local.solve(state, products, seconds))

    def solve_locally(self, estimate: Estimate, seconds: float | None) -> None:
        self.solve_from(self._state_of(estimate), estimate.products, seconds)

    def improve_given(self, seconds: float | None) -> bool:
        """Starts IPOPT from the case's own point. False if there is none."""
        if given := self._passed.get("given"):
            self.solve_from(given.state, given.products, seconds)
        return given is not None

    def confront(self, bound: float) -> None:
        """A point below a certified bound has used the check's tolerance. It is tightened, or else given up."""
        for origin, candidate in list(self._passed.items()):
            if candidate.cost < bound:
                del self._passed[origin]
                polished = polish(self._model, candidate.state)
                if polished is not None and (origin != "given" or keeps_given_cost(self._model, polished)):
                    self._offer(origin, polished, candidate.estimate)
                if _undercuts(bound, self._passed.setdefault(origin, candidate).cost):
                    del self._passed[origin]

    def _chosen(self, bound: float, meets: Callable[[float, float], Any]) -> _Candidate | None:
        """The caller's own point, unless another is noticeably cheaper, or only that one `meets` a goal."""
        best = min(self._passed.values(), key=lambda candidate: candidate.cost, default=None)
        if best is None or (given := self._passed.get("given")) is None:
            return best
        is_as_good = given.cost - best.cost <= _SAME_COST * abs(best.cost)
        return given if is_as_good and meets(bound, given.cost) == meets(bound, best.cost) else best

    def findings(
        self, estimate: Estimate, bound: float, is_met: Callable[[float, float], bool]
    ) -> tuple[dict[str, Any], list[OperatingPoint]]:
        """The fields of a result that describe its point, and the point's tables for each period."""
        self.confront(bound)
        best, ratios = self._chosen(bound, lambda *both: (is_exact(*both), is_met(*both))), estimate.eigenvalue_ratios
        fields: dict[str, Any] = {"block_eigenvalue_ratios": ratios}
        if given := self._passed.get("given"):
            fields |= {"given_cost": given.cost, "given_gap": relative_gap(bound, given.cost)}
        if np.isfinite(ratios).any():
            fields["eigenvalue_ratio"] = float(ratios.min())
        if best is None:
            # Flows from voltages that fail the check would not match the dispatch. The relaxation's own do.
            best = self._judge("relaxation", self._state_of(estimate), estimate)
        elif best.estimate is not estimate:
            best = self._judge(best.origin, best.state, estimate)
        if np.isfinite(best.cost) and not _undercuts(bound, best.cost):
            fields |= {
                "upper_bound": best.cost,
                "exact": self._problem.is_whole and is_exact(bound, best.cost),
                "gap": relative_gap(bound, best.cost),
            }
        limits, matrices = (
            limit_fields(self._model, best.state, best.products, estimate),
            voltage_products(self._model, estimate),
        )
        points = [
            replace(point, **more, voltage_products=matrix)
            for point, more, matrix in zip(best.points, limits, matrices, strict=True)
        ]
        return {**fields, "violation": best.violation, "point": best.origin}, points
