"""Raises the bound towards an aim. It always works on the lowest leaf, which it narrows or splits."""

import heapq
import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.common.crew import Crew
from csdrcore.opf.bound.cuts import Cuts, wall_place
from csdrcore.opf.bound.proof import DEEPEST, Batch, halves
from csdrcore.opf.bound.ranges import End, Ranges
from csdrcore.opf.bound.tightening.budget import Budget
from csdrcore.opf.bound.tightening.solves import Region, Setting, Solution, probe_region, solve_region
from csdrcore.opf.bound.tightening.targets import Targets, places_after, targets_of
from csdrcore.opf.bound.tightening.tree import Narrowing, Node, Splitting
from csdrcore.opf.model.equations import Model

_BATCH, _SURE_PROBES = 32, 0.4  # probes, and the share of them that goes by the sure gains
_SHARE_OF_BUDGET = 0.4  # that one batch may take
_LEAST_WAY, _LEAST_NARROWING = 1e-4, 0.03  # from the solution to an end, and the share of it that is worth a step
_PROMISE, _RECOVERY = (0.05, 0.5), 0.1  # of an end after a probe, and what it regains with each batch
# The work that a leaf needs grows as a power of its gap, and the more steeply the less a batch closes of it.
_LEAST_STEEPNESS, _STEEPNESS_TIMES_SHARE = 1.5, 0.22
_USUAL_SHARE, _HOPE_PER_SPLIT = 0.15, 1.3
_TOWARDS_MIDDLE = 0.2  # from the solution, where a range is split
_LEAST_SPLIT_WORTH = 0.02


class Leaf(NamedTuple):
    """`known` is the best bound of its node and those above."""

    node: Node
    known: float
    region: Region
    solution: Solution
    promise: Reals  # for the quantities' lower and upper ends, the share by which a probe is expected to move them
    share: float = _USUAL_SHARE  # of its gap, that a batch is expected to close
    depth: int = 0  # in splits


class _Move(NamedTuple):
    sequel: Narrowing | Splitting
    leaves: list[Leaf]


class Search:
    """The `aim` is the cutoff of its probes, and may be lowered at any time."""

    def __init__(self, model: Model, crew: Crew[Setting], budget: Budget, first: Leaf, aim: float) -> None:
        self._model, self._crew, self._budget, self.aim = model, crew, budget, aim
        self.root, self._order = Node(first.node.own, first.node.weights), itertools.count(1)
        self._leaves = [(first.known, 0, first._replace(node=self.root))]
        self._split_worth = np.ones(first.promise.shape[1])  # falls for a quantity whose splits have not paid
        self.size = 0  # the numbers in its proof

    @property
    def bound(self) -> float:
        return min(self._leaves[0][0], self.aim) if self._leaves else self.aim

    @property
    def lowest(self) -> Leaf | None:
        return self._leaves[0][2] if self.bound < self.aim else None

    def _region(self, leaf: Leaf, ranges: Ranges, changed: list[int], walls: Sequence[int] = ()) -> Region:
        places = places_after(self._model, leaf.region.places, ranges, leaf.solution.moments, np.array(changed))
        return Region(ranges, np.union1d(places, np.array(walls, np.int64)), leaf.solution.estimate.voltages)

    def _children(self, leaf: Leaf, regions: list[Region]) -> list[Leaf]:
        """Where a solve fails, the parent's solution still says what to try."""
        solved = self._crew.run([partial(solve_region, region, leaf.known, self.aim) for region in regions])
        self._budget.spend([one.iterations for one in solved])
        return [
            leaf._replace(
                node=Node(one.bound, one.weights),
                known=max(leaf.known, one.bound),
                region=region,
                solution=one.solution or leaf.solution,
            )
            for region, one in zip(regions, solved, strict=True)
        ]

    def _work_after(self, leaf: Leaf, split: _Move) -> float:
        """As a share of the work before."""
        steepness = max(_LEAST_STEEPNESS, _STEEPNESS_TIMES_SHARE / max(leaf.share, 1e-3))
        return sum((max(self.aim - half.known, 0) / (self.aim - leaf.known)) ** steepness for half in split.leaves)

    def _best_split(self, leaf: Leaf, targets: Targets) -> _Move | None:
        """Of as many as the crew can try at once."""
        ranges, model = leaf.region.ranges, self._model
        gains = np.where(ranges.high - ranges.low < 1e5, targets.sure * self._split_worth, 0)
        chosen = np.argsort(-gains, kind="stable")[: max(self._crew.size // 2, 1)]
        chosen = chosen[(gains[chosen] > 0) & (leaf.depth < DEEPEST)]
        middles = (ranges.low[chosen] + ranges.high[chosen]) / 2
        values = targets.values[chosen] + _TOWARDS_MIDDLE * (middles - targets.values[chosen])
        places = list(zip(chosen.tolist(), values.tolist(), strict=True))
        regions = [
            self._region(leaf, half, [quantity], [wall_place(model, quantity, is_upper)])
            for quantity, value in places
            for half, is_upper in zip(halves(ranges, quantity, value), (True, False), strict=True)
        ]
        hope = min(_HOPE_PER_SPLIT * leaf.share, max(leaf.share, _USUAL_SHARE))
        children, splits = self._children(leaf._replace(share=hope, depth=leaf.depth + 1), regions), []
        for (quantity, value), below, above in zip(places, children[::2], children[1::2], strict=True):
            gained = (min(below.known, above.known, self.aim) - leaf.known) / targets.sure[quantity]
            self._split_worth[quantity] = np.clip(self._split_worth[quantity] / 2 + gained, _LEAST_SPLIT_WORTH, 1)
            splits.append(_Move(Splitting(quantity, value, below.node, above.node), [below, above]))
        return min(splits, key=partial(self._work_after, leaf), default=None)

    def _walls(self, leaf: Leaf, targets: Targets) -> list[End]:
        """At the solution. An upper wall serves to find the lower end."""
        cores = self._crew.size
        count = cores * max(round(min(_BATCH, _SHARE_OF_BUDGET * self._budget.solves_left) / cores), 2)
        is_far = np.abs(np.array(leaf.region.ranges) - targets.values) > _LEAST_WAY
        sure, hoped = ((gains * leaf.promise * is_far).ravel() for gains in (targets.sure, targets.hoped))
        first = np.argsort(-sure, kind="stable")[: int(_SURE_PROBES * count)]
        others = np.argsort(-hoped, kind="stable")[:count]
        chosen = np.append(first, others[~np.isin(others, first)])[:count]
        sides, quantities = (part.tolist() for part in np.divmod(chosen[hoped[chosen] > 0], len(targets.values)))
        return [End(k, side == 0, float(targets.values[k])) for side, k in zip(sides, quantities, strict=True)]

    def _narrowing(self, leaf: Leaf, targets: Targets) -> _Move | None:
        region, walls = leaf.region._replace(voltages=leaf.solution.estimate.voltages), self._walls(leaf, targets)
        costs, deadline = (leaf.known, self.aim), self._budget.last_probe
        found = self._crew.run([partial(probe_region, region, wall, costs, deadline) for wall in walls])
        self._budget.spend([one.iterations for one in found if one is not None])
        promise, kept = np.minimum(leaf.promise + _RECOVERY, 1), []
        for wall, one in zip(walls, found, strict=True):
            side = int(not wall.is_upper)
            before = abs(region.ranges[side][wall.quantity] - wall.value)
            moved = 0.0 if one is None else 1 - abs(one.end.value - wall.value) / before
            promise[side, wall.quantity] = np.clip(moved, *_PROMISE)
            if one is not None and moved > _LEAST_NARROWING:
                kept.append(one)
        if not kept:
            return None
        ranges = region.ranges.narrowed(one.end for one in kept)
        (child,) = self._children(leaf, [self._region(leaf, ranges, [one.end.quantity for one in kept])])
        closed = min((child.known - leaf.known) / (self.aim - leaf.known), 0.5)
        self.size += sum(one.step.weights.size for one in kept)
        narrowing = Narrowing(Batch(self.aim, tuple(one.step for one in kept)), child.node)
        return _Move(narrowing, [child._replace(promise=promise, share=(leaf.share + closed) / 2)])

    def advance(self, leaf: Leaf) -> bool:
        """Works on the lowest leaf. False if nothing can be done for it."""
        cuts = Cuts.of(self._model, leaf.region.ranges, leaf.region.places)
        targets = targets_of(self._model, leaf.region.ranges, cuts, leaf.node.weights, leaf.solution.moments)
        move = self._best_split(leaf, targets)
        if move is None:
            move = self._narrowing(leaf, targets)
        elif self._work_after(leaf, move) >= 1:
            move = self._narrowing(leaf, targets) or move._replace(
                leaves=[half._replace(share=leaf.share / 4) for half in move.leaves]
            )
        if move is None:
            return False
        heapq.heappop(self._leaves)
        leaf.node.sequel = move.sequel
        self.size += leaf.node.weights.size * (len(move.leaves) - 1)
        for child in move.leaves:
            if child.known < self.aim:
                heapq.heappush(self._leaves, (child.known, next(self._order), child))
        return True
