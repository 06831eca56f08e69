"""One solve of one relaxation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.conversion.representation import Representation, SolvedZ
from csdrcore.conversion.solution import Outcome
from csdrcore.opf.bound.certifier import Certifier
from csdrcore.opf.bound.cuts import Cuts
from csdrcore.opf.bound.relaxation import HUGE, RelaxedModel, build_relaxation
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.estimate import Estimate
from csdrcore.opf.model.loading import Limits
from csdrcore.solver.choice import solve_application
from csdrcore.solver.run import Request

_ENDLESS_TRADE = f"generators can trade power at a profit up to limits that are infinite or beyond {HUGE:,.0f} p.u."


def products_of(model: Model, z: SolvedZ) -> Reals:
    """The model's w, read from the blocks."""
    entries = z.entries(*(np.concatenate([np.arange(model.buses), end]) for end in (model.source, model.target)))
    return np.concatenate([entries.real, entries.imag[model.buses :]])


@dataclass(frozen=True, eq=False)
class Run:
    """`z` and `objective` are None without a point."""

    relaxation: RelaxedModel
    representation: Representation
    limits: Limits
    outcome: Outcome
    objective: float | None
    z: SolvedZ | None
    bound: float
    multipliers: Reals

    def products(self) -> Reals:
        assert self.z is not None
        return products_of(self.relaxation.model, self.z)

    def estimate(self) -> Estimate | None:
        if self.z is None or self.outcome.found.x is None:
            return None
        relaxation = self.relaxation
        (voltages, ratios), (first, second) = self.z.rank_one(), self.z.pairs()
        return Estimate(
            voltages=voltages,
            eigenvalue_ratios=ratios,
            products=self.products(),
            entries=(first, second, self.z.entries(first, second)),
            pieces=relaxation.pieces(self.z.before_blocks),
            multipliers=relaxation.multipliers(self.outcome.found.x),
        )

    def with_effort_of(self, earlier: "Run", later: "Run") -> "Run":
        return replace(self, outcome=self.outcome.with_effort_of(earlier.outcome, later.outcome))

    def followed_by(self, later: "Run") -> "Run":
        """The later run, with the effort of both and the better bound."""
        better = self if self.bound > later.bound else later
        return replace(later.with_effort_of(self, later), bound=better.bound, multipliers=better.multipliers)


@dataclass(frozen=True, eq=False)
class Plan(Request):
    cuts: Cuts | None = None
    guess: Numbers | None = None  # at the voltages


class _Shelved(NamedTuple):
    limits: Limits
    relaxation: RelaxedModel


def _relaxation_for(model: Model, limits: Limits, plan: Plan) -> RelaxedModel:
    if plan.shelf is None or plan.cuts is not None:
        return build_relaxation(model, limits, plan.cuts)
    earlier = plan.shelf.take(_Shelved)
    if earlier is not None and np.array_equal(limits, earlier.limits):
        changed = earlier.relaxation.with_loads(model)
        if changed is not None:
            plan.shelf.put(earlier)
            return changed
    built = build_relaxation(model, limits)
    plan.shelf.put(_Shelved(limits.copy(), built))
    return built


def run_relaxation(model: Model, limits: Limits, plan: Plan) -> Run:
    relaxation = _relaxation_for(model, limits, plan)
    certifier = Certifier(relaxation, plan.settings.tolerance, plan.guess)
    outcome = solve_application(certifier, plan)
    representation = certifier.representation
    objective = z = None
    if outcome.status == "unbounded":
        outcome = replace(outcome, status="infeasible", accuracy=None)
    else:
        certifier.finish(outcome.found.x)
    if outcome.found.x is not None and outcome.found.z is not None:
        objective, z = certifier.objective(outcome.found.x), representation.solved_z(outcome.found)
        if outcome.status in ("optimal", "inaccurate") and relaxation.runs_away(z.before_blocks):
            outcome = replace(outcome, status="failed", message=_ENDLESS_TRADE)
    return Run(relaxation, representation, limits, outcome, objective, z, certifier.bound, certifier.multipliers)
