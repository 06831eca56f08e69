"""One problem gives one answer, however a CVXPY model spells it."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import diagonal_problem, random_adjacency, random_hermitian, ring_laplacian, seeds, stock_value

import csdrcore as csdr
from csdrcore.interop.cvxpy import Solver


def spelled(name, n):
    """A matrix, the constraint that makes it semidefinite, and the factor on that constraint's dual value."""
    S, U, H = cp.Variable((n, n), symmetric=True), cp.Variable((n, n)), cp.Variable((n, n), hermitian=True)
    x, shift = cp.Variable((n - 1, 1)), 0.3 * np.eye(n) + 0.1
    B = cp.bmat([[np.ones((1, 1)), x.T], [x, cp.Variable((n - 1, n - 1), symmetric=True)]])
    return {
        "symmetric": (S, S >> 0, 1),
        "plain": ((U + U.T) / 2, U >> 0, 1),
        "Hermitian": (cp.real(H), H >> 0, 1),
        "Shor": (B, B >> 0, 1),
        "shifted": (S - shift, 3 * S >> 3 * shift, 3),
        "negated": (shift - S, S << shift, 1),
    }[name]


SPELLINGS = ["symmetric", "plain", "Hermitian", "Shor", "shifted", "negated"]


@pytest.mark.parametrize("name", SPELLINGS)
@settings(max_examples=5)
@given(seeds, st.booleans())
def test_each_spelling_gives_the_same_solution_from_few_constraints(name, seed, beside_an_inequality):
    n = 24
    C = random_hermitian(np.random.default_rng(seed), random_adjacency(seed, n, 0.08), False)
    (X, cone, factor), y = spelled(name, n), cp.Variable(n)
    unit = cp.diag(X)[name == "Shor" :] == 1
    # The dual problem beside it has a block of the other kind, and the opposite value.
    other = [C + cp.diag(y) >> 0] if beside_an_inequality else [y == 0]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X)) + 2 * cp.sum(y)), [cone, unit, *other])
    least = -stock_value(diagonal_problem(C))
    assert problem.solve(solver=Solver()) == pytest.approx(-least if beside_an_inequality else least, rel=3e-6)
    assert problem.solver_stats.extra_stats.constraints < n * n / 3
    assert np.linalg.eigvalsh(X.value)[0] > -1e-5
    assert np.diag(X.value) == pytest.approx(np.ones(n), abs=1e-6)
    Z = factor * cone.dual_value
    assert np.linalg.eigvalsh(Z)[0] > -1e-6
    assert np.diag(Z - C)[name == "Shor" :] == pytest.approx(unit.dual_value, abs=1e-5)
    assert np.tril(Z - C, -1) == pytest.approx(0 * C, abs=1e-5)
    assert np.sum(Z * X.value) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("as_variable", [True, False])
def test_a_hermitian_model_has_the_cliques_of_the_cone_program(as_variable):
    n = 40
    C = random_hermitian(np.random.default_rng(0), ring_laplacian(n).toarray() != 0, True)
    direct = csdr.solve(csdr.ConeProgram(**diagonal_problem(C)), merge="none")
    H, y = cp.Variable((n, n), hermitian=True), cp.Variable(n)
    cone = H >> 0 if as_variable else C + cp.diag(y) >> 0
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [cone])
    if as_variable:
        problem = cp.Problem(cp.Maximize(-cp.real(cp.trace(C @ H))), [cone, cp.real(cp.diag(H)) == 1])
    assert problem.solve(solver=Solver(merge="none")) == pytest.approx(direct.objective, rel=2e-6)
    ours, X = problem.solver_stats.extra_stats, H.value if as_variable else cone.dual_value
    assert (ours.blocks, ours.consistency_constraints) == (direct.blocks, direct.consistency_constraints)
    assert -np.trace(C @ X).real == pytest.approx(direct.objective, rel=2e-6)
    assert np.linalg.eigvalsh(X)[0] > -1e-5


def test_a_loose_shift_costs_no_digits():
    n, L = 20, ring_laplacian(20).toarray()
    X = cp.Variable((n, n), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(L @ X)), [X << 1e7 * np.eye(n), cp.diag(X) == 1, X[L < 0] <= 2])
    assert problem.solve(solver=Solver()) == pytest.approx(np.trace(L) + 2 * L[L < 0].sum(), rel=1e-5)


@pytest.mark.parametrize("beside_an_inequality", [False, True])
def test_rays_belong_to_the_model_as_it_was_given(beside_an_inequality):
    X, y, L = cp.Variable((15, 15), symmetric=True), cp.Variable(15), ring_laplacian(15).toarray()
    other = [X >> 0] + [cp.diag(y) >> L] * beside_an_inequality
    unit, large = cp.diag(X) == 1, X[0, 1] >= 2
    infeasible = cp.Problem(cp.Minimize(0), [*other, unit, large])
    assert infeasible.solve(solver=Solver()) == np.inf
    assert 2 * large.dual_value > np.sum(unit.dual_value) > 0
    assert other[0].dual_value[0, :2] == pytest.approx([unit.dual_value[0], -large.dual_value / 2], rel=1e-5)
    assert cp.Problem(cp.Maximize(X[1, 2]), [*other, X[0, 0] == 1]).solve(solver=Solver()) == np.inf


def test_a_stack_of_matrices():
    C = np.random.default_rng(0).normal(size=(2, 3, 4, 4))
    C = C + C.swapaxes(2, 3)
    X = cp.Variable(C.shape, symmetric=True)
    cone, traces = X >> 0, [cp.trace(X[k]) == 1 for k in np.ndindex(2, 3)]
    problem, least = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [cone, *traces]), np.linalg.eigvalsh(C)[..., 0]
    assert problem.solve(solver=Solver(), canon_backend="SCIPY") == pytest.approx(least.sum(), rel=1e-6)
    assert np.linalg.eigvalsh(X.value).min() > -1e-7
    assert cone.dual_value == pytest.approx(C - least[..., None, None] * np.eye(4), abs=1e-5)


def max_cut(n, as_variable):
    L, X, y = ring_laplacian(n).toarray(), cp.Variable((n, n), PSD=True), cp.Variable(n)
    if as_variable:
        return cp.Problem(cp.Maximize(cp.trace(L @ X)), [cp.diag(X) == 1])
    return cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) >> L])


@pytest.mark.parametrize("options", [{"coupling": "band", "rho": 0, "merge": "none"}, {"relaxation": "soc"}])
def test_partial_coupling_returns_its_bound(options):
    exact, inequality = max_cut(21, False).solve(solver=Solver()), max_cut(21, False)
    bound = inequality.solve(solver=Solver(**options))
    assert bound > 1.001 * exact
    assert inequality.constraints[0].dual_value is None
    with pytest.warns(csdr.CsdrWarning, match="no completion"):
        assert max_cut(21, True).solve(solver=Solver(**options)) == pytest.approx(bound, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("limit", "word"), [({"max_iterations": 1}, "iteration limit"), ({"time_limit": 1e-9}, "time limit")]
)
def test_a_limit_is_a_user_limit(limit, word, capsys):
    problem = max_cut(12, True)
    problem.solve(solver=Solver(**limit), verbose=True)
    assert problem.status == cp.USER_LIMIT
    assert word in capsys.readouterr().err


def test_new_parameters_need_no_new_analysis(monkeypatch):
    X, scale = cp.Variable((20, 20), PSD=True), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(cp.trace(ring_laplacian(20) @ X)), [cp.diag(X) == scale])
    first, scale.value = problem.solve(solver=Solver()), 3.0
    monkeypatch.delattr("csdrcore.conversion.convert.choose_supernodes")
    monkeypatch.delattr("csdrcore.solver.kkt.reduced.analyse")
    assert problem.solve(solver=Solver()) == pytest.approx(3 * first, rel=1e-6)
