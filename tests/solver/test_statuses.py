"""No status is wrong, in whatever units a problem is written."""

from collections import Counter

import cvxpy as cp
import numpy as np
import planted
import pytest
import scipy.sparse as sp

import csdrcore as csdr
from csdrcore.interop.cvxpy import Solver

solvers = pytest.mark.parametrize("solver", ["native", "conelp"])


def least_eigenvalue(vector, sizes, dims):
    """Over all cones, each row measured by its entry of `sizes`."""
    at, sizes = dims["l"], sizes + 1e-300
    least = [*(vector[:at] / sizes[:at])]
    for n in dims["q"]:
        least.append((vector[at] - np.linalg.norm(vector[at + 1 : at + n])) / sizes[at : at + n].max())
        at += n
    for n in dims["s"]:
        scale = np.sqrt(sizes[at : at + n * n : n + 1])
        least.append(np.linalg.eigvalsh(vector[at : at + n * n].reshape(n, n) / scale / scale[:, None])[0])
        at += n * n
    return min(least)


def assert_proved(problem, solution):
    c, G, h, dims, A, b = (problem.arguments[name] for name in ("c", "G", "h", "dims", "A", "b"))
    x, y = solution.x, solution.y
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(problem.value, rel=1e-5, abs=1e-5)
        assert least_eigenvalue(h - G @ x, np.abs(h) + np.abs(G) @ np.abs(x) + (h == 0), dims) > -1e-5
    elif solution.status == "unbounded":
        assert c @ x == pytest.approx(-1)
        assert least_eigenvalue(-G @ x, np.abs(G) @ np.abs(x), dims) > -1e-5
        assert (np.abs(A @ x) <= 1e-6 * np.abs(A) @ np.abs(x)).all()
    else:
        z = solution.z.toarray().ravel()
        assert h @ z + b @ y == pytest.approx(-1)
        assert (np.abs(G.T @ z + A.T @ y) <= 1e-5 * (np.abs(G.T) @ np.abs(z) + np.abs(A.T) @ np.abs(y))).all()


@pytest.mark.parametrize(("solver", "count"), [("native", 40), ("conelp", 8)])
@pytest.mark.parametrize("status", planted.STATUSES)
def test_planted_answers_are_found_in_any_units(status, solver, count):
    found = Counter()
    for kind in planted.KINDS:
        for seed in range(count):
            problem = planted.planted(seed, kind, status)
            solution = csdr.solve(csdr.ConeProgram(**problem.arguments), solver=solver)
            found[solution.status] += 1
            assert solution.status in (status, "failed", *["inaccurate"] * (status == "optimal")), (kind, seed)
            if solution.status == status:
                assert_proved(problem, solution)
    assert found[status] >= 0.95 * found.total()


@pytest.mark.parametrize("family", [planted.h_infinity, planted.lasso, planted.predictive_control])
def test_what_clarabel_solves_ends_optimal(family):
    statuses = Counter()
    for seed in range(30):
        problem = family(cp, np.random.default_rng(seed))
        expected = problem.solve(solver=cp.CLARABEL)
        assert problem.solve(solver=Solver()) == pytest.approx(expected, rel=1e-5)
        statuses[problem.status] += 1
    assert statuses["optimal"] >= 27


@solvers
@pytest.mark.parametrize("size", [1e-6, 1e-8, 1e-30, 1e30])
def test_a_row_counts_however_small_it_is(size, solver):
    solution = csdr.solve(csdr.ConeProgram([-1.0], [[size], [1.0]], [size, 5.0]), solver=solver)
    assert (solution.status, solution.x[0]) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize(("margin", "bound"), [(1e-8, 1e3), (1e-6, 1e3), (1e-3, 1e6), (1e-10, 1e10)])
def test_an_unstable_system_has_no_lyapunov_function(margin, bound):
    A, identity, P = np.array([[0.1, 1], [-1, 0.1]]), np.eye(2), cp.Variable((2, 2), symmetric=True)
    constraints = [P >> margin * identity, A.T @ P + P @ A << -margin * identity, P << bound * identity]
    assert cp.Problem(cp.Minimize(0), constraints).solve(solver=Solver()) == np.inf


@solvers
@pytest.mark.parametrize("cost", [0, 1, -1])
@pytest.mark.parametrize(
    ("G", "h"),
    [
        ([[-1, 0], [1, -1], [0, 1], [0, -1], [1, 0]], [-1e-8, 0, 0, 1e3, 1e3]),
        ([[-1, 1], [1, -1], [1, 0], [-1, 0]], [-1, 0, 1e8, 0]),
    ],
    ids=["rows without constants", "terms that cancel"],
)
def test_a_loose_bound_hides_no_violation(G, h, cost, solver):
    status = csdr.solve(csdr.ConeProgram([cost, 0], G, h), solver=solver).status
    assert status == "infeasible" or (solver, status) == ("conelp", "failed")


@solvers
def test_contradictory_equalities_are_infeasible(solver):
    program = csdr.ConeProgram(np.ones(3), -np.eye(3), np.zeros(3), None, [[3, 2, 2], [6, 4, 4]], [1, 3])
    solution = csdr.solve(program, solver=solver)
    assert (solution.status, solution.y) == ("infeasible", pytest.approx([2, -1]))


def test_free_variables_that_nothing_holds_are_unbounded():
    X, u = cp.Variable((3, 3), PSD=True), cp.Variable(3)
    objective = cp.Minimize(7 * cp.trace(X) + 4 * X[0, 2] + u[0] - u[1] - u[2])
    assert cp.Problem(objective, [X[0, 2] - X[1, 1] + u[0] == 6, cp.trace(X) <= 9]).solve(solver=Solver()) == -np.inf


@pytest.mark.parametrize("least", [1e-5, 1e2, 1e5, 1e9])
def test_a_large_optimum_is_not_called_infeasible(least):
    t = cp.Variable()
    for problem in (
        cp.Problem(cp.Minimize(cp.square(t)), [t >= least]),
        cp.Problem(cp.Minimize(t), [t / least**2 >= 1, t >= 0]),
    ):
        assert (problem.solve(solver=Solver()), problem.status) == (pytest.approx(least**2, rel=1e-6, abs=0), "optimal")


def test_an_optimum_that_grows_along_a_chain_is_not_called_infeasible():
    n = 40
    growth = sp.eye_array(n) - 2 * sp.eye_array(n, k=-1)
    solution = csdr.solve(csdr.ConeProgram(np.eye(n)[-1], -growth, -np.eye(n)[0]))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(2.0 ** (n - 1)))
