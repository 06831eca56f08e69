"""Kernels that the public functions reach only through others, against dense computations."""

import os

import numpy as np
import pytest
from hypothesis import given
from support import adjacencies, eliminate, random_adjacency, seeds

from csdrcore._kernels import graph as graph_kernel
from csdrcore.chordal import ordering
from csdrcore.chordal.graph import Graph
from csdrcore.chordal.supernodes import Supernodes


def weighted(adjacency, seed):
    weights = np.random.default_rng(seed).integers(1, 9, len(adjacency))
    return Graph.from_entries(len(adjacency), *np.nonzero(adjacency), weights=weights)


@pytest.mark.skipif(os.environ.get("CSDRCORE_BOUNDS_CHECK") != "1", reason="only for the build with bounds checks")
def test_the_checked_build_checks():
    with pytest.raises(IndexError):
        graph_kernel.adjacency(2, np.array([0]), np.array([2]))


@given(adjacencies(40), seeds)
def test_weighted_counts_are_those_of_the_expanded_matrix(adjacency, seed):
    graph = weighted(adjacency, seed)
    order = ordering.approximate_minimum_degree(graph)
    assert sorted(order) == list(range(graph.n))
    w = graph.weights
    assert 2 * Supernodes.analyse(graph, order).entries_below_diagonal == w @ eliminate(adjacency, order) @ w + w @ (
        w - 1
    )


@given(adjacencies(16), seeds)
def test_min_fill_always_takes_a_vertex_of_least_fill(adjacency, seed):
    graph, left = weighted(adjacency, seed), adjacency.copy()
    order = ordering.minimum_fill(graph)
    for step, v in enumerate(order):
        around = left * graph.weights
        fills = np.einsum("vi,ij,vj->v", around, ~left & ~np.eye(graph.n, dtype=bool), around)
        assert fills[v] == fills[order[step:]].min()
        left |= np.outer(left[v], left[v]) & ~np.eye(graph.n, dtype=bool)
        left[v] = left[:, v] = False


def test_min_fill_gives_up_at_its_budget():
    assert ordering.minimum_fill_within(weighted(random_adjacency(0, 200, 0.1), 0), 1000) is None


def lopsided(rng):
    """A clique, a star or a dense lump, with a tail, and with a few vertices far heavier than the rest."""
    head, tail, kind = int(rng.integers(1, 260)), int(rng.integers(0, 260)), rng.integers(3)
    first, second = np.triu_indices(head, 1)
    kept = [first >= 0, first == 0, rng.random(len(first)) < 0.5][kind]
    along = head + np.arange(tail)
    before = np.where(rng.random(tail) < rng.choice([0, 0.5, 1]), 0, along - 1)
    weights = np.ones(head + tail, np.int64)
    weights[rng.choice([0, 0, *rng.integers(head + tail, size=3)], rng.integers(4))] = 10 ** rng.integers(1, 7)
    return Graph.from_entries(
        head + tail, np.append(first[kept], along), np.append(second[kept], before), weights=weights
    )


@pytest.mark.parametrize("name", ["amd", "min-fill", "nested-dissection", "natural"])
@given(seeds)
def test_every_ordering_takes_a_lopsided_graph(name, seed):
    graph = lopsided(np.random.default_rng(seed))
    assert sorted(ordering.elimination_order(graph, name)) == list(range(graph.n))


def test_metis_takes_a_vertex_with_nearly_all_the_weight():
    n = 200
    star = Graph.from_entries(n, np.zeros(n - 1), np.arange(1, n), weights=np.repeat([3600, 1], [1, n - 1]))
    assert ordering.nested_dissection(star)[-1] == 0
