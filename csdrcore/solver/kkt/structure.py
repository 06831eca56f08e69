"""The fixed pattern of the reduced KKT matrix [[H, A'], [A, 0]] and of its factor.

Each cone makes a dense block of H on the columns that touch it, and so does each row of A. Columns that
touch the same cones are ordered as one weighted vertex, which makes the graph far smaller than H.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from csdrcore._kernels import consistency, merging
from csdrcore.arrays import Indices, Reals, inverse_permutation, ranges, run_numbers, starts_of
from csdrcore.chordal import ordering
from csdrcore.chordal.graph import Graph
from csdrcore.chordal.supernodes import Supernodes
from csdrcore.chordal.tree import list_cliques

# All in flops of the factorization.
_ENTRY_COST = 150.0  # assembling an entry of the factor, and solving with it
_MIN_FILL_STEP = 20  # a list item that min-fill visits, spread over a few iterations
_DISSECTION_EDGE, _DISSECTION_START = 2000, 1e8  # METIS per stored edge, and for any graph, likewise


@dataclass(frozen=True, eq=False)
class Structure:
    """Supernodes in postorder. `order` lists the unknowns as they are eliminated, and `rows` are places in it."""

    order: Indices
    parent: Indices
    widths: Indices
    positives: Indices  # how many of a supernode's unknowns are x's; the y's follow them
    row_starts: Indices
    rows: Indices

    @cached_property
    def position(self) -> Indices:
        return inverse_permutation(self.order)

    @cached_property
    def heights(self) -> Indices:
        return np.diff(self.row_starts)

    @cached_property
    def offsets(self) -> Indices:
        """Where each supernode's dense panel starts in the factor's storage."""
        return starts_of(self.heights * self.widths)

    @cached_property
    def supernode_of(self) -> Indices:
        return run_numbers(self.widths)

    @cached_property
    def diagonal(self) -> Indices:
        """Where each diagonal entry is stored."""
        places = np.arange(len(self.order))
        return self.locate(places, places)

    def places_in_parent(self) -> Indices:
        return consistency.places_in_parent(self.row_starts, self.rows, self.parent, self.heights - self.widths)

    def locate(self, rows: Indices, columns: Indices) -> Indices:
        """Where entries on or below the diagonal are stored."""
        n, node = len(self.order), self.supernode_of[columns]
        at = np.searchsorted(run_numbers(self.heights) * n + self.rows, node * n + rows) - self.row_starts[node]
        return self.offsets[node] + at + self.heights[node] * (columns - self.rows[self.row_starts[node]])


def factorization_flops(widths: Indices, separators: Indices) -> Reals:
    return ((widths + separators) ** 3.0 - separators**3.0) / 3


def _group_columns(incidence: sp.csc_array, variables: int) -> Indices:
    """Equal hashes join columns. A collision only adds zeros to the pattern."""
    keys = np.random.default_rng(0).integers(1, 2**40, incidence.shape[0])
    keys[np.bincount(incidence.indices, minlength=len(keys)) < 2] = 0
    hashes = np.diff(starts_of(keys[incidence.indices])[incidence.indptr])
    alone = (hashes == 0) | (np.arange(len(hashes)) >= variables)
    hashes[alone] = -1 - np.flatnonzero(alone)
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    return inverse_permutation(np.argsort(first))[group]


def _least_work(graph: Graph, constrain: Callable[[Indices], Indices]) -> Supernodes:
    def evaluate(order: Indices) -> tuple[float, Supernodes]:
        nodes = Supernodes.analyse(graph, constrain(order))
        return factorization_flops(
            nodes.sizes, nodes.separators
        ).sum() + _ENTRY_COST * nodes.entries_below_diagonal, nodes

    candidates = [evaluate(ordering.approximate_minimum_degree(graph))]
    work = candidates[0][0]
    # A better order pays in every iteration, so it may cost as much as a few of them.
    if (order := ordering.minimum_fill_within(graph, int(work / _MIN_FILL_STEP))) is not None:
        candidates.append(evaluate(order))
    if work > _DISSECTION_EDGE * len(graph.neighbours) + _DISSECTION_START:
        candidates.append(evaluate(ordering.nested_dissection(graph)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def analyse(incidence: sp.csc_array, A: sp.csr_array, require_memory: Callable[[float], None]) -> Structure:
    """`incidence` has a row for each cone and each row of A, and a column for each x and then each y."""
    equalities, variables = A.shape
    require_memory(8.0 * float(np.bincount(incidence.indices).max(initial=0)) ** 2)
    group = _group_columns(incidence, variables)
    weights = np.bincount(group).astype(np.int64)
    column = run_numbers(np.diff(incidence.indptr))
    touched = sp.csr_array(
        (np.ones(incidence.nnz, np.float32), (incidence.indices, group[column])),
        shape=(incidence.shape[0], len(weights)),
    )
    require_memory(40 * min(np.square(np.diff(touched.indptr), dtype=float).sum(), float(len(weights)) ** 2))
    graph = Graph.from_entries(len(weights), *sp.tril(touched.T @ touched, -1).coords, weights=weights)

    def y_after_its_x(order: Indices) -> Indices:
        """Then every pivot has a known sign, and none needs to be searched for."""
        if not equalities:
            return order
        key = inverse_permutation(order).astype(float)
        np.maximum.at(key, group[variables + run_numbers(np.diff(A.indptr))], key[group[A.indices]] + 0.5)
        return np.argsort(key, kind="stable")

    nodes = _least_work(graph, y_after_its_x)
    nodes = nodes.merge(merging.for_factorization(nodes.parent, nodes.sizes, nodes.separators).view(bool))
    is_y = nodes.order >= len(weights) - equalities
    x_first = np.concatenate([nodes.order[~is_y], nodes.order[is_y]])
    tree = list_cliques(graph, Supernodes(x_first, nodes.of_vertex, nodes.parent, nodes.sizes, nodes.separators))
    sizes = weights[tree.ordering]
    return Structure(
        order=np.argsort(inverse_permutation(tree.ordering)[group], kind="stable"),
        parent=nodes.parent,
        widths=nodes.sizes,
        positives=np.bincount(nodes.of_vertex[group[:variables]], minlength=len(nodes.parent)).astype(np.int64),
        row_starts=starts_of(nodes.sizes + nodes.separators),
        rows=ranges(starts_of(sizes)[tree.positions], sizes[tree.positions]),
    )
