"""A sample of the generated models in benchmarks/answers, and the models that once got wrong answers."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import csdrcore as csdr
from benchmarks.answers.changes import take_dual
from benchmarks.answers.programs import Answer, Program
from benchmarks.answers.questions import MODELS, RIGHT, STATUSES, WRONG, ask, question
from csdrcore.interop.cvxpy import Solver

ROUND = len(MODELS) * len(STATUSES)  # seeds that hold each model in each version
solvers = pytest.mark.parametrize("solver", ["native", "conelp"])
ZERO = 0.3 - (0.1 + 0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("solver", "rounds"), [("native", 4), ("conelp", 1)])
def test_no_generated_model_gets_a_wrong_answer(solver, rounds):
    questions = {seed: question(seed) for seed in range(rounds * ROUND)}
    grades = {seed: ask(asked, solver=solver, threads=1) for seed, asked in questions.items() if asked}
    assert {seed: reason for seed, (grade, reason) in grades.items() if grade == WRONG} == {}
    assert Counter(grade for grade, _ in grades.values())[RIGHT] >= 0.97 * len(questions)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_low_rank_method_gives_no_wrong_answer_where_it_is_forced():
    asked = [one for one in map(question, range(ROUND)) if one and one.posed.program.dims["s"]]
    grades = [ask(one, solver="low-rank", threads=1) for one in asked]
    assert [reason for grade, reason in grades if grade == WRONG] == []
    assert Counter(grade for grade, _ in grades)[RIGHT] >= len(asked) / 3


@pytest.mark.parametrize("seed", [336, 1344, 1764, 4709])
def test_noise_in_a_linear_programs_constants_asks_for_no_more_digits(seed):
    asked = question(seed)
    assert "add_noise" in asked.name
    assert ask(asked) == (RIGHT, "")


def test_the_grading_notices_a_wrong_status_value_or_dual(monkeypatch):
    asked = next(one for one in map(question, range(ROUND)) if one.problem is None and one.answer.value)
    assert ask(asked) == (RIGHT, "")
    for answer in (Answer("infeasible"), Answer("optimal", 1.001 * asked.answer.value)):
        assert ask(replace(asked, answer=answer))[0] == WRONG
    solution = csdr.solve(csdr.ConeProgram(**vars(asked.posed.program)))
    monkeypatch.setattr(csdr, "solve", lambda _: replace(solution, z=1.01 * solution.z))
    assert ask(asked)[0] == WRONG


def known_models():
    x, t, X = cp.Variable(3), cp.Variable(), cp.Variable((3, 3), symmetric=True)
    turn, saddle, P = [1, 2, 0], np.array([[0.0, 1], [2, -1]]), cp.Variable((2, 2), symmetric=True)
    chain = np.tile([0.1, 0.2, 0.7], (3, 1))
    return {
        "ring": (cp.sum(x), [x == x[turn], x[0] == 1, x >= 0], 3),
        "stationary": (x[0], [chain.T @ x == x, cp.sum(x) == 1, x >= 0], 0.1),
        "summed to noise": (-x[0], [chain.T @ x == x, cp.sum(chain.T @ x - x) == 0, x >= 0], -np.inf),
        "circulant": (X[0, 1], [X >> 0, X[turn][:, turn] == X, X[0, 0] == 1], -0.5),
        "potentials": (-t, [x - x[turn] + t <= [1, 2, 3]], -2),
        "rounded zero": (cp.sum(x), [x >= 0, x[0] >= 1, x[1] + x[2] == ZERO], 1),
        "rounded zero alone": (cp.sum(x), [x >= 0, x[1] + x[2] == ZERO], 0),
        "pure state": (cp.sum(P), [P >> 0, cp.diag(P) == [1, ZERO]], 1),
        "saddle": (0, [P >> np.eye(2), saddle.T @ P + P @ saddle << -np.eye(2)], np.inf),
        "neither side": (-t, [t >= 0, x[0] >= 1, x[0] + x[1] <= 0, x[1] >= 0], np.inf),
        "nine digits": (cp.sum(x), [x[0] == 0.333333333, 3 * x[0] == 1, x >= 0], 1 / 3),
        "electrons": (x[0], [x[0] == 1.6e-19 * x[1], x[1] >= 1e20], 16),
    }


@solvers
@pytest.mark.parametrize("name", known_models())
def test_a_model_with_a_known_value(name, solver):
    cost, constraints, value = known_models()[name]
    assert cp.Problem(cp.Minimize(cost), constraints).solve(solver=Solver(solver=solver)) == pytest.approx(
        value, abs=1e-6
    )


@pytest.mark.parametrize("name", known_models())
def test_without_the_presolve_it_gets_that_value_or_none(name):
    cost, constraints, value = known_models()[name]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    rows = sum(one.shape[0] for one in constraints if isinstance(one, cp.constraints.PSD))
    try:
        found = problem.solve(solver=Solver(ordering=np.arange(rows)))
    except cp.SolverError:
        found = None
    assert found in (None, pytest.approx(value, abs=1e-5))


def test_a_rounded_zero_leaves_the_duals_alone():
    x = cp.Variable(2)
    floor, signs = x[0] >= 300.3 - (100.1 + 200.2), x >= 0
    cp.Problem(cp.Minimize(x[1]), [floor, signs, x[1] <= 50]).solve(solver=Solver())
    assert [floor.dual_value, *signs.dual_value] == pytest.approx([0, 0, 1], abs=1e-7)


def test_a_completed_matrix_is_semidefinite():
    n, rng = 40, np.random.default_rng(3)
    Q, X = np.triu(rng.random((n, n)) < 3 / n, 1) * rng.normal(size=(n, n)), cp.Variable((n + 1, n + 1), symmetric=True)
    cost = cp.sum(cp.multiply(Q, X[1:, 1:])) + rng.normal(size=n) @ X[0, 1:]
    problem = cp.Problem(cp.Minimize(cost), [X >> 0, X[0, 0] == 1, cp.diag(X)[1:] <= X[0, 1:]])
    problem.solve(solver=Solver())
    assert problem.solver_stats.extra_stats.blocks > 1
    assert np.linalg.eigvalsh(X.value)[0] > -1e-7


@pytest.mark.parametrize("seed", range(3))
def test_a_variable_that_only_long_rows_hold_keeps_its_digits(seed):
    rng, x, level = np.random.default_rng(seed), cp.Variable(600), cp.Variable()
    rows, limits = rng.normal(size=(100, 600)) * (rng.random((100, 600)) < 0.25), rng.random(100)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - level), [rows @ x + level <= limits, level >= 0])
    expected = problem.solve(solver=cp.CLARABEL)
    assert (problem.solve(solver=Solver()), problem.status) == (pytest.approx(expected, rel=1e-6), "optimal")


@pytest.mark.parametrize("spelling", ["linear", "dual", "conic"])
def test_a_small_profit_along_a_thin_range_is_not_overlooked_beside_large_costs(spelling):
    unanswered = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        price, bought, margin = 10.0 ** rng.integers(1, 5), 10.0 ** rng.integers(-3, 1), rng.choice([0.99, 1.001, 1.1])
        total, stock = 10.0 ** rng.integers(3, 10), np.array([rng.integers(2), 0, 0, -1, 1, -1.0])
        c = np.array([2 * price, price, 1.5 * price, -margin * bought, bought, 0])
        G, h, cones = np.vstack([-np.eye(6), stock, -stock]), np.eye(8)[7], []
        if spelling == "conic":
            G, h, cones = np.vstack([G, np.zeros(6), np.eye(6)[:3]]), np.append(h, [0.8 * total, 0, 0, 0]), [4]
        program = Program(c, G, h, {"l": 8, "q": cones, "s": []}, np.array([[1.0, 1, 1, 0, 0, 0]]), np.array([total]))
        answer = Answer("unbounded") if margin > 1 else Answer("optimal", 0.0)
        if spelling == "dual":
            program, answer = take_dual(rng, program, answer)
        status = csdr.solve(csdr.ConeProgram(**vars(program)), threads=1).status
        assert status in (answer.status, "failed")
        unanswered += status == "failed"
    assert unanswered <= 2


def test_the_low_rank_method_notices_multipliers_that_run_away():
    asked = question(1716)
    assert asked.answer.status == "infeasible"
    assert ask(asked, solver="low-rank")[0] != WRONG


@pytest.mark.parametrize(
    ("costs", "supply", "demand", "value", "statuses"),
    [
        ([[1e8, 8, 7, 9, 8], [8, 4, 5, 4, 5], [8, 9, 5, 1, 7]], [7, 3, 2], [1, 0, 5, 2, 4], 71, ["optimal"]),
        (
            [[6, 1, 8, 7], [4, 9, 4, 3], [1, 8, 8, 1], [1e9, 4, 5, 2], [3, 1, 9, 4], [1e9, 7, 1e9, 1e9]],
            [29, 1, 1374, 5, 39, 74], [85, 665, 208, 564], 7059, ["optimal", "inaccurate", "failed"],
        ),
    ],
)  # fmt: skip
def test_the_penalty_of_a_forbidden_route_is_no_yardstick(costs, supply, demand, value, statuses):
    m, n = np.shape(costs)
    G, h = np.vstack([np.kron(np.eye(m), np.ones(n)), -np.eye(m * n)]), np.append(supply, np.zeros(m * n))
    solution = csdr.solve(csdr.ConeProgram(np.ravel(costs), G, h, None, np.tile(np.eye(n), m), demand), threads=1)
    assert solution.status in statuses
    assert solution.status != "optimal" or solution.objective == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("rates", [[1, 700, 0.003, 4, 0.2, 60, 0.01], [0.06, 80, 0.004, 4, 20, 0.01, 0.002, 0.04]])
def test_units_do_not_drift_along_a_stiff_chain(rates):
    A, B = np.diag(rates[:-1], -1) - np.diag(rates), np.eye(len(rates))[:, :1]
    X = cp.Variable(A.shape, symmetric=True)
    problem = cp.Problem(cp.Minimize(X[-1, -1]), [A @ X + X @ A.T + B @ B.T << 0, X >> 0])
    expected = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)[-1, -1]
    assert problem.solve(solver=Solver()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("kept", "steps"), [(0.5, 21), (0.95, 224)])
def test_an_unbounded_decay_gets_no_value(kept, steps):
    x, u = cp.Variable(steps + 1), cp.Variable(steps)
    problem = cp.Problem(cp.Maximize(x[steps]), [x[1:] == kept * x[:-1] + u, x[0] >= 0, cp.norm1(u) <= 1])
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status in (None, "unbounded")
