"""The public functions that relax, solve, certify and check one case."""

import math
import time
from dataclasses import fields, replace
from typing import Any, Unpack

from csdrcore.common.blas import serial_blas
from csdrcore.common.choices import CUTS, OBJECTIVES
from csdrcore.common.validation import choice, real_vector
from csdrcore.errors import InputError
from csdrcore.opf.bound.conflict import conflict
from csdrcore.opf.bound.cuts import cuts_for
from csdrcore.opf.bound.flow_limits import fixed_limits
from csdrcore.opf.bound.proof import certified
from csdrcore.opf.bound.relaxation import RelaxedModel, build_relaxation
from csdrcore.opf.bound.run import Plan
from csdrcore.opf.files.reading import read_case
from csdrcore.opf.goal import Goal
from csdrcore.opf.model.loading import RATINGS
from csdrcore.opf.model.omissions import remarks_on_points
from csdrcore.opf.model.problem import Problem, warn
from csdrcore.opf.point.given import checked
from csdrcore.opf.point.local import local_products
from csdrcore.opf.point.roots import other_root
from csdrcore.opf.relaxation import Relaxation
from csdrcore.opf.result import Bounds, PeriodsResult, Result
from csdrcore.opf.rounds import Rounds
from csdrcore.opf.tables import Check, OperatingPoint
from csdrcore.solver.memory import Memory, memory_of
from csdrcore.solver.settings import SolveOptions, split_options

_TABLE_NAMES = {"bus": "buses", "gen": "generators", "branch": "branches", "dcline": "dclines"}
OPF_OPTIONS = ("preset", "objective", "rating", "flow_limits", "cuts", "gap", "local", "start")


def relax(
    case: Any,
    *,
    preset: str | None = None,
    objective: str = "cost",
    rating: str | None = None,
    flow_limits: str = "all",
    cuts: str = "none",
    loads: Any = (1.0,),
    ramp: Any = None,
) -> Relaxation:
    """The unconverted semidefinite relaxation of a case. `loads` and `ramp` are those of `solve_periods`."""
    relaxed = relaxed_model(case, preset, objective, flow_limits, cuts, loads, ramp, rating)
    return Relaxation(relaxed.program.public(), relaxed.offset)


def relaxed_model(
    case: Any, preset: str | None = None, objective: str = "cost", flow_limits: str = "all", cuts: str = "none",
    loads: Any = (1.0,), ramp: Any = None, rating: str | None = None,
) -> RelaxedModel:  # fmt: skip
    if choice(cuts, "cuts", CUTS) == "lazy":
        raise InputError("cuts='lazy' chooses its cuts while solving; here, use 'none' or 'all'")
    model = Problem.of(read_case(case), preset, objective, loads, ramp, rating).model
    limits = fixed_limits(model, flow_limits, local_products)
    return build_relaxation(model, limits, cuts_for(model, limits) if cuts == "all" else None)


def _memory_for(problem: Problem, start: Bounds | None) -> Memory | None:
    """Other costs, limits or outages may give the program another shape, and the start is then of no use."""
    memory = memory_of(start, Bounds)
    if start is None or memory is None:
        return None
    if len(start.case.bus) != len(problem.model.case.bus):
        counts = f"{len(start.case.bus)} buses, but this one has {len(problem.model.case.bus)}"
        raise InputError(f"start is the result for a network with {counts}")
    return replace(memory, is_lenient=True)


def _solve(
    problem: Problem, goal: Goal, start: Bounds | None, options: SolveOptions, started: float
) -> tuple[dict[str, Any], list[OperatingPoint]]:
    rounds = Rounds(problem, goal, Plan(*split_options(options, OPF_OPTIONS), started, _memory_for(problem, start)))
    with serial_blas():
        rounds.run()
        run = rounds.best
        found, points = (
            rounds.assessor.findings(rounds.estimate, run.bound, goal.is_met) if rounds.estimate else ({}, [])
        )
    elements = problem.model.case.origin.elements
    on_points = remarks_on_points(problem.model.case, points)
    on_points += other_root(problem.model, points) if "upper_bound" in found else ()
    warn(problem.model.case, on_points)
    return {
        **run.representation.report(run.outcome, time.perf_counter() - started),
        **found,
        "objective": run.objective,
        "lower_bound": run.bound if math.isfinite(run.bound) else None,
        "multipliers": run.multipliers,
        "rounds": tuple(rounds.logbook.rows),
        "preset": problem.preset,
        "minimized": problem.model.objective,
        "conflict": conflict(problem.model, run.multipliers) if run.bound == math.inf else (),
        "elements": {_TABLE_NAMES[name]: rows for name, rows in elements.items()} or None,
        "rating": problem.model.case.rating,
        "flow_limits": int(run.limits[RATINGS].sum()),
        "warnings": problem.warnings + on_points,
        "case": problem.model.case,
        "_target_gap": goal.gap,
    }, points


def solve(
    case: Any,
    *,
    preset: str | None = None,
    objective: str = "cost",
    rating: str | None = None,
    flow_limits: str = "all",
    cuts: str = "none",
    gap: float | None = None,
    local: bool = False,
    start: Result | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Bound a case's optimal power flow from below, and recover and check an operating point.

    Args:
        case: A Case, or anything that `read_case` takes.
        preset: "paper" changes the data as Andersen, Hansson and Vandenberghe do.
        objective: "cost" in $/h, or "losses" in MW.
        rating: What RATE_A limits: "apparent" power, "current" or "real" power. By default, what the source means.
        flow_limits: "all", "lazy" (the same optimum), "active" (those that bind at a local solution) or "none".
        cuts: "lazy" tightens the relaxation in rounds, with the cuts that are worth their cost, and "all" at once.
        gap: Use `local`, cuts and tightening, until (upper - lower) / upper is certified to be this small.
        local: Also run IPOPT from the recovered point, for an upper bound.
        start: The result for a case with the same network, to start from and to take the analysis from.
        **options: Those of `csdrcore.solve`.
    """
    started = time.perf_counter()
    source, memory = read_case(case), memory_of(start, Bounds)
    problem = Problem.of(source, preset, objective, rating=rating, shelf=None if memory is None else memory.shelf)
    found, points = _solve(problem, Goal.of(flow_limits, cuts, local, gap), start, options, started)
    return Result(**found, **{field.name: getattr(point, field.name) for point in points for field in fields(point)})


def solve_periods(
    case: Any,
    loads: Any,
    *,
    ramp: Any = None,
    preset: str | None = None,
    objective: str = "cost",
    rating: str | None = None,
    flow_limits: str = "all",
    cuts: str = "none",
    gap: float | None = None,
    local: bool = False,
    start: PeriodsResult | None = None,
    **options: Unpack[SolveOptions],
) -> PeriodsResult:
    """Like `solve`, for several periods that ramp limits tie together.

    Args:
        loads: One factor per period, or an array (periods, rows of case.bus) in MW, or complex in MW + j MVAr.
            A DataFrame's columns are labelled with bus numbers, or with the indices of net.bus, in any order.
            In a pandapower net, a factor leaves fixed generation, storage and wards as they are.
        ramp: The most that a generator may change between periods: one share of PMAX, or MW per row of case.gen.
            A share does not limit a generator whose PMAX is at most 0 or unlimited.
    """
    started = time.perf_counter()
    problem = Problem.of(read_case(case), preset, objective, loads, ramp, rating)
    found, points = _solve(problem, Goal.of(flow_limits, cuts, local, gap), start, options, started)
    return PeriodsResult(**found, periods=tuple(points))


def check(case: Any, *, objective: str = "cost", rating: str | None = None) -> Check:
    """Whether the operating point that a case or a net holds is feasible, where it is not, and what it costs.

    It solves nothing. The point is in VM, VA, PG, QG and the DC lines' flows, or in a net's result tables.
    """
    source = read_case(case)
    if not source.origin.holds_point:
        raise InputError(
            f"{source.name} holds no results, or none that fit its elements and switches: run runpp or runopp first"
        )
    lacks_costs = choice(objective, "objective", OBJECTIVES) == "cost" and source.gencost is None and len(source.gen)
    found = checked(Problem.of(source, None, "losses" if lacks_costs else objective, rating=rating))
    return replace(found, cost=None) if lacks_costs else found


def certify(
    case: Any,
    multipliers: Any,
    *,
    preset: str | None = None,
    objective: str = "cost",
    rating: str | None = None,
    loads: Any = (1.0,),
    ramp: Any = None,
) -> float:
    """The lower bound that these multipliers prove, without solving; infinity if they prove infeasibility.

    Any real vector that it accepts gives a valid bound. The keywords say which problem it is for.
    """
    model = Problem.of(read_case(case), preset, objective, loads, ramp, rating).model
    with serial_blas():
        return certified(model, real_vector(multipliers, "multipliers"))
