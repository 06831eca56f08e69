"""Kernels that the public functions reach only through others, against dense computations."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from support import adjacencies, eliminate, random_adjacency, seeds

from csdrcore._kernels import graph as graph_kernel
from csdrcore.chordal import ordering
from csdrcore.chordal.graph import Graph
from csdrcore.chordal.supernodes import Supernodes
from csdrcore.solver.kkt.factorization import Multifrontal
from csdrcore.solver.kkt.structure import analyse
from csdrcore.workers import Workers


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


@given(seeds)
def test_the_signed_factorization_solves_saddle_point_systems(seed):
    rng, n, p = np.random.default_rng(seed), 120, 25
    G = np.vstack([np.eye(n), rng.normal(size=(40, n)) * (rng.random((40, n)) < rng.uniform(0.01, 0.2))])
    A = np.eye(p, n) + rng.normal(size=(p, n)) * (rng.random((p, n)) < 0.03)
    K = np.block([[G.T @ G + A.T @ A, A.T], [A, np.zeros((p, p))]])
    structure = analyse(
        sp.csc_array(np.block([[G, np.zeros((len(G), p))], [A, np.eye(p)]])), sp.csr_array(A), lambda _: None
    )
    K, rhs = K[np.ix_(structure.order, structure.order)], rng.normal(size=n + p)
    panels, lower = np.zeros(structure.offsets[-1]), np.nonzero(np.tril(K))
    panels[structure.locate(*lower)] = K[lower]
    factorization = Multifrontal(structure, Workers(1))
    factorization.factor(panels, np.ones(n + p))
    assert K @ factorization.solve(rhs.copy()) == pytest.approx(rhs, abs=1e-8)
