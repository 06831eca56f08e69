"""One solve of one relaxation."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.conversion.convert import ConversionOptions, decompose
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.rank_one import rank_one_estimate
from csdrcore.conversion.recovery import entries_of
from csdrcore.conversion.solution import Outcome
from csdrcore.errors import MemoryLimitError
from csdrcore.opf.bound.anchors import Anchors
from csdrcore.opf.bound.certifier import Certifier
from csdrcore.opf.bound.relaxation import Limits, RelaxedModel, build_relaxation
from csdrcore.opf.bound.start import starting_point
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.estimate import Estimate
from csdrcore.solver.kkt.system import require_room
from csdrcore.solver.settings import Settings
from csdrcore.solver.solve import solve_blocks


@dataclass(frozen=True, eq=False)
class Run:
    """`z` is in the rows of the cliques' blocks. It and `objective` are None without a point."""

    relaxation: RelaxedModel
    converted: Decomposition
    limits: Limits
    outcome: Outcome
    objective: float | None
    z: Reals | None
    bound: float
    multipliers: Reals

    def products(self) -> Reals:
        """The model's w, read from the blocks."""
        assert self.z is not None
        model, read = self.relaxation.model, partial(entries_of, self.z, self.converted.layout)
        ends = (np.concatenate([np.arange(model.buses), end]) for end in (model.source, model.target))
        entries = self.relaxation.anchors.entries(read, *ends, of_u=False)
        return np.concatenate([entries.real, entries.imag[model.buses :]])

    def estimate(self) -> Estimate | None:
        if self.z is None or self.outcome.x is None:
            return None
        relaxation = self.relaxation
        u, ratios = rank_one_estimate(self.z, self.converted.layout)
        return Estimate(
            voltages=relaxation.anchors.voltages(u),
            eigenvalue_ratios=ratios,
            products=self.products(),
            pieces=relaxation.pieces(self.z),
            multipliers=relaxation.multipliers(self.outcome.x),
        )

    def followed_by(self, later: "Run", *, keep_later: bool = True) -> "Run":
        """One of the two runs, with the effort of both and the better bound."""
        old, new, kept = self.outcome, later.outcome, later if keep_later else self
        timings = {name: old.timings.get(name, 0.0) + new.timings.get(name, 0.0) for name in old.timings | new.timings}
        outcome = replace(
            kept.outcome, iterations=old.iterations + new.iterations, history=old.history + new.history, timings=timings
        )
        better = self if self.bound > later.bound else later
        return replace(kept, outcome=outcome, bound=better.bound, multipliers=better.multipliers)


def run_relaxation(
    model: Model, limits: Limits, conversion: ConversionOptions, settings: Settings, started: float
) -> Run:
    """If the solve stalls on a network with stiff branches, try again with those anchored."""
    relaxation = build_relaxation(model, limits, Anchors.none(model))
    run = _run(relaxation, decompose(relaxation.program, **conversion), limits, settings, started)
    left = settings.max_iterations - run.outcome.iterations
    # Only under full coupling is the anchored relaxation the same one.
    if run.outcome.status not in ("inaccurate", "failed") or left < 1 or not run.converted.layout.is_equivalent:
        return run
    if not (anchors := Anchors.for_stiff_branches(model)).any():
        return run
    # The pattern is new, so choices that were made for the old one would not suit it.
    relaxation = build_relaxation(model, limits, anchors)
    converted = decompose(relaxation.program)
    if len(converted.layout.consistency) > 2 * len(run.converted.layout.consistency) + 1000:
        return run  # it would take many times as long
    try:
        again = _run(relaxation, converted, limits, replace(settings, max_iterations=left), started)
    except MemoryLimitError:
        return run
    errors = [math.inf if one.outcome.accuracy is None else one.outcome.accuracy for one in (run, again)]
    return run.followed_by(again, keep_later=errors[1] < errors[0] or again.outcome.status == "infeasible")


def _run(relaxation: RelaxedModel, converted: Decomposition, limits: Limits, settings: Settings, started: float) -> Run:
    require_room(converted.form, settings.memory_limit)  # the starting point is as long as the solver's vectors
    certifier = Certifier(relaxation, converted, settings.tolerance)
    outcome = solve_blocks(converted.form, settings, started, starting_point(relaxation, converted), certifier)
    objective = z = None
    if outcome.status == "unbounded":
        outcome = replace(outcome, status="infeasible", accuracy=None)
    else:
        certifier.offer(np.zeros(len(converted.form.c)) if outcome.x is None else outcome.x)
    if outcome.x is not None and outcome.z is not None:
        objective, z = certifier.objective(outcome.x), converted.on_cliques(outcome.z)
        if outcome.status in ("optimal", "inaccurate") and relaxation.runs_away(z):
            message = "generators without finite limits can trade power at a profit, so the cost has no lower bound"
            outcome = replace(outcome, status="failed", message=message)
    return Run(relaxation, converted, limits, outcome, objective, z, certifier.bound, certifier.multipliers)
