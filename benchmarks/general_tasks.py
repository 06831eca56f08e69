"""The tasks that time ordinary cone programs, which have nothing to decompose. The case is a name and a size."""

from typing import Any

import cvxopt
import numpy as np
import scipy.sparse as sp

import csdrcore as csdr
from benchmarks import peers
from benchmarks.job import Job, Record, Timed


def _budget(n: int) -> tuple[Any, ...]:
    pairs = (sp.eye_array(n) + sp.eye_array(n, k=1)).tocsr()[:-1]
    return -np.ones(n), sp.vstack([-sp.eye_array(n), pairs, np.ones((1, n))]), np.repeat([0, 1, n / 10], [n, n - 1, 1])


def _least_squares(n: int) -> tuple[Any, ...]:
    """The least |x - b|^2 with x >= 0, as CVXPY writes it: (1 + t, 1 - t, 2 (x - b)) lies in a cone."""
    G = sp.block_array([[-sp.eye_array(n), None], [None, np.array([[-1], [1]])], [-2 * sp.eye_array(n), None]])
    return (
        np.eye(1, n + 1, n),
        G,
        np.concatenate([np.zeros(n), [1, 1], -2 * (-1) ** np.arange(n)]),
        {"l": n, "q": [n + 2]},
    )


def _dense(n: int) -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    G, h, c = (
        cvxopt.matrix(part) for part in (rng.normal(size=(15 * n // 2, n)), rng.random(15 * n // 2), rng.normal(size=n))
    )
    return c, G, h


def general(job: Job, options: dict[str, Any]) -> Timed:
    """Each solver starts from the data in the types that it takes."""
    name, size = job.case.rsplit(" ", 1)
    arguments = {"budget LP": _budget, "least squares": _least_squares, "dense LP": _dense}[name](int(size))
    if options["solver"] == "clarabel":
        return peers.clarabel(
            csdr.convert(csdr.ConeProgram(*arguments)), 1e-7, job.threads, decompose=False, rescale=False
        )

    def timed() -> Record:
        if options["solver"] == "stock conelp":
            result = cvxopt.solvers.conelp(*arguments, options={"show_progress": False})
            return {
                "status": result["status"],
                "objective": result["primal objective"],
                "iterations": result["iterations"],
            }
        solution = csdr.solve(csdr.ConeProgram(*arguments), threads=job.threads)
        return {"status": solution.status, "objective": solution.objective, "iterations": solution.iterations}

    return timed
