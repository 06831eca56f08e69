"""A solver for CVXPY: `problem.solve(solver=csdrcore.interop.cvxpy.Solver())`."""

from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from csdrcore.conversion.cone import Cone
from csdrcore.conversion.program import ConeProgram, data_of
from csdrcore.errors import import_extra
from csdrcore.interop.conelp import dense_z
from csdrcore.interop.dualization import dualize
from csdrcore.solver.settings import SolveOptions
from csdrcore.solver.solve import solve

__all__ = ["Solver"]

_cvxpy = import_extra("cvxpy", "cvxpy")
_ConicSolver: Any = import_extra("cvxpy.reductions.solvers.conic_solvers.conic_solver", "cvxpy").ConicSolver
_STATUSES = {"optimal": _cvxpy.OPTIMAL, "inaccurate": _cvxpy.OPTIMAL_INACCURATE, "time_limit": _cvxpy.USER_LIMIT}
_TOLERANCE = 1e-7  # closer to what CVXPY's other interior-point solvers give
_RAYS = {"infeasible": (_cvxpy.INFEASIBLE, _cvxpy.UNBOUNDED), "unbounded": (_cvxpy.UNBOUNDED, _cvxpy.INFEASIBLE)}


def _program(data: dict[str, Any]) -> ConeProgram:
    """CVXPY's semidefinite constraint is on a matrix's symmetric part."""
    dims, A, b = data["dims"], sp.csr_array(data["A"]), data["b"]
    sizes = {"l": dims.nonneg, "q": dims.soc, "s": dims.psd}
    cone = Cone.from_dims(sizes)
    block, i, j = cone.block_entries()
    rows = dims.zero + np.arange(cone.size)
    mirrored = dims.zero + np.concatenate(
        [np.arange(cone.offsets[0]), cone.offsets[block] + j + i * cone.orders[block]]
    )
    G, h = (A[rows] + A[mirrored]) / 2, (b[rows] + b[mirrored]) / 2
    G.eliminate_zeros()
    # An infinite bound is no constraint: 0 <= 1 keeps its row, and gets the multiplier 0.
    absent = (np.arange(cone.size) < cone.linear) & (h == np.inf)
    if absent.any():
        G, h = sp.diags_array(1.0 - absent) @ G, np.where(absent, 1.0, h)
    return ConeProgram(data["c"], G, h, sizes, A[: dims.zero], b[: dims.zero])


class Solver(_ConicSolver):
    """Options of `csdrcore.solve` go here or to `problem.solve`.

    Afterwards, `problem.solver_stats.extra_stats` is the Solution, with its numbers of blocks and constraints.
    """

    SUPPORTED_CONSTRAINTS = [*_ConicSolver.SUPPORTED_CONSTRAINTS, _cvxpy.constraints.SOC, _cvxpy.constraints.PSD]

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        super().__init__()
        self._options = options

    def name(self) -> str:
        return "CSDRCORE"

    def import_solver(self) -> None:
        """CVXPY calls this to see whether the solver is installed, which it is."""

    def cite(self, data: Any) -> str:
        return (
            "@article{andersen2014, author={Andersen, M. S. and Hansson, A. and Vandenberghe, L.}, "
            "title={Reduced-Complexity Semidefinite Relaxations of Optimal Power Flow Problems}, "
            "journal={IEEE Transactions on Power Systems}, year={2014}}"
        )

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> dict[str, Any]:
        program = _program(data)
        turned = dualize(program)
        options: dict[str, Any] = {"progress": bool(verbose), "tolerance": _TOLERANCE, **self._options, **solver_opts}
        options.pop("use_quad_obj", None)  # CVXPY's own, which it passes to every solver
        solution = solve(turned.program if turned else program, **options)
        if solution.status in _RAYS:
            return {"status": _RAYS[solution.status][bool(turned)], "solution": solution}
        if solution.status not in _STATUSES or solution.x is None or solution.y is None or solution.s is None:
            return {"status": _cvxpy.SOLVER_ERROR, "solution": solution}
        x, y, z = solution.x, solution.y, dense_z(solution, data_of(program).cone)
        if turned:
            x, y, z = turned.original(x, y, solution.s.toarray().ravel(), z)
        found = {"value": float(program.c @ x), "primal": x, "eq_dual": y, "ineq_dual": z}
        return {"status": _STATUSES[solution.status], "solution": solution, **found}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        inverted, ours, names = super().invert(solution, inverse_data), solution["solution"], _cvxpy.settings
        inverted.attr.update(
            {names.SOLVE_TIME: ours.seconds, names.NUM_ITERS: ours.iterations, names.EXTRA_STATS: ours}
        )
        return inverted
