"""Relaxes a QCQP, solves the relaxation, and recovers a vector."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from csdrcore.common.arrays import Flags, Numbers, Reals
from csdrcore.conversion.builder import Builder
from csdrcore.conversion.convert import ConversionOptions
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.reformulation.choice import Reformulation
from csdrcore.conversion.representation import Representation, SolvedZ
from csdrcore.conversion.solution import STATUS_OF_DUAL, Outcome, Report
from csdrcore.qcqp.bound import certified_bound
from csdrcore.qcqp.forms import Forms
from csdrcore.solver.application import Application
from csdrcore.solver.choice import solve_application
from csdrcore.solver.run import Request
from csdrcore.solver.settings import Settings, SolveOptions, split_options


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Report):
    """`objective` is the relaxation's value, and `lower_bound` its certified counterpart, if there is one.

    `cost` is the QCQP's objective at `x`, and `violation` the most by which `x` misses a constraint.
    """

    lower_bound: float | None = None
    eigenvalue_ratio: float | None = None
    cost: float | None = None
    violation: float | None = None
    x: Numbers | None = field(default=None, repr=False)


def _relaxation(forms: Forms) -> ProgramData:
    builder, in_cost = Builder(), forms.form == 0
    slacks = builder.nonnegative(np.ones(len(forms.limits) - forms.equalities))
    rows = builder.equalities(-forms.limits)
    builder.add(rows[forms.equalities :], slacks, 1.0)
    builder.add_matrix_cost(forms.first[in_cost], forms.second[in_cost], forms.values[in_cost])
    builder.add_matrices(
        rows[forms.form[~in_cost] - 1], forms.first[~in_cost], forms.second[~in_cost], forms.values[~in_cost]
    )
    return builder.program(forms.order)


def _solved(
    program: ProgramData, conversion: ConversionOptions, settings: Settings, started: float
) -> tuple[Representation, Outcome]:
    """The QCQP's matrix variable is conelp's z, so the two kinds of infeasibility change places."""
    with np.errstate(all="ignore"):
        spelling = Reformulation.none(program).without_noise()
    application = Application(spelling, sign=-1.0)
    outcome = solve_application(application, Request(conversion, settings, started))
    status = STATUS_OF_DUAL.get(outcome.status, outcome.status)
    return application.representation, replace(outcome, memory=None, status=status)


def _unbounded_if_feasible(with_ray: Outcome, feasibility: Outcome) -> Outcome:
    if feasibility.status in ("optimal", "inaccurate"):
        return with_ray
    return feasibility if feasibility.status == "infeasible" else with_ray.undecided(feasibility)


def _relaxed(
    forms: Forms, conversion: ConversionOptions, settings: Settings, started: float
) -> tuple[Representation, Outcome]:
    program = _relaxation(forms)
    converted, outcome = _solved(program, conversion, settings, started)
    if outcome.status == "unbounded":  # which it is only if it is feasible
        without_cost = replace(program, h=replace(program.h, values=0 * program.h.values))
        feasibility = _solved(without_cost, conversion, settings, started)[1]
        outcome = _unbounded_if_feasible(outcome, feasibility).with_effort_of(outcome, feasibility)
    return converted, outcome


def _stands_with(forms: Forms, left_out: Flags, converted: Representation, outcome: Outcome) -> bool:
    if outcome.status != "optimal":
        return outcome.status in ("infeasible", "time_limit")
    vertices = np.arange(forms.order)
    diagonal = converted.solved_z(outcome.found).entries(vertices, vertices).real
    return bool((forms.largest_at(diagonal) <= forms.limits)[left_out].all())


def _best_attempt(
    forms: Forms, conversion: ConversionOptions, settings: Settings, started: float
) -> tuple[Representation, Outcome, Flags]:
    """Also says which constraints it holds. Limits that stand for infinity would be what errors are measured by."""
    is_far, every = forms.far_limits(), np.ones(len(forms.limits), bool)
    if not is_far.any() or settings.max_iterations == 1:
        return *_relaxed(forms, conversion, settings, started), every
    brief = replace(settings, max_iterations=(settings.max_iterations + 1) // 2)
    converted, first = _relaxed(forms.without(is_far), conversion, brief, started)
    if _stands_with(forms, is_far, converted, first):
        return converted, first, ~is_far
    rest = replace(settings, max_iterations=max(settings.max_iterations - first.iterations, 1))
    converted, second = _relaxed(forms, conversion, rest, started)
    return converted, second.with_effort_of(first, second), every


def _recovered(forms: Forms, z: SolvedZ, leading: Numbers, objective: float) -> Numbers:
    """With linear terms, the column of the constant 1 competes with the leading vector. It solves a convex problem."""
    if forms.order == forms.n:
        return leading
    leading = np.append(leading[:-1] * np.exp(-1j * np.angle(leading[-1])), 1)
    pairs = np.arange(forms.n), np.full(forms.n, forms.n)
    column = np.append(np.where(z.holds(*pairs), z.entries(*pairs), leading[:-1]), 1)

    def error(v: Numbers) -> float:
        values = forms.at(v)
        misses = _misses(forms, values) / np.maximum(np.abs(forms.limits), 1)
        return float(misses.max(initial=abs(values[0] - objective) / max(abs(objective), 1)))

    return min(leading, column, key=error)


def _misses(forms: Forms, values: Reals) -> Reals:
    excess = values[1:] - forms.limits
    return np.append(np.abs(excess[: forms.equalities]), excess[forms.equalities :])


def solve(objective: Any, *, equalities: Any = (), inequalities: Any = (), **options: Unpack[SolveOptions]) -> Result:
    """Bound the least x^H A x + Re(b^H x) subject to constraints of the same form. x is real if all data is.

    Args:
        objective: A, or the tuple (A, b). Each A is symmetric or Hermitian, and best sparse.
        equalities: Tuples (A, limit) or (A, b, limit), for which the function equals the limit.
        inequalities: Likewise, for which it is at most the limit.
        **options: Those of `csdrcore.solve`.
    """
    started = time.perf_counter()
    conversion, settings = split_options(options, ("equalities", "inequalities"))
    forms = Forms.read(objective, equalities, inequalities)
    converted, outcome, is_held = _best_attempt(forms, conversion, settings, started)
    x, z = outcome.found.x, outcome.found.z
    if x is None or z is None:
        return Result(objective=None, **converted.report(outcome, time.perf_counter() - started))

    solved, multipliers = converted.solved_z(outcome.found), np.zeros(len(forms.limits))
    multipliers[is_held] = x[: is_held.sum()]
    (leading, ratios), value = solved.rank_one(), -float(forms.limits @ multipliers)
    v = _recovered(forms, solved, leading, value)
    v = v if converted.data.cone.hermitian.any() else v.real
    values = forms.at(v)
    return Result(
        objective=value,
        lower_bound=certified_bound(forms, multipliers),
        eigenvalue_ratio=float(ratios.min()) if np.isfinite(ratios).any() else None,
        cost=float(values[0]),
        violation=float(_misses(forms, values).max(initial=0.0)),
        x=v[: forms.n],
        **converted.report(outcome, time.perf_counter() - started),
    )
