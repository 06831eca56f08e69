"""Ordinary models whose columns or equalities are nearly dependent, or whose units are far apart."""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp

import csdrcore as csdr
from csdrcore.interop.cvxpy import Solver

YEARS, UNIX_TIMES = 1990.0 + np.arange(30), 1.7e9 + 60.0 * np.arange(30)
READINGS = 5 + 2 * np.linspace(-1, 1, 30) + np.linspace(-1, 1, 30) ** 2 + 0.1 * np.sin(7 * np.arange(30))


def fit(times, degree, norm):
    coefficients = cp.Variable(degree + 1)
    return cp.Problem(cp.Minimize(cp.norm(np.vander(times, degree + 1) @ coefficients - READINGS, norm)))


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize(("times", "degree"), [(YEARS, 2), (UNIX_TIMES, 1)], ids=["years", "unix"])
def test_a_fit_does_not_depend_on_the_origin_of_time(times, degree, norm):
    centred = fit(np.linspace(-1, 1, len(times)), degree, norm).solve(solver="CLARABEL")
    assert fit(times, degree, norm).solve(solver=Solver()) == pytest.approx(centred, rel=1e-4)


def test_a_line_through_two_moments_is_feasible_and_bounded():
    line = cp.Variable(2)
    start, end = (line[0] * time + line[1] for time in UNIX_TIMES[[0, -1]])
    rise = cp.Problem(cp.Maximize(end - start), [start >= 0, start <= 1, end >= 2, end <= 3])
    assert rise.solve(solver=Solver()) == pytest.approx(3, rel=1e-4)


def test_a_mean_in_unix_time_binds():
    shares = cp.Variable(len(UNIX_TIMES), nonneg=True)
    problem = cp.Problem(cp.Maximize(shares[0]), [cp.sum(shares) == 1, UNIX_TIMES @ shares == UNIX_TIMES.mean()])
    assert problem.solve(solver=Solver()) == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("points", [50, 400])
def test_a_beam_gets_its_deflection_or_no_answer(points):
    """The fourth differences of a simply supported beam under a uniform load, whose middle sags by 5/384."""
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(points - 1, points - 1)) * points**2
    middle = np.eye(points - 1)[points // 2 - 1]
    solution = csdr.solve(csdr.ConeProgram(middle, -(second @ second), -np.ones(points - 1)))
    assert solution.status in ("optimal", "inaccurate", "failed")
    assert solution.status == "optimal" or points > 50
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(5 / 384, rel=1e-3)


def test_recover_does_not_take_a_runaway_point_for_optimal():
    converted = csdr.convert(csdr.ConeProgram([-0.05, 1], -np.eye(2), [0, 0]))
    point = {"x": [1.0, 0], "s": [1.0, 0], "y": [], "z": [0.0, 1], "status": "optimal", "dual infeasibility": 0.05}
    assert converted.recover(point).status == "failed"


@pytest.mark.parametrize("origin", [1.7e9, 1.7e12])
def test_a_schedule_in_unix_time_keeps_its_release_time(origin):
    starts = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(starts[3] - origin), [starts[0] >= origin, starts[1:] >= starts[:-1] + [1, 2, 3]])
    assert problem.solve(solver=Solver()) == pytest.approx(6, abs=1e-14 * origin)


def test_a_ray_without_a_feasible_point_is_not_called_unbounded():
    program = csdr.ConeProgram([-1.0, 1.0], [[-1, 0], [0, -1], [0, 1]], [0.0, -1.0, 2.0])
    whole = csdr.solve(program)
    assert whole.status == "unbounded"
    cut_short = [csdr.solve(program, max_iterations=count) for count in range(1, whole.iterations)]
    assert any("unbounded or infeasible" in solution.message for solution in cut_short)
    assert cut_short[0].status == "failed"


@pytest.mark.parametrize("seed", range(12))
def test_a_cycle_of_precedences_is_infeasible(seed):
    rng = np.random.default_rng(seed)
    starts = cp.Variable(3 + seed, nonneg=True)
    cycle = starts[np.roll(np.arange(starts.size), 1)] >= starts + rng.integers(1, 9, starts.size)
    problem = cp.Problem(cp.Minimize((seed % 3 - 1) * starts[0]), [cycle])
    problem.solve(solver=Solver())
    assert problem.status == "infeasible"


@pytest.mark.parametrize("demands", [[2, -3, 1], [2, -4, 1]])
def test_a_profitable_ring_is_unbounded(demands):
    flows, ring = cp.Variable(3, nonneg=True), np.eye(3) - np.roll(np.eye(3), 1, axis=0)
    problem = cp.Problem(cp.Minimize(np.array([1, -3, 1]) @ flows), [ring @ flows >= demands])
    problem.solve(solver=Solver())
    assert problem.status == "unbounded"


@pytest.mark.parametrize("margin", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_rounding_in_a_huge_lyapunov_matrix_does_not_pass_for_its_margin(margin):
    tanks, P = np.array([[-1.0, 1], [1, -1]]), cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(0), [tanks.T @ P + P @ tanks << -margin * np.eye(2), P >> np.eye(2)])
    with suppress(cp.SolverError):
        problem.solve(solver=Solver())
    assert problem.status in (None, "infeasible")


@pytest.mark.parametrize(("periods", "discount"), [(100, 0.8), (250, 0.9), (500, 0.95)])
@pytest.mark.parametrize("is_conic", [True, False])
@pytest.mark.parametrize("spread", [0, 1], ids=["even", "uneven"])
def test_tiny_late_costs_do_not_excuse_late_violations(periods, discount, is_conic, spread):
    eaten, left = cp.Variable(periods), cp.Variable(periods + 1)
    prices = 4.0 ** (spread * np.random.default_rng(0).uniform(-1, 1, periods))
    constraints = [left[0] == 100, left[1:] == left[:-1] - cp.multiply(prices, eaten), eaten >= 0, left >= 0]
    worth = discount ** np.arange(periods) @ (cp.sqrt(eaten) if is_conic else eaten)
    cp.Problem(cp.Maximize(worth), constraints).solve(solver=Solver(threads=1))
    assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-3


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("size", [1, 1e2, 1e3, 1e4])
def test_a_constant_that_cancels_the_objective_leaves_no_wrong_value(size):
    rng, weights = np.random.default_rng(0), cp.Variable(5)
    X = rng.normal(size=(50, 5))
    y = size * X @ rng.normal(size=5) + rng.normal(size=50)
    problem = cp.Problem(cp.Minimize(cp.quad_form(weights, X.T @ X) - 2 * (X.T @ y) @ weights + y @ y))
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status == "optimal" or size > 1e2
    accuracy = 1e-4 if problem.status == "optimal" else 1e-2
    assert problem.value in (None, pytest.approx(np.linalg.lstsq(X, y)[1][0], rel=accuracy))


@pytest.mark.parametrize(("norm", "bound"), [("inf", "sign"), (1, "sign"), (2, "ball"), ("inf", "box")])
def test_a_bound_that_holds_anyway_does_not_hide_a_trend(norm, bound):
    seconds, line = 0.1 * np.arange(100), cp.Variable(2)
    readings = 1000 + 0.3 * seconds + np.random.default_rng(0).normal(size=100)

    def misfit(origin):
        return cp.Minimize(cp.norm(line[0] * (origin + seconds) + line[1] - readings, norm))

    expected = cp.Problem(misfit(0)).solve(solver=cp.CLARABEL)
    bounds = {"sign": line[0] >= 0, "ball": cp.norm(line) <= 1e10, "box": cp.abs(line) <= 1e10}
    problem = cp.Problem(misfit(1.7e9), [bounds[bound]])
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status in (None, "user_limit") or problem.value == pytest.approx(expected, rel=1e-3)


def resonator(hertz, damping, most=None):
    """The bounded-real lemma in SI units, and the peak gain that it should find."""
    w, P, gain, zero = 2 * np.pi * hertz, cp.Variable((2, 2), symmetric=True), cp.Variable((1, 1)), np.zeros((1, 1))
    A, B, C = np.array([[0, 1], [-(w**2), -2 * damping * w]]), np.array([[0], [w**2]]), np.array([[1.0, 0]])
    lemma = cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gain, zero], [C, zero, -gain]])
    problem = cp.Problem(cp.Minimize(gain), [P >> 0, lemma << 0] + ([] if most is None else [gain <= most]))
    return problem, 1 / (2 * damping * np.sqrt(1 - damping**2))


@pytest.mark.parametrize("hertz", [1, 2e4, 1e5, 1e7])
@pytest.mark.parametrize("damping", [0.002, 0.05])
def test_a_fast_resonance_in_si_units_is_seen(hertz, damping):
    (problem, peak), (capped, _) = resonator(hertz, damping), resonator(hertz, damping, most=2)
    assert (problem.solve(solver=Solver(threads=1)), problem.status) == (pytest.approx(peak, rel=1e-4), "optimal")
    assert capped.solve(solver=Solver(threads=1)) == np.inf


def test_a_tiny_diagonal_is_measured_by_its_own_coefficients(monkeypatch):
    """Where the units stay poor, the checker is all that is left."""
    monkeypatch.setattr("csdrcore.conversion.units._CLOSE_FIT", 0.0)
    problem, peak = resonator(1e5, 0.05)
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.value in (None, pytest.approx(peak, rel=1e-2))


@pytest.mark.parametrize("corner", [3e5, 3e6])
def test_the_ones_of_a_companion_matrix_are_no_noise(corner):
    A, B, C, _ = scipy.signal.tf2ss(*scipy.signal.cheby1(5, 3, corner, analog=True))
    P, squared_gain = cp.Variable((5, 5), symmetric=True), cp.Variable((1, 1))
    lemma = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -squared_gain]])
    problem = cp.Problem(cp.Minimize(squared_gain), [P >> 0, lemma << 0])
    assert problem.solve(solver=Solver(threads=1)) == pytest.approx(1, rel=1e-4)
