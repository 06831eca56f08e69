"""The public functions that relax, solve and certify one case."""

import math
import time
from dataclasses import fields
from functools import partial
from typing import Any, Unpack

import numpy as np

from csdrcore.errors import InputError
from csdrcore.opf.bound.certificate import lower_bound, proves_infeasible
from csdrcore.opf.bound.flow_limits import fixed_limits, run_with_limits
from csdrcore.opf.bound.relaxation import RATINGS, RelaxedModel, build_relaxation
from csdrcore.opf.bound.run import Plan
from csdrcore.opf.files.reading import read_case
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point.assessment import assess
from csdrcore.opf.point.local import local_products, require_ipopt
from csdrcore.opf.relaxation import Relaxation
from csdrcore.opf.result import Bounds, PeriodsResult, Result
from csdrcore.opf.tables import OperatingPoint
from csdrcore.solver.settings import SolveOptions, split_options
from csdrcore.solver.solve import memory_of
from csdrcore.validation import real_vector
from csdrcore.workers import serial_blas

OPF_OPTIONS = ("preset", "objective", "flow_limits", "local", "start")


def relax(
    case: Any,
    *,
    preset: str | None = None,
    objective: str = "cost",
    flow_limits: str = "all",
    loads: Any = (1.0,),
    ramp: Any = None,
) -> Relaxation:
    """The unconverted semidefinite relaxation of a case. `loads` and `ramp` are those of `solve_periods`."""
    relaxed = relaxed_model(case, preset, objective, flow_limits, loads, ramp)
    return Relaxation(relaxed.program.public(), relaxed.offset)


def relaxed_model(
    case: Any, preset: str | None = None, objective: str = "cost", flow_limits: str = "all", loads: Any = (1.0,),
    ramp: Any = None,
) -> RelaxedModel:  # fmt: skip
    model = Problem.of(read_case(case), preset, objective, loads, ramp).model
    return build_relaxation(model, fixed_limits(model, flow_limits, local_products))


def _solve(
    problem: Problem, flow_limits: str, local: bool, start: Bounds | None, options: SolveOptions, started: float
) -> tuple[dict[str, Any], list[OperatingPoint]]:
    conversion, settings = split_options(options, OPF_OPTIONS)
    if not isinstance(local, bool | np.bool_):
        raise InputError(f"local must be True or False, not {local!r}")
    if local:
        require_ipopt()
    with serial_blas:
        at_local_solution = partial(local_products, seconds=settings.time_limit)
        run = run_with_limits(
            problem.model, flow_limits, at_local_solution, Plan(conversion, settings, started, memory_of(start, Bounds))
        )
        left = None if settings.time_limit is None else settings.time_limit - (time.perf_counter() - started)
        estimate = run.estimate()
        found, points = assess(problem, estimate, run.bound, local, left) if estimate else ({}, [])
    return {
        **run.converted.report(run.outcome, time.perf_counter() - started),
        **found,
        "objective": run.objective,
        "lower_bound": run.bound if math.isfinite(run.bound) else None,
        "multipliers": run.multipliers,
        "preset": problem.preset,
        "minimized": problem.model.objective,
        "flow_limits": int(run.limits[RATINGS].sum()),
        "warnings": problem.warnings,
        "case": problem.model.case,
    }, points


def solve(
    case: Any,
    *,
    preset: str | None = None,
    objective: str = "cost",
    flow_limits: str = "all",
    local: bool = False,
    start: Result | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Bound a case's optimal power flow from below, and recover and check an operating point.

    Args:
        case: A Case, or anything that `read_case` takes.
        preset: "paper" changes the data as Andersen, Hansson and Vandenberghe do.
        objective: "cost" in $/h, or "losses" in MW.
        flow_limits: "all", "lazy" (the same optimum), "active" (those that bind at a local solution) or "none".
        local: Also run IPOPT from the recovered point, for an upper bound.
        start: The result for a case with the same network, to start from and to take the analysis from.
        **options: Those of `csdrcore.solve`.
    """
    started = time.perf_counter()
    found, points = _solve(Problem.of(read_case(case), preset, objective), flow_limits, local, start, options, started)
    return Result(**found, **{field.name: getattr(point, field.name) for point in points for field in fields(point)})


def solve_periods(
    case: Any,
    loads: Any,
    *,
    ramp: Any = None,
    preset: str | None = None,
    objective: str = "cost",
    flow_limits: str = "all",
    local: bool = False,
    start: PeriodsResult | None = None,
    **options: Unpack[SolveOptions],
) -> PeriodsResult:
    """Like `solve`, for several periods that ramp limits tie together.

    Args:
        loads: One factor per period, or an array (periods, rows of case.bus) in MW, or complex in MW + j MVAr.
        ramp: The most that a generator may change between periods: one share of PMAX, or MW per row of case.gen.
    """
    started = time.perf_counter()
    found, points = _solve(
        Problem.of(read_case(case), preset, objective, loads, ramp), flow_limits, local, start, options, started
    )
    return PeriodsResult(**found, periods=tuple(points))


def certify(
    case: Any,
    multipliers: Any,
    *,
    preset: str | None = None,
    objective: str = "cost",
    loads: Any = (1.0,),
    ramp: Any = None,
) -> float:
    """The lower bound that these multipliers prove, without solving; infinity if they prove infeasibility.

    Any real vector of the right length gives a valid bound. The keywords say which problem it is for.
    """
    model = Problem.of(read_case(case), preset, objective, loads, ramp).model
    vector = real_vector(multipliers, "multipliers", model.rows["side"].stop)
    return math.inf if proves_infeasible(model, vector) else lower_bound(model, vector)
