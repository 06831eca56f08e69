"""One solve of one relaxation."""

from dataclasses import dataclass, replace

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.conversion.convert import ConversionOptions, decompose
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.rank_one import rank_one_estimate
from csdrcore.conversion.recovery import entries_of
from csdrcore.conversion.solution import Outcome
from csdrcore.opf.bound.certifier import Certifier
from csdrcore.opf.bound.relaxation import Limits, RelaxedModel, build_relaxation
from csdrcore.opf.bound.start import starting_point
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.estimate import Estimate
from csdrcore.solver.kkt.room import Room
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
        model = self.relaxation.model
        ends = (np.concatenate([np.arange(model.buses), end]) for end in (model.source, model.target))
        entries = entries_of(self.z, self.converted.layout, *ends)
        return np.concatenate([entries.real, entries.imag[model.buses :]])

    def estimate(self) -> Estimate | None:
        if self.z is None or self.outcome.x is None:
            return None
        relaxation = self.relaxation
        voltages, ratios = rank_one_estimate(self.z, self.converted.layout)
        return Estimate(
            voltages=voltages,
            eigenvalue_ratios=ratios,
            products=self.products(),
            pieces=relaxation.pieces(self.z),
            multipliers=relaxation.multipliers(self.outcome.x),
        )

    def followed_by(self, later: "Run") -> "Run":
        """The later run, with the effort of both and the better bound."""
        old, new = self.outcome, later.outcome
        timings = {name: old.timings.get(name, 0.0) + new.timings.get(name, 0.0) for name in old.timings | new.timings}
        outcome = replace(
            new, iterations=old.iterations + new.iterations, history=old.history + new.history, timings=timings
        )
        better = self if self.bound > later.bound else later
        return replace(later, outcome=outcome, bound=better.bound, multipliers=better.multipliers)


def run_relaxation(
    model: Model, limits: Limits, conversion: ConversionOptions, settings: Settings, started: float
) -> Run:
    relaxation = build_relaxation(model, limits)
    converted = decompose(relaxation.program, **conversion)
    room = Room(converted.form, settings.memory_limit)  # first, as the start is as long as the solver's vectors
    certifier = Certifier(relaxation, converted, settings.tolerance)
    outcome = solve_blocks(converted, settings, started, room, starting_point(relaxation, converted), certifier)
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
