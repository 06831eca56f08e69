"""Chooses an ordering and a merging by the modelled cost of one interior-point iteration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csdrcore._kernels import iteration_cost, merging
from csdrcore.arrays import Flags, Indices, Reals, as_bytes, inverse_permutation, roots_of
from csdrcore.chordal import ordering as orderings
from csdrcore.chordal.graph import Graph
from csdrcore.chordal.supernodes import Supernodes
from csdrcore.errors import InputError
from csdrcore.validation import integer

# Greedy merging stops in local minima, so it is started from each of these (t_size, t_fill).
_STARTS = ((0, 0), (0, 8), (4, 4), (8, 8), (16, 16), (48, 48))
_PASSES = 4
_MIN_FILL_STEP = 4  # nanoseconds per list item that min-fill visits
_MOST_MIN_FILL_STEPS = 2e9
_DISSECTION_EDGE = 30_000  # nanoseconds of an iteration, per stored edge, from which METIS pays


@dataclass(frozen=True, eq=False)
class Constraints:
    """What the model knows of a program: constraint j has the entries from columns[j] to columns[j + 1]."""

    hermitian: Flags  # per vertex
    columns: Indices
    first: Indices
    second: Indices

    @classmethod
    def on_diagonal(cls, n: int) -> "Constraints":
        """The stand-in where only a pattern is known: one real constraint on each diagonal entry."""
        columns = np.arange(n + 1, dtype=np.int64)
        return cls(np.zeros(n, bool), columns, columns[:-1], columns[:-1])


class _Model:
    def __init__(self, supernodes: Supernodes, constraints: Constraints) -> None:
        self.supernodes = supernodes
        self.hermitian = np.zeros(len(supernodes.parent), bool)
        self.hermitian[supernodes.of_vertex] = constraints.hermitian
        self.counts = iteration_cost.count_constraints(
            supernodes.parent, supernodes.of_vertex, constraints.columns, constraints.first, constraints.second
        )

    def improve(self, flags: Flags, passes: int) -> tuple[Flags, Reals]:
        nodes = self.supernodes
        merged, costs = iteration_cost.improve(
            nodes.parent, nodes.sizes, nodes.separators, as_bytes(self.hermitian), *self.counts, as_bytes(flags), passes
        )
        return merged.view(bool), costs

    def cheapest_merging(self) -> tuple[Flags, float]:
        """The best of several mergings for each connected component. One of them leaves it whole."""
        parent = self.supernodes.parent
        roots = roots_of(parent)
        starts = [parent >= 0, *(_by_thresholds(self.supernodes, *start) for start in _STARTS)]
        flags, costs = zip(*(self.improve(start, _PASSES) for start in starts), strict=True)
        totals = np.array([np.bincount(roots, cost, len(parent)) for cost in costs])
        return np.array(flags)[totals.argmin(axis=0)[roots], np.arange(len(parent))], float(totals.min(axis=0).sum())


def _by_thresholds(nodes: Supernodes, t_size: int, t_fill: int) -> Flags:
    return merging.by_thresholds(nodes.parent, nodes.sizes, nodes.separators, t_size, t_fill).view(bool)


def _merge_flags(supernodes: Supernodes, order: Indices, merge: Any) -> Flags:
    if isinstance(merge, str) and merge == "none":
        return np.zeros(len(supernodes.parent), bool)
    if not isinstance(merge, tuple | list) or len(merge) != 2:
        raise InputError(f"merge must be 'auto', 'none' or a pair (t_size, t_fill), not {merge!r}")
    thresholds = integer(merge[0], "merge's t_size"), integer(merge[1], "merge's t_fill")
    # The greedy rule depends on the order of siblings. CHOMPACK takes them by their first eliminated vertices.
    parent, n = supernodes.parent, len(order)
    first_step = np.full(len(parent), n)
    np.minimum.at(first_step, supernodes.of_vertex[order], np.arange(n))
    visit = np.argsort(np.where(parent < 0, n, parent) * n + first_step, kind="stable")
    rank = inverse_permutation(visit)
    renumbered = np.where(parent < 0, -1, rank[parent])[visit], supernodes.sizes[visit], supernodes.separators[visit]
    return merging.by_thresholds(*renumbered, *thresholds).view(bool)[rank]


def _is_auto(option: Any) -> bool:
    return isinstance(option, str) and option == "auto"


def choose_supernodes(graph: Graph, ordering: Any, merge: Any, constraints: Constraints) -> Supernodes:
    """Order and merge as told, and use the model for whichever of the two is "auto"."""

    def evaluate(order: Indices) -> tuple[Supernodes, float]:
        supernodes = Supernodes.analyse(graph, order)
        if _is_auto(merge):
            flags, cost = _Model(supernodes, constraints).cheapest_merging()
        else:
            flags = _merge_flags(supernodes, order, merge)
            cost = float(_Model(supernodes, constraints).improve(flags, 0)[1].sum()) if _is_auto(ordering) else 0.0
        return supernodes.merge(flags), cost

    if not _is_auto(ordering):
        return evaluate(orderings.elimination_order(graph, ordering))[0]
    perfect = orderings.maximum_cardinality(graph)
    if 2 * Supernodes.analyse(graph, perfect).entries_below_diagonal == len(graph.neighbours):
        return evaluate(perfect)[0]

    candidates = [evaluate(orderings.approximate_minimum_degree(graph))]
    # The dearer orderings are tried only while they cost less than about one iteration.
    budget = candidates[0][1]
    if (
        order := orderings.minimum_fill_within(graph, int(min(budget / _MIN_FILL_STEP, _MOST_MIN_FILL_STEPS)))
    ) is not None:
        candidates.append(evaluate(order))
    if budget > _DISSECTION_EDGE * len(graph.neighbours):
        candidates.append(evaluate(orderings.nested_dissection(graph)))
    return min(candidates, key=lambda candidate: candidate[1])[0]
