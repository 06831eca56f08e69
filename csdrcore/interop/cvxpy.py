"""A solver for CVXPY: `problem.solve(solver=csdrcore.interop.cvxpy.Solver())`."""

import sys
import warnings
from contextlib import suppress
from functools import partial
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Indices, starts_of
from csdrcore.conversion.cone import Cone
from csdrcore.conversion.program import ConeProgram
from csdrcore.conversion.reformulation.rows import mirrored
from csdrcore.conversion.solution import Solution, Stop
from csdrcore.errors import CsdrWarning, InputError, import_extra
from csdrcore.solver.settings import SolveOptions
from csdrcore.solver.solve import solve_program

__all__ = ["Solver"]

_cvxpy = import_extra("cvxpy", "cvxpy")
_ConicSolver: Any = import_extra("cvxpy.reductions.solvers.conic_solvers.conic_solver", "cvxpy").ConicSolver
_utilities, _solutions, _solvers, _registry = (
    import_extra(f"cvxpy.reductions.{name}", "cvxpy")
    for name in ("solvers.utilities", "solution", "solvers.solver", "solvers.defines")
)
_CONES = {"ExpCone": "the exponential cone (ExpCone, for exp, log, entr and the like)"}
_STATUSES = {
    "optimal": _cvxpy.OPTIMAL,
    "inaccurate": _cvxpy.OPTIMAL_INACCURATE,
    "infeasible": _cvxpy.INFEASIBLE,
    "unbounded": _cvxpy.UNBOUNDED,
    "time_limit": _cvxpy.USER_LIMIT,
}
_TOLERANCE = 1e-7  # closer to what CVXPY's other interior-point solvers give


def _block_rows(data: dict[str, Any]) -> tuple[list[int], Indices]:
    """Each matrix's order, and CVXPY's row for each of theirs. It stores a stack with the matrices' index first."""
    constraints = data[_cvxpy.settings.PARAM_PROB].constr_map.get(_cvxpy.constraints.PSD, [])
    shapes = [constraint.args[0].shape for constraint in constraints]
    stacks = [np.arange(np.prod(shape)).reshape(shape[-1] ** 2, -1).T for shape in shapes]
    starts = starts_of(np.array([stack.size for stack in stacks], np.int64))
    rows = [start + stack.ravel() for start, stack in zip(starts, stacks, strict=False)]
    orders = [shape[-1] for shape, stack in zip(shapes, stacks, strict=True) for _ in stack]
    return orders, np.concatenate([np.zeros(0, np.int64), *rows])


def _program(data: dict[str, Any]) -> tuple[ConeProgram, Indices]:
    """And the place of each of its rows among CVXPY's inequalities, which hold for a matrix's symmetric part."""
    dims, A, b, (orders, in_blocks) = data["dims"], sp.csr_array(data["A"]), data["b"], _block_rows(data)
    sizes = {"l": dims.nonneg, "q": dims.soc, "s": orders}
    cone = Cone.from_dims(sizes)
    places = np.append(np.arange(cone.offsets[0]), cone.offsets[0] + in_blocks)
    # Only lower triangles are read, so the upper ones are left empty.
    own, other = np.arange(cone.size), mirrored(np.arange(cone.size), cone)
    is_lower = own <= other
    sources = dims.zero + np.column_stack([places[is_lower], places[other[is_lower]]]).ravel()
    mean = sp.csr_array((np.full(len(sources), 0.5), sources, starts_of(2 * is_lower)), shape=(cone.size, len(b)))
    G, h = mean @ A, mean @ b
    G.eliminate_zeros()
    # An infinite bound is no constraint: 0 <= 1 keeps its row, and gets the multiplier 0.
    absent = (np.arange(cone.size) < cone.linear) & (h == np.inf)
    if absent.any():
        G, h = sp.diags_array(1.0 - absent) @ G, np.where(absent, 1.0, h)
    return ConeProgram(data["c"], G, h, sizes, A[: dims.zero], b[: dims.zero]), places


class Solver(_ConicSolver):
    """Options of `csdrcore.solve` go here or to `problem.solve`.

    Afterwards, `problem.solver_stats.extra_stats` is the Solution, with its numbers of blocks and constraints.
    """

    SUPPORTED_CONSTRAINTS = [*_ConicSolver.SUPPORTED_CONSTRAINTS, _cvxpy.constraints.SOC, _cvxpy.constraints.PSD]

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        super().__init__()
        self._options = options

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps what it has compiled, and our last solution, only for an equal solver."""
        if not isinstance(other, Solver) or type(other) is not type(self):
            return NotImplemented
        ours, theirs = dict[str, Any](self._options), dict[str, Any](other._options)
        return ours.keys() == theirs.keys() and all(np.array_equal(ours[name], theirs[name]) for name in ours)

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "CSDRCORE"

    def import_solver(self) -> None:
        """CVXPY calls this to see whether the solver is installed, which it is."""

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY's own refusal would not say why."""
        if problem_form.is_mixed_integer():
            raise _cvxpy.SolverError(f"Solver '{self.name()}' does not support integer or boolean variables.")
        if super().can_solve(problem_form):
            return True
        cones = set(problem_form.cones(quad_obj=False))
        _solvers.expand_cones(cones, frozenset(self.SUPPORTED_CONSTRAINTS))
        names = sorted(_CONES.get(cone.__name__, cone.__name__) for cone in cones - set(self.SUPPORTED_CONSTRAINTS))
        raise _cvxpy.SolverError(
            f"Solver '{self.name()}' supports linear, second-order and semidefinite constraints, and this problem "
            f"needs {' and '.join(names)}."
        )

    def cite(self, data: Any) -> str:
        return (
            "@article{andersen2014, author={Andersen, M. S. and Hansson, A. and Vandenberghe, L.}, "
            "title={Reduced-Complexity Semidefinite Relaxations of Optimal Power Flow Problems}, "
            "journal={IEEE Transactions on Power Systems}, year={2014}}"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        """The objective's constant may cancel most of the rest, which must then have more digits."""
        data, inverse_data = super().apply(problem)
        return data | {_cvxpy.settings.OFFSET: float(inverse_data[_cvxpy.settings.OFFSET])}, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> dict[str, Any]:
        (program, places), cache = _program(data), {} if solver_cache is None else solver_cache
        options: dict[str, Any] = {"progress": bool(verbose), "tolerance": _TOLERANCE, **self._options, **solver_opts}
        options.pop("use_quad_obj", None)  # CVXPY's own, which it passes to every solver
        start, solved = options.pop("start", cache.get(self.name()) if warm_start else None), None
        constant = data.get(_cvxpy.settings.OFFSET, 0.0)
        solve = partial(
            solve_program, program, options=options, relaxes_either_side=True, completes=True, constant=constant
        )
        if start is not None:
            with suppress(InputError):  # new values of the parameters may have changed the pattern
                solved = solve(start)
        solution, outcome = solved or solve(None)
        cache[self.name()] = solution
        if verbose:
            print(f"csdrcore: {solution.status}" + f"; {solution.message}" * bool(solution.message), file=sys.stderr)
        z = outcome.checked.dense_z()
        return {"solution": solution, "stop": outcome.stop, "z": None if z is None else z[np.argsort(places)]}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        """The dual values are left out if partial coupling has left them without a completion."""
        ours: Solution = solution["solution"]
        is_cut_short = solution["stop"] is Stop.ITERATION_LIMIT and ours.status in ("failed", "inaccurate")
        status = _cvxpy.USER_LIMIT if is_cut_short and ours.objective is not None else _STATUSES.get(ours.status)
        if status is None:
            raise _cvxpy.SolverError(f"Solver '{self.name()}' failed: {ours.message}.")
        if ours.x is not None and ours.s is None:
            message = "a matrix variable has no completion under this coupling, so only its entries that are used hold"
            warnings.warn(message, CsdrWarning, stacklevel=2)
        names, duals = _cvxpy.settings, dict[int, Any]()
        for vector, kind in ((ours.y, self.EQ_CONSTR), (solution["z"], self.NEQ_CONSTR)):
            if solution["z"] is not None:
                duals |= _utilities.get_dual_values(vector, _utilities.extract_dual_value, inverse_data[kind])
        for constraint in inverse_data[self.NEQ_CONSTR] if duals else ():
            if isinstance(constraint, _cvxpy.constraints.PSD):  # CVXPY leaves a stack as it gets it
                duals[constraint.id] = np.reshape(duals[constraint.id], constraint.args[0].shape, order="F")
        attributes = {names.SOLVE_TIME: ours.seconds, names.NUM_ITERS: ours.iterations, names.EXTRA_STATS: ours}
        if ours.objective is None:
            return _solutions.Solution(
                status, np.inf if status == _cvxpy.INFEASIBLE else -np.inf, {}, duals, attributes
            )
        primal = {inverse_data[self.VAR_ID]: ours.x}
        return _solutions.Solution(status, ours.objective + inverse_data[names.OFFSET], primal, duals, attributes)


# CVXPY looks names up in this table. Its list of defaults stays as it is, so no other solve comes here.
_registry.SOLVER_MAP_CONIC.setdefault(Solver().name(), Solver())
