from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from support import diagonal_problem, ring_laplacian, stock_value

import csdrcore as csdr


def unit_moduli(n):
    return [(sp.coo_array(([1.0], ([k], [k])), shape=(n, n)), 1.0) for k in range(n)]


def test_max_cut_agrees_with_a_dense_solve_and_bounds_every_cut():
    C = -ring_laplacian(14) / 4
    result = csdr.qcqp.solve(C, equalities=unit_moduli(14), merge="none")
    signs = np.array(list(product([-1, 1], repeat=14)))
    best = np.einsum("ki,ij,kj->k", signs, C.toarray(), signs).min()
    assert result.objective == pytest.approx(-stock_value(diagonal_problem(C.toarray())), rel=2e-6)
    assert result.objective - 1e-4 < result.lower_bound <= best <= result.cost + 1e-5
    assert result.x.dtype == float
    assert result.violation < 1e-5
    assert (
        csdr.qcqp.solve(C, equalities=unit_moduli(14), merge="none", coupling="band", rho=0).objective
        < result.objective
    )


@pytest.mark.parametrize("options", [{}, {"coupling": "band", "rho": 1}, {"coupling": "arrow", "rho": 1}])
def test_phase_synchronisation_recovers_the_phases(options):
    rng, n = np.random.default_rng(0), 20
    truth = np.exp(2j * np.pi * rng.random(n))
    noisy = np.tril(
        (ring_laplacian(n).toarray() < 0) * np.outer(truth, truth.conj()) * np.exp(0.01j * rng.normal(size=(n, n)))
    )
    C = -(noisy + noisy.conj().T)
    result = csdr.qcqp.solve(sp.csr_array(C), equalities=unit_moduli(n), merge="none", **options)
    assert result.objective == pytest.approx(-stock_value(diagonal_problem(C)), rel=1e-4 if options else 2e-6)
    assert result.x / result.x[0] == pytest.approx(truth / truth[0], abs=0.05)
    assert options or result.eigenvalue_ratio > 1e4


def test_linear_terms_and_inequalities():
    # The point of the unit ball nearest to p, from |x|^2 - 2 Re(p^H x).
    p = np.array([3j, 4])
    result = csdr.qcqp.solve((np.eye(2), -2 * p), inequalities=[(np.eye(2), 1.0), (np.zeros((2, 2)), [0, 1], 5.0)])
    assert result.x == pytest.approx(p / 5, abs=1e-3)
    assert [result.lower_bound, result.objective, result.cost] == pytest.approx([-9] * 3, abs=1e-4)


def test_statuses_are_those_of_the_users_problem():
    assert csdr.qcqp.solve(np.eye(2), inequalities=[(np.eye(2), -1.0)]).status == "infeasible"
    assert csdr.qcqp.solve(-np.eye(2), inequalities=[(-np.eye(2), -1.0)]).status == "unbounded"


@pytest.mark.parametrize(
    "bad", [np.eye(2), (np.eye(3), 1), (np.triu(np.ones((2, 2))), 1), (np.eye(2), [1], 1), (np.eye(2), np.nan)]
)
def test_a_bad_constraint_is_named(bad):
    with pytest.raises(csdr.CsdrError, match=r"equalities\[1\]"):
        csdr.qcqp.solve(np.eye(2), equalities=[(np.eye(2), 1), bad])


@pytest.mark.parametrize("unit", [1.0, 1e3])
def test_a_convex_problem_gets_its_optimum_though_the_relaxation_has_a_higher_rank(unit):
    none, eye = np.zeros((2, 2)), np.eye(2)
    limits = [(none, eye[0], unit), (none, eye[1], 2 * unit), (eye, 25 * unit**2)]
    result = csdr.qcqp.solve((none, -np.ones(2)), inequalities=limits)
    assert result.x == pytest.approx([unit, 2 * unit], rel=1e-5)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-3, -1), (-2, 5)])
def test_a_box_written_with_linear_terms_gives_a_certified_bound(low, high):
    rng, n = np.random.default_rng(0), 8
    W, b, units = np.triu(rng.normal(size=(n, n)), 1), rng.normal(size=n), np.eye(n)
    box = [(np.diag(unit), -(low + high) * unit, -low * high) for unit in units]
    result = csdr.qcqp.solve((W + W.T, b), inequalities=box)
    corners = np.array(list(product((low, high), repeat=n)))
    assert result.objective - 1e-4 * abs(result.objective) < result.lower_bound
    assert result.lower_bound <= (2 * np.einsum("ki,ij,kj->k", corners, W, corners) + corners @ b).min()


@pytest.mark.parametrize("radius", [3e-4, 1.0])
@pytest.mark.parametrize("idle", [1e6, 1e12, 1e20])
def test_an_idle_limit_changes_nothing(radius, idle):
    Q = np.diag([2.0, -1.0, 3.0])  # the least is at x = (0, -radius, 0)
    limits = [(np.eye(3), radius**2), (np.diag([1.0, 0, 0]), idle)]
    result = csdr.qcqp.solve((Q, [0, radius, 0]), inequalities=limits)
    assert result.status == "optimal"
    assert [result.objective, result.lower_bound, result.cost] == pytest.approx([-2 * radius**2] * 3, rel=1e-5)


def test_a_far_limit_that_binds_is_kept():
    result = csdr.qcqp.solve(-np.eye(2), inequalities=[(np.diag([1.0, 0]), 1.0), (np.diag([0, 1.0]), 1e6)])
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e6 - 1, rel=1e-6))


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_both_attempts_share_the_iterations(limit):
    limits = [(np.eye(2), 1.0), (np.diag([1.0, 0]), 1e9)]
    result = csdr.qcqp.solve(np.diag([2.0, -1.0]), inequalities=limits, max_iterations=limit)
    assert (result.iterations, result.lower_bound <= -1) == (limit, True)
