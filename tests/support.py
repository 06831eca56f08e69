"""Generators of test problems, and dense references that do not use the package."""

from itertools import combinations
from pathlib import Path

import cvxopt
import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

import csdrcore as csdr

EXAMPLE_TEXT = (Path(csdr.opf.__file__).parent / "files" / "example.m").read_text()
seeds = st.integers(0, 2**32 - 1)


def random_adjacency(seed, n, density):
    lower = np.tril(np.random.default_rng(seed).random((n, n)) < density, -1)
    return lower | lower.T


def adjacencies(most=30):
    return st.builds(random_adjacency, seeds, st.integers(1, most), st.sampled_from([0.0, 0.05, 0.15, 0.3, 0.7]))


def eliminate(adjacency, order):
    """The filled graph, by playing the elimination game."""
    filled, left = adjacency.copy(), np.ones(len(order), bool)
    for v in order:
        left[v] = False
        around = np.flatnonzero(filled[v] & left)
        filled[np.ix_(around, around)] = True
    np.fill_diagonal(filled, False)
    return filled


def union_of(cliques, n):
    graph = np.zeros((n, n), bool)
    for clique in cliques:
        graph[np.ix_(clique, clique)] = True
    np.fill_diagonal(graph, False)
    return graph


def as_sets(cliques):
    return {frozenset(map(int, clique)) for clique in cliques}


def none_inside_another(cliques):
    return not any(a <= b or b <= a for a, b in combinations([set(clique) for clique in cliques], 2))


def random_hermitian(rng, adjacency, is_complex):
    n = len(adjacency)
    lower = np.tril(adjacency * (rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if is_complex else 0)), -1)
    return lower + lower.conj().T + np.diag(rng.normal(size=n))


def random_problem(seed, is_complex=False, equalities=0, orders=(9, 1, 5), variables=6):
    """conelp's arguments, dense and with both triangles, strictly feasible on both sides."""
    rng = np.random.default_rng(seed)
    graphs = [random_adjacency(seed + k, n, 0.35) for k, n in enumerate(orders)]

    def vector(interior=False):
        front = np.array([1, 1, 3, 1, 1, 2.0]) if interior else rng.normal(size=6)
        blocks = [random_hermitian(rng, graph, is_complex and k == 0) for k, graph in enumerate(graphs)]
        blocks = [block + interior * (1 + np.abs(block).sum(axis=0).max()) * np.eye(len(block)) for block in blocks]
        return np.concatenate([front, *(block.ravel(order="F") for block in blocks)])

    G = np.column_stack([vector() for _ in range(variables)])
    A, x = rng.normal(size=(equalities, variables)), rng.normal(size=variables)
    c = -(G.conj().T @ vector(True)).real - A.T @ rng.normal(size=equalities)
    return {
        "c": c,
        "G": G,
        "h": G @ x + vector(True),
        "dims": {"l": 2, "q": [3, 1], "s": list(orders)},
        "A": A,
        "b": A @ x,
    }


problems = st.builds(random_problem, seeds, st.booleans(), st.integers(0, 2))


def stock_solution(problem, **keywords):
    """Stock conelp on the unconverted problem, with Hermitian blocks embedded densely."""
    dims, data = problem["dims"], np.column_stack([problem["G"], problem["h"]])
    at = dims["l"] + sum(dims["q"])
    parts, orders = [data[:at].real], []
    for n in dims["s"]:
        matrices = [column.reshape(n, n, order="F") for column in data[at : at + n * n].T]
        if any(m.imag.any() for m in matrices):
            matrices = [np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in matrices]
        parts.append(np.column_stack([m.real.ravel(order="F") for m in matrices]))
        orders.append(len(matrices[0]))
        at += n * n
    real = np.vstack(parts)
    c, G, h = (cvxopt.matrix(part.T.tolist()) for part in (problem["c"], real[:, :-1], real[:, -1]))
    if len(problem.get("b", ())):
        keywords |= {"A": cvxopt.matrix(problem["A"].T.tolist()), "b": cvxopt.matrix(problem["b"].tolist())}
    return cvxopt.solvers.conelp(c, G, h, {**dims, "s": orders}, **keywords)


def stock_value(problem):
    result = stock_solution(problem)
    assert result["status"] == "optimal"
    return result["primal objective"]


def ring_laplacian(n, seed=0):
    """Of a weighted ring with chords to the third neighbours."""
    i = np.tile(np.arange(n), 2)
    j = (i + np.repeat([1, 4], n)) % n
    weights = sp.csc_array((np.random.default_rng(seed).uniform(0.5, 1.5, 2 * n), (i, j)), shape=(n, n))
    weights = weights + weights.T
    return sp.csc_array(sp.diags_array(weights.sum(axis=0)) - weights)


def diagonal_problem(C):
    """Dense conelp arguments whose dual is: minimize tr(C X) with a unit diagonal."""
    n = len(C)
    G = np.zeros((n * n, n))
    G[np.arange(n) * (n + 1), np.arange(n)] = -1
    return {"c": np.ones(n), "G": G, "h": C.ravel(order="F"), "dims": {"l": 0, "q": [], "s": [n]}}
