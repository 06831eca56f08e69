"""Chooses the aims of tightening, from what each has cost and what is left to spend.

A lower cutoff gives narrower ranges, and is proved far sooner, but its ranges are of no use for a higher one. So each
stage starts from the case's own ranges, aims higher than the last, and lowers its aim if it would not get there.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum

import numpy as np

from csdrcore.common.crew import Crew
from csdrcore.common.memory import available_bytes
from csdrcore.common.workers import usable_cores
from csdrcore.opf.bound.proof import Weights
from csdrcore.opf.bound.ranges import Ranges
from csdrcore.opf.bound.run import Plan, Run
from csdrcore.opf.bound.start import cost_and_price
from csdrcore.opf.bound.tightening.budget import Budget
from csdrcore.opf.bound.tightening.search import Leaf, Search
from csdrcore.opf.bound.tightening.solves import Region, Setting, Solution
from csdrcore.opf.bound.tightening.tree import Node, Proved

MOST_NUMBERS = 3_000_000  # in a proof
_FULL = 1.5  # times a proof, that must fit for another stage
_FEWEST_SOLVES = 8  # that a stage needs
# A stage's reach is its aim's share of the first gap. The first one's grows by so much as the budget doubles.
_FIRST_REACH, _REACH_PER_DOUBLING, _SOLVES_FOR_NO_REACH = (0.15, 0.6), 0.15, 40
_STEEPNESS = 3.5  # a stage's work grows as this power of its reach
_MOST_GROWTH, _SHARE_OF_BUDGET = 6, 0.8  # of the work, for the next stage
_STRETCH = 1.15  # of a reach, if the target is then met
_OPTIMISM, _WINDOW = 2.0, 60  # of the gain that a stage's pace promises, and the solves over which that is measured
_PATIENCE = 4  # times all work so far, that a stage may still need under a generous time limit
_PAYING = 0.02  # share of the gap


class Limit(Enum):
    """What keeps the aim from being higher. The value says it in words."""

    GAIN = "further tightening of the ranges gained too little"
    SIZE = "further tightening of the ranges would make the proof too long"
    TIME = "the time limit leaves no room for further tightening"


class Stages:
    """`target` is the bound that would be enough, and `upper` the cost of the best point. Both may be lowered."""

    def __init__(self, run: Run, plan: Plan, upper: float, target: float) -> None:
        assert run.z is not None
        relaxation, settings, model = run.relaxation, plan.settings, run.relaxation.model
        self.upper, self.target, self.limit = upper, target, Limit.GAIN
        solution, ranges = Solution.of(relaxation, run.z), Ranges.of(model)
        places = np.zeros(0, np.int64) if relaxation.cuts is None else relaxation.cuts.places
        node, region = Node(run.bound, Weights.of(model, run.multipliers)), Region(ranges, places, np.zeros(0))
        self._model, self._first = model, Leaf(node, run.bound, region, solution, np.ones((2, len(ranges.low))))
        self.bound, self._best, self.lowest = run.bound, node, self._first

        cores = usable_cores(settings.threads)
        gigabytes = (settings.memory_limit or min(available_bytes() / 1e9, 1e9)) / cores
        settings = replace(settings, solver=run.outcome.solver, threads=1, memory_limit=gigabytes or None)
        setting = Setting(model, run.limits, replace(plan, settings=settings), cost_and_price(relaxation)[1])
        self.crew = Crew(cores, setting)
        deadline = plan.started + (settings.time_limit or math.inf)
        self.budget = Budget(model.buses, cores, deadline, run.outcome.iterations, sum(run.outcome.timings.values()))

    def proved(self) -> Proved:
        return Proved.of(self._best)

    def _aim(self, reach: float) -> float:
        start = self._first.known
        is_near = start + _STRETCH * reach * (self.upper - start) >= self.target
        return self.target if is_near else start + reach * (self.upper - start)

    def _pays(self, aim: float) -> bool:
        return aim >= self.target or aim - self.bound > _PAYING * (self.upper - self.bound)

    def _left(self, search: Search | None = None, spent: int = 0) -> float:
        """Iterations, which a search's proof may limit as well. It notes in `limit` what leaves the fewest."""
        budget, size = self.budget, 0 if search is None else search.size
        limits = {
            Limit.TIME if budget.is_timed else Limit.GAIN: budget.left,
            Limit.SIZE: spent * (MOST_NUMBERS / size - 1) if size else math.inf,
        }
        limits.setdefault(Limit.GAIN, max(budget.usual, _PATIENCE * budget.spent))
        self.limit = min(limits, key=limits.__getitem__)
        return limits[self.limit]

    def _climb(self, search: Search) -> Iterator[None]:
        budget = self.budget
        start = since = budget.spent
        earlier = search.bound
        while (leaf := search.lowest) is not None:
            self.lowest = leaf
            if self._left(search, budget.spent - start) < budget.per_solve:
                return
            if not search.advance(leaf):
                self.limit = Limit.GAIN
                return
            if search.bound > self.bound:
                self.bound, self._best = search.bound, search.root
            yield
            search.aim, left = min(search.aim, self.target), self._left(search, budget.spent - start)
            if budget.spent - since >= min(max(_WINDOW * budget.per_solve, (since - start) / 2), left):
                reachable = search.bound + _OPTIMISM * (search.bound - earlier) * left / (budget.spent - since)
                since, earlier = budget.spent, search.bound
                if reachable < search.aim:
                    search.aim = max(reachable, (search.bound + search.aim) / 2)
                    if not self._pays(search.aim):
                        return

    def steps(self) -> Iterator[None]:
        """Yields whenever it has done some work. The crew must have been entered."""
        budget, start = self.budget, self._first.known
        doublings = math.log2(max(budget.solves_left / _SOLVES_FOR_NO_REACH, 1))
        aim = self._aim(float(np.clip(_REACH_PER_DOUBLING * doublings, *_FIRST_REACH)))
        while self.bound < self.target and self._left() >= _FEWEST_SOLVES * budget.per_solve and self._pays(aim):
            before, search = budget.spent, Search(self._model, self.crew, budget, self._first, aim)
            yield from self._climb(search)
            if search.lowest is not None:
                return
            growth = min(_MOST_GROWTH, _SHARE_OF_BUDGET * self._left() / max(budget.spent - before, 1))
            if growth * search.size > MOST_NUMBERS > _FULL * search.size:
                growth = MOST_NUMBERS / search.size
            elif growth * search.size > MOST_NUMBERS:
                self.limit = Limit.SIZE
                return
            aim = self._aim((self.bound - start) / (self.upper - start) * max(growth, 0) ** (1 / _STEEPNESS))
