"""The two kinds of solve that tightening hands to its crew. Neither needs a status, only what is certified."""

import math
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Indices, Numbers, Reals
from csdrcore.common.crew import Flag
from csdrcore.conversion.representation import SolvedZ
from csdrcore.conversion.solution import FormVectors, Iteration, Outcome
from csdrcore.conversion.vectors import Vectors
from csdrcore.opf.bound.certificate import proved_bound
from csdrcore.opf.bound.certifier import Certifier
from csdrcore.opf.bound.cuts import Cuts, wall_place
from csdrcore.opf.bound.moments import Moments
from csdrcore.opf.bound.proof import Step, Weights, proved_end
from csdrcore.opf.bound.ranges import End, Ranges
from csdrcore.opf.bound.relaxation import Probe, RelaxedModel, build_relaxation
from csdrcore.opf.bound.run import Plan, products_of
from csdrcore.opf.bound.terminals import Terminals
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.estimate import Estimate
from csdrcore.opf.model.loading import Limits
from csdrcore.solver.choice import solve_application
from csdrcore.solver.verdict.ruling import Ruling

_MOST_ITERATIONS = 50
_SHARE_OF_GAP, _LOOSEST = 0.01, 1e-4  # a part's tolerance: of what it has to gain, and of the cost
_PROBE_TOLERANCE, _PROBE_ENOUGH = 3e-3, 0.02  # shares of the way to the new end
_WORTH_CERTIFYING = 1e-3  # a residual of x
_PROBE_RESIDUAL = 0.05  # of z, below which a probe's gap can be trusted
_SHORTEST_WAY = 0.1  # share of the range, or of 1 p.u., that a shorter way counts as


@dataclass(frozen=True, eq=False)
class Setting:
    """What all solves share. The plan names the method, and `price` is a typical one."""

    model: Model
    limits: Limits
    plan: Plan
    price: float


class Region(NamedTuple):
    """A relaxation over narrowed ranges, and a guess at its voltages."""

    ranges: Ranges
    places: Indices  # of the cuts that it holds
    voltages: Numbers


class Solution(NamedTuple):
    moments: Moments
    estimate: Estimate  # with only what the search for a point needs

    @classmethod
    def of(cls, relaxation: RelaxedModel, z: SolvedZ) -> "Solution":
        model, none = relaxation.model, np.zeros(0, np.int64)
        moments = Moments.of(model, z, np.arange(len(Terminals.of(model).buses)))
        products, pieces = products_of(model, z), relaxation.pieces(z.before_blocks)
        return cls(
            moments, Estimate(z.rank_one()[0], np.zeros(0), products, (none,) * 3, pieces, np.zeros(model.balance.stop))
        )


class Solved(NamedTuple):
    """There is a `solution` only below the aim."""

    bound: float
    weights: Weights
    solution: Solution | None
    iterations: int


class Probed(NamedTuple):
    step: Step
    end: End
    iterations: int


class _Unjudged(Certifier):
    def __init__(self, relaxation: RelaxedModel, tolerance: float, guess: Numbers, dismissed: Flag) -> None:
        super().__init__(relaxation, tolerance, guess)
        self._dismissed = dismissed

    def rule_on_point(self, found: FormVectors, estimate: float, tolerance: float) -> Ruling:
        return Ruling("optimal" if estimate <= tolerance else "inaccurate", estimate, "", Vectors())

    def solved(self, plan: Plan) -> Outcome:
        most = min(plan.settings.max_iterations, _MOST_ITERATIONS)
        settings = replace(plan.settings, tolerance=self._tolerance, max_iterations=most)
        outcome = solve_application(self, replace(plan, settings=settings))
        if outcome.status != "unbounded":
            self.finish(outcome.found.x)
        return outcome


class _Bounding(_Unjudged):
    def __init__(self, relaxation: RelaxedModel, tolerance: float, guess: Numbers, dismissed: Flag, aim: float) -> None:
        super().__init__(relaxation, tolerance, guess, dismissed)
        self._aim = aim

    def has_enough(self, x: Reals, iterate: Iteration) -> bool:
        if iterate.objective > self._aim and iterate.primal_residual < _WORTH_CERTIFYING:
            self.offer(x)
        return self.bound >= self._aim or self._dismissed.is_set()


class _Probing(_Unjudged):
    """Its bound is the price times the way from the wall to the new end, less a constant that keeps it from 0."""

    def __init__(self, relaxation: RelaxedModel, probe: Probe, wall: End, region: Region, dismissed: Flag) -> None:
        width = region.ranges.high[wall.quantity] - region.ranges.low[wall.quantity]
        self._shift = probe.price * _SHORTEST_WAY * min(width, 1.0)
        relaxation = replace(relaxation, offset=relaxation.offset - self._shift)
        super().__init__(relaxation, _PROBE_TOLERANCE, region.voltages, dismissed)
        self._probe, self._wall, self._ranges = probe, wall, region.ranges
        self.found: tuple[Step, End] | None = None

    def _try(self, multipliers: Reals) -> None:
        model, probe = self._relaxation.model, self._probe
        slot = model.rows["side"].stop + probe.place
        if not (on_cost := multipliers[slot]) > 0:
            return
        multipliers[slot] = probe.price
        step = Step(self._wall, Weights.of(model, multipliers / on_cost))
        end = proved_end(model, self._ranges, probe.cutoff, step, self._relaxation.cuts)
        if (bound := -probe.price * abs(end.value - self._wall.value) - self._shift) > self.bound:
            self.bound, self.found = bound, (step, end)

    def has_enough(self, x: Reals, iterate: Iteration) -> bool:
        if iterate.gap < _PROBE_ENOUGH and iterate.dual_residual < _PROBE_RESIDUAL:
            self.offer(x)
            if self._is_tight(x, _PROBE_ENOUGH / _PROBE_TOLERANCE):
                return True
        return self._dismissed.is_set()

    def rule_on_ray(self, found: FormVectors) -> Ruling:
        return Ruling("failed", math.inf, "a probe has a solution", Vectors())


@np.errstate(all="ignore")
def solve_region(region: Region, known: float, aim: float, setting: Setting, dismissed: Flag) -> Solved:
    """The bound is `known` to be at least so much, and stops rising at the `aim`."""
    model, cuts = setting.model, Cuts.of(setting.model, region.ranges, region.places)
    wanted = min(_SHARE_OF_GAP * (aim - known) / max(abs(aim), 1.0), _LOOSEST)
    tolerance = max(wanted, setting.plan.settings.tolerance)
    relaxation = build_relaxation(model, setting.limits, cuts)
    solve = _Bounding(relaxation, tolerance, region.voltages, dismissed, aim)
    outcome = solve.solved(setting.plan)
    weights = Weights.of(model, solve.multipliers)
    bound = proved_bound(model, weights.multipliers(model), cuts)
    if bound >= aim or outcome.found.z is None or outcome.found.x is None:
        return Solved(bound, weights, None, outcome.iterations)
    return Solved(
        bound, weights, Solution.of(relaxation, solve.representation.solved_z(outcome.found)), outcome.iterations
    )


@np.errstate(all="ignore")
def probe_region(
    region: Region, wall: End, costs: tuple[float, float], deadline: float, setting: Setting, dismissed: Flag
) -> Probed | None:
    """Looks for the end opposite the wall. `costs` are the region's bound and the cutoff. None if it finds none."""
    if time.perf_counter() > deadline or dismissed.is_set():
        return None
    model, place = setting.model, wall_place(setting.model, wall.quantity, wall.is_upper)
    cuts = Cuts.of(model, region.ranges, np.union1d(region.places, [place]), region.ranges.narrowed([wall]))
    if place not in cuts.places:
        return None
    probe = Probe(place, setting.price, costs[1], costs[1] - costs[0])
    solve = _Probing(build_relaxation(model, setting.limits, cuts, probe), probe, wall, region, dismissed)
    iterations = solve.solved(setting.plan).iterations
    return None if solve.found is None else Probed(*solve.found, iterations)
