"""Chooses the method, and lets the converted solver take over where the low-rank one stalls."""

import math
from dataclasses import replace
from typing import NamedTuple

from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.factored import Factored
from csdrcore.conversion.solution import Outcome
from csdrcore.errors import InputError, MemoryLimitError
from csdrcore.solver.application import Application
from csdrcore.solver.forecast import forecast, is_too_small
from csdrcore.solver.low_rank.pace import UNLIMITED, Allowance
from csdrcore.solver.memory import decomposed, factored
from csdrcore.solver.run import Request, run_method


class LowRankPlan(NamedTuple):
    factored: Factored
    allowance: Allowance


def _needs_conversion(request: Request) -> str | None:
    """What the caller asked for that only a converted program has."""
    if request.conversion is None:
        return "a ConvertedProgram"
    if request.settings.factorization != "multifrontal":
        return f"factorization={request.settings.factorization!r}"
    return next((f"the option {name}" for name in request.conversion), None)


def low_rank_plan(application: Application, request: Request) -> LowRankPlan | None:
    """None if another method is to run."""
    solver, memory, obstacle = request.settings.solver, request.memory, _needs_conversion(request)
    data = application.spelling.data
    if solver == "low-rank":
        if obstacle is not None:
            raise InputError(f"solver='low-rank' converts nothing, so it cannot take {obstacle}")
    elif solver != "auto" or obstacle is not None or is_too_small(data, application.expected_rank):
        return None
    if not (len(data.cone.orders) and len(data.c)):
        return None
    if solver == "low-rank":
        return LowRankPlan(factored(application.spelling, memory), UNLIMITED)
    if memory is not None and isinstance(memory.representation, Decomposition) and not memory.options:
        return None  # the start is the converted solver's, and worth more than a change of method
    whole = factored(application.spelling, memory)
    expected = forecast(whole, application.expected_rank)
    return (
        LowRankPlan(whole, expected.allowance(request.settings.max_iterations)) if expected.favours_low_rank else None
    )


def solve_converted(application: Application, decomposition: Decomposition, request: Request) -> Outcome:
    solver = "conelp" if request.settings.solver == "conelp" else "native"
    return run_method(application, decomposition, request.with_solver(solver))


def _by_conversion(application: Application, request: Request) -> Outcome:
    decomposition = decomposed(application.spelling, request.conversion or {}, request.memory)
    return solve_converted(application, decomposition, request)


def _taken_over(application: Application, request: Request, whole: Factored, stalled: Outcome) -> Outcome:
    try:
        later = _by_conversion(application, request.with_solver("native", stalled.iterations))
    except MemoryLimitError as error:
        application.represent(whole)
        return replace(stalled, message=f"{stalled.message}; the converted solver could not take over: {error}")
    is_open = later.is_short or later.status == "time_limit"
    if not (is_open and (stalled.accuracy or math.inf) < (later.accuracy or math.inf)):
        return later.with_effort_of(stalled, later)
    application.represent(whole)
    if later.status == "time_limit":
        stalled = replace(stalled, status=later.status, stop=later.stop, message=later.message)
    return stalled.with_effort_of(stalled, later)


def solve_application(application: Application, request: Request) -> Outcome:
    """Afterwards, the application has the representation that the outcome's vectors belong to."""
    plan = low_rank_plan(application, request)
    if plan is None:
        return _by_conversion(application, request)
    outcome = run_method(application, plan.factored, request.with_solver("low-rank"), plan.allowance)
    is_final = request.settings.solver == "low-rank" or not outcome.is_short or outcome.stop.is_limit
    if is_final or outcome.iterations >= request.settings.max_iterations:
        return outcome
    return _taken_over(application, request, plan.factored, outcome)
