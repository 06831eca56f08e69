"""One solve of one relaxation, with the certificate watching the iterates."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.conversion.convert import convert
from csdrcore.conversion.converted import ConvertedProgram
from csdrcore.conversion.recovery import entries_of, stacked_blocks
from csdrcore.conversion.solution import Outcome
from csdrcore.errors import MemoryLimitError
from csdrcore.opf.bound.anchors import Anchors
from csdrcore.opf.bound.certificate import lower_bound, proves_infeasible
from csdrcore.opf.bound.relaxation import Limits, Relaxation, build_relaxation
from csdrcore.opf.bound.start import starting_point
from csdrcore.opf.model.equations import Model
from csdrcore.solver.kkt.system import require_room
from csdrcore.solver.monitor import Application
from csdrcore.solver.settings import Settings
from csdrcore.solver.solve import solve_blocks


def _block_shifts(converted: ConvertedProgram, x: Reals) -> Reals:
    """Per bus, the sum of the diagonal shifts that make each of its blocks of h - Gx semidefinite."""
    form, layout = converted._form, converted._layout
    slack = converted._on_cliques(form.h.toarray().ravel() - form.G @ x)
    shifts = np.zeros(len(layout.cliques))
    for order in np.unique(layout.cone.orders):
        blocks = np.flatnonzero(layout.cone.orders == order)
        shifts[blocks] = np.maximum(-np.linalg.eigvalsh(stacked_blocks(slack, layout.cone, blocks))[:, 0], 0)
    return np.bincount(layout.cliques.vertices, np.repeat(shifts, layout.cone.orders)).astype(float)


class _Certifier(Application):
    """Keeps the best certified bound, and asks for more iterations while it lags behind the objective."""

    sign = -1.0
    checks_rays = True

    def __init__(self, relaxation: Relaxation, converted: ConvertedProgram, tolerance: float) -> None:
        self._relaxation, self._converted, self._tolerance = relaxation, converted, tolerance
        self.offset = relaxation.offset
        self.bound, self.multipliers = -math.inf, np.zeros(len(relaxation._columns))
        self._last = np.zeros(0)

    def objective(self, x: Reals) -> float:
        return self.offset - float(self._converted._form.c @ x)

    def _is_tight(self, x: Reals) -> bool:
        return self.objective(x) - self.bound <= 2 * self._tolerance * max(abs(self.objective(x)), 1.0)

    def _try(self, multipliers: Reals) -> None:
        if (bound := lower_bound(self._relaxation._model, multipliers)) >= self.bound:
            self.bound, self.multipliers = bound, multipliers

    def offer(self, x: Reals) -> None:
        if np.array_equal(x, self._last):
            return
        self._last = x
        self._try(self._relaxation._multipliers(x))
        if not self._is_tight(x):
            # The certificate shifts a whole island alike. A local defect is cheaper to pay for where it is.
            repaired = self._relaxation._multipliers(x)
            repaired[self._relaxation._model.rows["v2"]] += _block_shifts(self._converted, x)
            self._try(repaired)

    def is_satisfied(self, x: Reals, share: float) -> bool:
        self.offer(x)
        return self._is_tight(x)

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
    limits: Limits
    outcome: Outcome
    objective: float | None
    z: Reals | None
    bound: float
    multipliers: Reals

    def products(self) -> Reals:
        """The model's w, read from the blocks."""
        assert self.z is not None
        model, read = self.relaxation._model, partial(entries_of, self.z, self.converted._layout)
        ends = (np.concatenate([np.arange(model.buses), end]) for end in (model.source, model.target))
        entries = self.relaxation._anchors.entries(read, *ends, of_u=False)
        return np.concatenate([entries.real, entries.imag[model.buses :]])

    def followed_by(self, later: "Run", *, keep_later: bool = True) -> "Run":
        """One of the two runs, with the effort of both and the better bound."""
        old, new, kept = self.outcome, later.outcome, later if keep_later else self
        timings = {name: old.timings.get(name, 0.0) + new.timings.get(name, 0.0) for name in old.timings | new.timings}
        outcome = replace(
            kept.outcome, iterations=old.iterations + new.iterations, history=old.history + new.history, timings=timings
        )
        better = self if self.bound > later.bound else later
        return replace(kept, outcome=outcome, bound=better.bound, multipliers=better.multipliers)


def run_relaxation(model: Model, limits: Limits, conversion: dict[str, Any], settings: Settings, started: float) -> Run:
    """If the solve stalls on a network with stiff branches, try again with those anchored."""
    relaxation = build_relaxation(model, limits, Anchors.none(model))
    run = _run(relaxation, convert(relaxation.program, **conversion), limits, settings, started)
    left = settings.max_iterations - run.outcome.iterations
    # Only under full coupling is the anchored relaxation the same one.
    if run.outcome.status not in ("inaccurate", "failed") or left < 1 or not run.converted._layout.is_equivalent:
        return run
    if not (anchors := Anchors.for_stiff_branches(model)).any():
        return run
    # The pattern is new, so choices that were made for the old one would not suit it.
    relaxation = build_relaxation(model, limits, anchors)
    converted = convert(relaxation.program)
    if converted.consistency_constraints > 2 * run.converted.consistency_constraints + 1000:
        return run  # it would take many times as long
    try:
        again = _run(relaxation, converted, limits, replace(settings, max_iterations=left), started)
    except MemoryLimitError:
        return run
    errors = [math.inf if one.outcome.accuracy is None else one.outcome.accuracy for one in (run, again)]
    return run.followed_by(again, keep_later=errors[1] < errors[0] or again.outcome.status == "infeasible")


def _run(
    relaxation: Relaxation, converted: ConvertedProgram, limits: Limits, settings: Settings, started: float
) -> Run:
    require_room(converted._form, settings.memory_limit)  # the starting point is as long as the solver's vectors
    certifier = _Certifier(relaxation, converted, settings.tolerance)
    outcome = solve_blocks(converted._form, settings, started, starting_point(relaxation, converted), certifier)
    objective = z = None
    if outcome.status == "unbounded":
        outcome = replace(outcome, status="infeasible", accuracy=None)
    else:
        certifier.offer(np.zeros(len(converted._form.c)) if outcome.x is None else outcome.x)
    if outcome.x is not None and outcome.z is not None:
        objective, z = certifier.objective(outcome.x), converted._on_cliques(outcome.z)
        if outcome.status in ("optimal", "inaccurate") and relaxation._runs_away(z):
            message = "generators without finite limits can trade power at a profit, so the cost has no lower bound"
            outcome = replace(outcome, status="failed", message=message)
    return Run(relaxation, converted, limits, outcome, objective, z, certifier.bound, certifier.multipliers)
