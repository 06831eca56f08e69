"""The readable report of a solve. It fits one screen."""

import html
import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from csdrcore.conversion.solution import Report
from csdrcore.opf.point.given import worst_violation
from csdrcore.opf.result import Bounds, PeriodsResult, Result, Round, is_tightened, target_of
from csdrcore.opf.tables import OperatingPoint

Rows = list[tuple[str, str]]
_MOST_PERIODS, _MOST_CAUSES = 6, 5
_SUGGESTED_GAP = 1e-3
_LIMIT_NAMES = {
    "flow": "flow",
    "angle": "angle",
    "v": "voltage",
    "p": "P",
    "q": "Q",
    "dc_p": "DC line",
    "cap": "PQ curve",
}
_VALUES = ("objective", "lower bound", "cost", "violation", "eigenvalue ratio")  # a QCQP has them all
_MEANINGS = {
    "optimal": "Optimal.",
    "inaccurate": "Solved, but not to the tolerance.",
    "infeasible": "Infeasible: no x satisfies the constraints.",
    "unbounded": "Unbounded: the dual problem has no solution.",
    "failed": "No answer.",
    "time_limit": "No answer within the time limit.",
}


def page(headline: str, rows: Rows) -> str:
    lines = [
        textwrap.fill(text, 79, initial_indent=f"  {label:<18}", subsequent_indent=" " * 20) for label, text in rows
    ]
    return "\n".join([textwrap.fill(headline, 79), "", *lines])


def size_row(sizes: Any) -> tuple[str, str]:
    return (
        "conversion",
        f"{sizes['blocks']:,} block(s) of order up to {sizes['largest_block']}; "
        f"{sizes['constraints']:,} + {sizes['consistency_constraints']:,} constraints",
    )


def _solver_rows(result: Report) -> Rows:
    accuracy = "" if result.accuracy is None else f", accuracy {result.accuracy:.1e}"
    status = f"{result.status}{accuracy}, {result.iterations} iterations, {result.seconds:.2f} s"
    rows = [("solver", status + (f"; {result.message}" if result.message else ""))]
    if result.solver == "low-rank":
        return [*rows, ("method", f"low-rank, without conversion; {result.constraints:,} constraints")]
    return [*rows, ("method", result.solver or "converted"), size_row(vars(result))]


def _amount(value: float, result: Bounds, rounding: str) -> str:
    """Rounded so that what is said of it stays true."""
    digits = f"{Context(9, rounding).create_decimal(value).normalize():,f}" if 1e-4 < abs(value) < 1e15 else repr(value)
    return f"{digits} {'$/h' if result.minimized == 'cost' else 'MW'}"


def _percent(share: float) -> str:
    return f"{Context(3, ROUND_CEILING).create_decimal(100 * share):f}%"


def _proved(result: Bounds) -> str:
    verb = "costs" if result.minimized == "cost" else "loses"
    if result.lower_bound is None:
        tables = " The tables are no operating point." * (result.point == "relaxation" and result.upper_bound is None)
        return f"No bound: the solve did not yield a finite one.{tables}"
    lower = _amount(result.lower_bound, result, ROUND_FLOOR)
    if result.upper_bound is None:
        tables = " The tables hold the relaxation's own values, which are no operating point." * bool(result.point)
        return f"Lower bound: no operating point {verb} less than {lower}, and none has been found.{tables}"
    upper = _amount(result.upper_bound, result, ROUND_CEILING)
    whose = "the given" if result.point == "given" else "a checked"
    both = f"{whose} operating point {verb} {upper}, and none {verb} less than {lower}."
    if result.exact:
        return f"Globally optimal: {both}"
    return f"{'Two bounds' if result.gap is None else f'Within {_percent(result.gap)} of optimal'}: {both}"


def _verdict(result: Bounds) -> str:
    if result.status == "infeasible":
        return "Infeasible: it is proved that no operating point meets all the limits."
    target, is_finished = target_of(result), result.status in ("optimal", "inaccurate")
    if result.exact or (target and result.gap is not None and result.gap <= target):
        return _proved(result)
    if target:
        reasons = [result.message or "all cuts are in use", "no point passed the check" * (result.upper_bound is None)]
        return f"{_proved(result)} The target of {100 * target:g}% was missed: {', and '.join(filter(None, reasons))}."
    if not is_finished:
        return f"{_proved(result)} The solve did not finish, so the bound is valid but may be weak."
    if result.gap is None or result.gap > _SUGGESTED_GAP:
        return f"{_proved(result)} To narrow the gap, try --gap {100 * _SUGGESTED_GAP:g}%."
    return _proved(result)


def _point_rows(point: Any, price_unit: str) -> Rows:
    buses, gens = point.buses, point.generators

    def extremes(values: Any, digits: int) -> str:
        low, high = (
            np.flatnonzero(buses.in_service)[pick(values[buses.in_service])] for pick in (np.argmin, np.argmax)
        )
        return f"{values[low]:.{digits}f} (bus {buses.bus[low]}) to {values[high]:.{digits}f} (bus {buses.bus[high]})"

    counts = {
        label: len({row for kind, rows in point.binding.items() if kind.startswith(prefix) for row in rows.tolist()})
        for prefix, label in _LIMIT_NAMES.items()
    }
    ends = [f"{point.branches.from_bus[row]}-{point.branches.to_bus[row]}" for row in point.binding["flow"][:6]]
    drawn = round(-gens.pg[gens.pg < 0].sum(), 2)
    net_of = f", net of {drawn:,.2f} MW drawn" if drawn else ""
    return [
        ("generation", f"{gens.pg.sum():,.2f} MW, {gens.qg.sum():,.2f} MVAr{net_of}"),
        ("voltage", extremes(buses.vm, 4) + " p.u."),
        ("price", f"{extremes(buses.price_p, 2)} {price_unit}"),
        ("binding limits", ", ".join(f"{count} {label}" for label, count in counts.items() if count) or "none"),
        *([("at their rating", ", ".join(ends) + ", ..." * (counts["flow"] > len(ends)))] if ends else []),
    ]


def _period_rows(periods: tuple[OperatingPoint, ...], price_unit: str) -> Rows:
    rows = []
    for number, point in enumerate(periods[:_MOST_PERIODS], 1):
        prices = point.buses.price_p[point.buses.in_service]
        text = f"{point.generators.pg.sum():,.2f} MW at {prices.min():.2f} to {prices.max():.2f} {price_unit}"
        rows.append((f"period {number}", text))
    return rows + [("...", f"--json gives all {len(periods)} periods")] * (len(periods) > _MOST_PERIODS)


def _round_rows(rounds: tuple[Round, ...]) -> Rows:
    of_cuts, rows = [row for row in rounds if not is_tightened(row)], []
    if cuts := max((row.cuts for row in of_cuts), default=0):
        rows.append(("cuts", f"up to {cuts:,}, in {len(of_cuts)} round(s)"))
    if rounds and is_tightened(last := rounds[-1]):
        rows.append(("tightening", f"{last.narrowed:,} end(s) of ranges narrowed, and {last.parts:,} part(s) bounded"))
    return rows


def _given_rows(result: Result, unit: str) -> Rows:
    violation = worst_violation(result.case)
    if result.given_cost is None:
        return [] if violation is None else [("given point", f"not taken: {violation.description}")]
    feasible = "feasible" if violation is None else "feasible once polished,"
    proved = "" if result.given_gap is None else f", proved within {_percent(max(result.given_gap, 0))} of optimal"
    return [("given point", f"{feasible} at {result.given_cost:.9g} {unit}{proved}")]


def _opf_rows(result: Bounds) -> Rows:
    unit, price_unit = ("$/h", "$/MWh") if result.minimized == "cost" else ("MW of losses", "MW/MW")
    unit += ", summed over the periods" * isinstance(result, PeriodsResult)
    values = (("lower bound", result.lower_bound), ("upper bound", result.upper_bound), ("objective", result.objective))
    rows = [(label, f"{value:.9g} {unit}") for label, value in values if value is not None]
    if result.gap is not None:
        rows.append(("gap", _percent(result.gap)))
    if isinstance(result, Result):
        rows += _given_rows(result, unit)
    rows += _round_rows(result.rounds)
    if result.preset:
        rows.append(("data", f"changed by the preset {result.preset!r}: the bound is for the changed data"))
    if result.violation is not None:
        passed = "passed" if result.upper_bound is not None else "failed"
        rows.append(("AC check", f"{passed} at the {result.point} point, off by {result.violation:.1e} p.u."))
    if result.eigenvalue_ratio is not None:
        rows.append(("eigenvalue ratio", f"{result.eigenvalue_ratio:.2g}"))
    for number, cause in enumerate(result.conflict[:_MOST_CAUSES]):
        when = f", in period {cause.period + 1}" * isinstance(result, PeriodsResult)
        rows.append(("" if number else "in conflict", f"- {cause.description}{when}"))
    if isinstance(result, PeriodsResult):
        return rows + _period_rows(result.periods, price_unit)
    return rows + (_point_rows(result, price_unit) if result.point else [])


def name_of(result: Report) -> str:
    return result.case.name if isinstance(result, Bounds) else "program"


def solved(name: str, result: Report) -> str:
    if isinstance(result, Bounds):
        caveat = " This is for the case as modelled: see the warnings." * bool(result.warnings and not result.exact)
        return page(f"{name}: {_verdict(result)}{caveat}", _opf_rows(result) + _solver_rows(result))
    values = ((label, getattr(result, label.replace(" ", "_"), None)) for label in _VALUES)
    rows = [(label, f"{value:.9g}") for label, value in values if value is not None]
    if dropped := getattr(result, "dropped_violation", None):
        rows.append(("dropped coupling", f"violated by up to {dropped:.1e}"))
    return page(f"{name}: {_MEANINGS[result.status]}", rows + _solver_rows(result))


def as_html(result: Report) -> str:
    notes = "".join(f"<li>{html.escape(note)}</li>" for note in getattr(result, "warnings", ()))
    text = html.escape(solved(name_of(result), result))
    # The class keeps MathJax from reading what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><pre>{text}</pre>{f"<ul>{notes}</ul>" * bool(notes)}</div>'
