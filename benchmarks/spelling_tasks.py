"""The max-cut relaxation of a ring, as CVXPY's users write it. The case is the order."""

from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.job import Job, Record, Timed
from csdrcore.interop.cvxpy import Solver


def _problem(form: str, n: int) -> cp.Problem:
    ring = np.roll(np.eye(n), 1, axis=0)
    L = 2 * np.eye(n) - ring - ring.T
    P, S, H = cp.Variable((n, n), PSD=True), cp.Variable((n, n), symmetric=True), cp.Variable((n, n), hermitian=True)
    x, Y, U = cp.Variable((n - 1, 1)), cp.Variable((n - 1, n - 1), symmetric=True), cp.Variable((n, n))
    bordered, y = cp.bmat([[np.ones((1, 1)), x.T], [x, Y]]), cp.Variable(n)
    X, cones = {
        "PSD=True": (P, []),
        "Hermitian": (cp.real(H), [H >> 0]),
        "Shor's block": (bordered, [bordered >> 0]),
        "with a margin": (S, [S >> 1e-8 * np.eye(n)]),
        "plain": (U, [U >> 0]),
        "beside an inequality": (P, [cp.diag(y) - L / 4 >> 0]),
    }[form]
    value = cp.sum(cp.multiply(L, X)) / 4 - (cp.sum(y) - n if form == "beside an inequality" else 0)
    return cp.Problem(cp.Maximize(value), [*cones, cp.diag(X) == 1])


def spelling(job: Job, options: dict[str, Any]) -> Timed:
    """CVXPY's own compilation is not timed."""
    solver = Solver(threads=job.threads)
    problem = _problem(job.label, int(job.case))
    data, chain, _ = problem.get_problem_data(solver)

    def timed() -> Record:
        chain.solve_via_data(problem, data, warm_start=False)
        return {}

    problem.solve(solver=solver)
    return lambda: timed() | {"status": problem.status, "objective": problem.value}
