"""Bounds that stand for infinity change nothing, and those that bind are found however slight the slope to them."""

from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import csdrcore as csdr
from benchmarks.answers.changes import Rescaling
from benchmarks.answers.questions import RIGHT, WRONG, ask, question
from csdrcore.interop.cvxpy import Solver


def decay(kept, steps, cap, is_conic):
    x, u = cp.Variable(steps + 1), cp.Variable(steps)
    budget = [cp.norm(u) <= 1] if is_conic else [u >= 0, cp.sum(u) <= 1]
    problem = cp.Problem(cp.Maximize(x[steps]), [x[1:] == kept * x[:-1] + u, *budget, x[0] >= 0, x[0] <= cap])
    return problem, cap * kept**steps + (np.linalg.norm(kept ** np.arange(steps)) if is_conic else 1)


@pytest.mark.parametrize("is_conic", [False, True])
@pytest.mark.parametrize(
    ("kept", "steps", "cap"), [(0.9, 170, 1e9), (0.9, 180, 1e6), (0.9, 120, 1e9), (0.5, 30, 1e9), (0.5, 100, 1e9)]
)
def test_a_loose_bound_at_the_start_of_a_decay_counts(kept, steps, cap, is_conic):
    problem, value = decay(kept, steps, cap, is_conic)
    assert (problem.solve(solver=Solver(threads=1)), problem.status) == (pytest.approx(value, rel=1e-6), "optimal")


@pytest.mark.parametrize("is_conic", [False, True])
def test_a_slope_too_slight_to_follow_gets_no_wrong_value(is_conic):
    problem, value = decay(0.5, 45, 1e12, is_conic)
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.value in (None, pytest.approx(value, rel=1e-3))


def boxed(seed):
    asked, rng = question(seed), np.random.default_rng(seed)
    program, n = asked.program, len(asked.program.c)
    size = 10.0 ** rng.choice([4, 6, 9]) * max(1, np.abs(np.append(program.h, program.b)).max())
    G, h = np.vstack([np.eye(n), -np.eye(n), program.G]), np.append(np.full(2 * n, size), program.h)
    program = replace(program, G=G, h=h, dims=program.dims | {"l": program.dims["l"] + 2 * n})
    return replace(asked, program=program, posed=Rescaling(rng, program, 0), problem=None)


BOXED = [8, 226, 894, 936, 1361, 1556, 1598, 1940]


@pytest.mark.parametrize("seed", BOXED)
def test_a_wide_box_on_all_variables_changes_nothing(seed):
    assert ask(boxed(seed), threads=1) == (RIGHT, "")


@pytest.mark.parametrize("seed", BOXED)
def test_an_x_that_drifts_out_to_a_box_does_not_make_it_the_yardstick(seed):
    asked = boxed(seed)
    solution = csdr.solve(csdr.convert(csdr.ConeProgram(**vars(asked.program))), threads=1)  # which keeps all rows
    assert asked.grade(asked.answer._replace(status=solution.status, value=solution.objective))[0] != WRONG


@pytest.mark.parametrize("seed", range(8))
def test_nor_does_one_that_rounding_noise_leads_there(seed):
    asked = boxed(1361)
    last_digits = 1 + 2e-16 * np.random.default_rng(seed).integers(-2, 3, len(asked.program.c))
    program = csdr.ConeProgram(**vars(replace(asked.program, c=asked.program.c * last_digits)))
    solution = csdr.solve(csdr.convert(program), threads=1)
    assert asked.grade(asked.answer._replace(status=solution.status, value=solution.objective))[0] != WRONG


@pytest.mark.parametrize("is_block", [False, True])
@pytest.mark.parametrize(("cost", "box"), [(1e-5, 1e7), (1e-6, 1e9), (1e-8, 1e7), (1e-6, 1e12)])
def test_a_cheap_variable_keeps_its_sign_where_most_constants_are_a_box(cost, box, is_block):
    cheap, beside, y, z = (cp.Variable() for _ in range(4))
    sign = cp.bmat([[cheap, beside], [beside, cheap]]) >> 0 if is_block else cheap >= 0
    limits = [sign, cheap <= box, y <= box, y >= -box, y + z == 11, z <= 10, z >= -box]
    problem = cp.Problem(cp.Minimize(cost * cheap - y), limits)
    assert (problem.solve(solver=Solver(threads=1)), problem.status) == (pytest.approx(-box, rel=1e-6), "optimal")
    assert sign.violation() <= 1e-3


def test_a_start_serves_whichever_bounds_are_left_out():
    def program(cap):
        return csdr.ConeProgram([-1.0, 1.0], [[1, 0], [0, -1], [1, -1]], [cap, -1.0, 1e7])

    solution = None
    for cap in (5.0, 1e9, 1e5, 5.0):
        solution = csdr.solve(program(cap), start=solution)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(max(1 - cap, -1e7), rel=1e-6))


@pytest.mark.parametrize("infinity", [1e8, 1e12, 1e20])
@pytest.mark.parametrize("is_ball", [False, True])
def test_an_x_far_out_hides_no_contradiction(infinity, is_ball):
    t = cp.Variable(3)
    room = [cp.norm(t) <= infinity] if is_ball else [t >= 0, t <= infinity]
    problem = cp.Problem(cp.Maximize(t[0]), [cp.diff(t) >= 1, t[2] <= t[0] + 1.9999, *room])
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status == "infeasible" or (is_ball and problem.status is None)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("penalty", [1e6, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_objective_beside_a_penalty_is_right_or_not_given(seed, penalty):
    returns, weights = 0.01 * np.random.default_rng(seed).normal(size=(250, 10)), cp.Variable(10, nonneg=True)
    variance = cp.quad_form(weights, np.cov(returns.T))
    expected = cp.Problem(cp.Minimize(1e5 * variance), [cp.sum(weights) == 1]).solve(solver=cp.CLARABEL) / 1e5
    problem = cp.Problem(cp.Minimize(variance + penalty * cp.abs(cp.sum(weights) - 1)))
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status in (None, "user_limit") or problem.value == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("pull", "margin", "box"), [(9.81, 1e-8, 100), (980, 1e-7, 1000), (9.81, 1e-10, 1)])
def test_a_box_does_not_hide_a_margin(pull, margin, box):
    pendulum, P = np.array([[0, 1], [pull, -0.1]]), cp.Variable((2, 2), symmetric=True)
    decays = pendulum.T @ P + P @ pendulum << -margin * np.eye(2)
    problem = cp.Problem(cp.Minimize(0), [P >> margin * np.eye(2), decays, cp.abs(P) <= box])
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status in (None, "infeasible")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("steps", "box"), [(140, None), (160, None), (217, 1e10), (250, 1e12)])
def test_a_state_that_may_grow_is_not_said_to_need_control(steps, box):
    x, u = cp.Variable(steps + 1), cp.Variable(steps)
    constraints = [x[0] == 5, x[1:] == 1.1 * x[:-1] + u, cp.abs(u) <= 1] + [cp.abs(x) <= (box or 0)] * bool(box)
    problem = cp.Problem(cp.Minimize(1 + (cp.sum_squares(u) if box else cp.norm1(u))), constraints)
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.status in (None, "user_limit") or problem.value == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("box", [1e6, 1e9, 1e12])
def test_a_stable_state_keeps_its_answer_in_a_wide_box(box):
    x, u = cp.Variable(81), cp.Variable(80)
    constraints = [x[0] == 1, x[1:] == 0.6 * x[:-1] + u, cp.abs(u) <= 1, cp.abs(x) <= box]
    problem = cp.Problem(cp.Minimize(cp.square(x[80] - 5)), constraints)
    assert (problem.solve(solver=Solver(threads=1)), problem.status) == (pytest.approx(2.5**2, rel=1e-5), "optimal")


def test_a_doubt_that_no_iteration_is_left_for_is_not_called_optimal():
    problem, value = decay(0.9, 170, 1e9, False)
    program = csdr.convert(cvxpy_program(problem))  # which keeps all rows
    solutions = [csdr.solve(program, max_iterations=limit, threads=1) for limit in (*range(4, 24), 100)]
    assert any("loose bound" in solution.message for solution in solutions)
    assert solutions[-1].status == "optimal"
    assert all(each.objective == pytest.approx(-value, rel=1e-5) for each in solutions if each.status == "optimal")


def cvxpy_program(problem):
    data = problem.get_problem_data(cp.CLARABEL)[0]
    A, b, equalities = data["A"].tocsr(), data["b"], data["dims"].zero
    return csdr.ConeProgram(data["c"], A[equalities:], b[equalities:], None, A[:equalities], b[:equalities])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("power", "size"), [(2, 1e9), (2, 1e12), (3, 5e8), (5, 2e4), (5, 1e6), (8, 1e3)])
@pytest.mark.parametrize("has_room", [True, False])
def test_a_huge_power_is_no_proof_of_infeasibility(power, size, has_room):
    x = cp.Variable(2)
    limits = [x >= 0, cp.sum(x) == 2 * size] + [x <= 0.9 * size] * (not has_room)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.power(x, power)) / size**power), limits)
    with suppress(cp.SolverError):
        problem.solve(solver=Solver(threads=1))
    assert problem.value in ((None, pytest.approx(2, rel=1e-3)) if has_room else (np.inf,))
