"""The tree of narrowed and split ranges, and the proof that it holds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from csdrcore.opf.bound.proof import Batch, Part, Split, Weights


class Narrowing(NamedTuple):
    batch: Batch
    child: "Node"


class Splitting(NamedTuple):
    quantity: int
    value: float
    below: "Node"
    above: "Node"


@dataclass(eq=False)
class Node:
    """The weights prove its `own` bound over its ranges."""

    own: float
    weights: Weights
    sequel: Narrowing | Splitting | None = None

    @property
    def bound(self) -> float:
        """That the tree from here on proves."""
        node, bound, cutoff = self, self.own, math.inf
        while isinstance(sequel := node.sequel, Narrowing):
            node, cutoff = sequel.child, min(cutoff, sequel.batch.cutoff)
            bound = max(bound, min(node.own, cutoff))
        if sequel is None:
            return bound
        return max(bound, min(sequel.below.bound, sequel.above.bound, cutoff))

    def part(self, wanted: float) -> Part:
        """The shortest proof of at least this bound, which the tree must reach."""
        node, batches = self, []
        while node.own < wanted and isinstance(node.sequel, Narrowing):
            batches.append(node.sequel.batch)
            node = node.sequel.child
        if node.own >= wanted or not isinstance(last := node.sequel, Splitting):
            return Part(tuple(batches), node.weights)
        return Part(tuple(batches), Split(last.quantity, last.value, last.below.part(wanted), last.above.part(wanted)))


class Proved(NamedTuple):
    """With the number of ends that the proof narrows, and of parts that it bounds."""

    bound: float
    part: Part
    narrowed: int
    parts: int

    @classmethod
    def of(cls, root: Node) -> "Proved":
        bound = root.bound
        part = root.part(bound)
        return cls(bound, part, *_extent(part))


def _extent(part: Part) -> tuple[int, int]:
    own, last = sum(len(batch.steps) for batch in part.batches), part.conclusion
    if not isinstance(last, Split):
        return own, 1
    below, above = _extent(last.below), _extent(last.above)
    return own + below[0] + above[0], below[1] + above[1]
