"""The checker, on vectors that are worked out by hand."""

import cvxopt
import numpy as np
import pytest
import scipy.sparse as sp
from support import random_problem, stock_solution

import csdrcore as csdr
from csdrcore.conversion.program import data_of
from csdrcore.conversion.vectors import Vectors, sorted_column
from csdrcore.solver.verdict.checker import Checker


def column(values):
    """NaN stands for an entry that is not stored."""
    if values is None:
        return None
    values = np.asarray(values).ravel() * 1.0
    return sorted_column(np.flatnonzero(~np.isnan(values)), values[~np.isnan(values)], len(values))


def ruling(arguments, x=None, y=(), z=None, s=None):
    program = csdr.ConeProgram(*arguments)
    checker, x = Checker(data_of(program)), None if x is None else np.array(x, float)
    vectors = Vectors(x, None if z is None else np.array(y, float), column(s), column(z))
    return checker.ray(vectors) if vectors.is_ray else checker.point(vectors, 1e-6)


# The least x0 + x1 with x0 >= 1, x1 >= 0 and x0 - x1 = 1.
CORNER = [1, 1], -np.eye(2), [-1, 0], None, [[1, -1]], [1]


@pytest.mark.parametrize(
    ("vectors", "flaw"),
    [
        ({}, None),
        ({"x": [2, 1]}, "gap"),
        ({"x": [1.1, -0.1]}, "x violates"),
        ({"z": [1, 2]}, "z misses"),
        ({"y": [2], "z": [3, -1]}, "z is outside"),
        ({"s": [1, 0]}, "slack"),
        ({"x": [np.nan, 0]}, ""),
    ],
)
def test_each_condition_of_optimality_is_tested(vectors, flaw):
    found = ruling(CORNER, **{"x": [1, 0], "y": [0], "z": [1, 1]} | vectors)
    assert found.status == ("optimal" if flaw is None else "failed")
    assert (flaw or "") in found.flaw


@pytest.mark.parametrize("size", [1e4, 1e9, 1e15, 1e30])
def test_a_huge_point_hides_no_violation(size):
    apart = [0, 0], [[-1, 1], [1, -1]], [-1, 0]
    assert ruling(apart, x=[size + 0.5, size], z=[0, 0]).status == "failed"


@pytest.mark.parametrize(("slope", "box"), [(4e-16, 1e9), (1e-12, 1e9), (1e-9, 1e9), (1e-9, 1e7), (1e-12, 1e12)])
def test_a_slight_slope_to_a_loose_bound_excuses_no_broken_row(slope, box):
    """The least u - slope * a with u >= 0, a <= box, and u = a - b = w = 0.5."""
    equalities = [[1, -1, 1, 0], [0, 1, -1, -1], [0, 0, 0, 1]], [0, 0, 0.5]
    arguments = [1, -slope, 0, 0], [[-1, 0, 0, 0], [0, 1, 0, 0]], [0, box], None, *equalities
    assert ruling(arguments, x=[0, box, box, 0.5], y=[0, 0, 0], z=[1, slope]).status == "failed"
    assert ruling(arguments, x=[0.5, box, box - 0.5, 0.5], y=[-1, -1, -1], z=[0, slope]).status == "optimal"


@pytest.mark.parametrize("size", [1, 1e9, 5e32])
def test_a_huge_ray_along_a_null_space_proves_nothing(size):
    ring = np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    equal = np.zeros(3), np.zeros((0, 3)), [], None, np.vstack([ring, [1, 0, 0]]), [0, 0, 0, 1]
    assert ruling(equal, y=[size, size, size, -1], z=[]).status == "failed"
    cycle = [0, 0, 0, -1], np.column_stack([ring, np.ones(3)]), [1, 2, 3]
    assert ruling(cycle, x=[size, size, size, 1]).status == "failed"


@pytest.mark.parametrize(("constant", "status"), [(-5e-17, "failed"), (-1e-6, "infeasible")])
def test_a_ray_must_gain_more_than_rounding(constant, status):
    assert ruling(([0, 0], [[-1, 0], [0, -1], [0, 1]], [-1, 0, constant]), z=[0, 1, 1]).status == status


def test_a_ray_must_lie_in_its_cone():
    assert ruling(([0], [[1], [1]], [1, 2]), z=[1, -1]).status == "failed"
    assert ruling(([-1], [[-1], [-2]], [1, 0], {"q": [2]}), x=[1]).status == "failed"
    assert ruling(([-1], [[-2], [-1]], [1, 0], {"q": [2]}), x=[1]).status == "unbounded"


@pytest.mark.parametrize("order", [3, 50, 200])
@pytest.mark.parametrize(("beside", "status"), [(0.5, "optimal"), (0.72, "failed"), (0.72j, "failed")])
def test_a_block_is_tested_by_its_eigenvalues(order, beside, status):
    """Every submatrix of order 2 is definite."""
    matrix = sp.eye_array(order) + beside * sp.eye_array(order, k=-1)
    arguments = [], np.zeros((order**2, 0)), matrix.T.reshape((order**2, 1)), {"s": [order]}
    assert ruling(arguments, x=[], z=np.zeros(order**2)).status == status


@pytest.mark.parametrize(("corner", "status"), [(np.nan, "optimal"), (0.81, "optimal"), (0.0, "failed")])
def test_a_partial_z_needs_a_completion(corner, status):
    z = [[1, 0.9, corner], [0.9, 1, 0.9], [corner, 0.9, 1]]
    arguments = np.ones(3), -np.eye(9)[:, ::4], np.zeros(9), {"s": [3]}
    assert ruling(arguments, x=np.zeros(3), z=z).status == status


@pytest.mark.parametrize("is_complex", [False, True])
def test_recover_takes_no_status_on_trust(is_complex):
    problem = random_problem(3, is_complex, 1)
    converted = csdr.convert(csdr.ConeProgram(**problem), merge="none")
    result = cvxopt.solvers.conelp(**converted.to_cvxopt())
    solution = converted.recover(result)
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(stock_solution(problem)["primal objective"]),
    )
    assert converted.recover(result | {"x": 1.5 * result["x"]}).status == "failed"
    assert converted.recover(result | {"status": "primal infeasible", "x": None, "s": None}).status == "failed"
