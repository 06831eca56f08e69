"""The operating point that a case holds, and what the check says of it."""

from dataclasses import replace

import numpy as np

from csdrcore.common.arrays import Flags, Numbers, Reals
from csdrcore.errors import InputError
from csdrcore.opf import columns as col
from csdrcore.opf.case import Case, in_service, located, refuse
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.names import LIMITS, owner_of
from csdrcore.opf.model.periods import loads_of
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.model.ranking import leading
from csdrcore.opf.point import check
from csdrcore.opf.point.state import State, state_from_voltages
from csdrcore.opf.tables import Buses, Check, Flows, Generators, OperatingPoint, Violation

_COLUMNS = {"bus": "VM VA", "gen": "PG QG", "dcline": "DC_PF DC_PT DC_QF DC_QT"}
_NAMES = {
    "balance": "power balance", "flow": "rating", "capability": "capability curve", "power_factor": "power factor",
    "dc_loss": "loss", **{kind: name for kind, (name, *_) in LIMITS.items()},
}  # fmt: skip


def point_columns(case: Case, table: str) -> Reals:
    """A row for each column of the point, with 0 where an element is out of service."""
    values = getattr(case, table).T[[getattr(col, name) for name in _COLUMNS[table].split()]]
    return np.where(in_service(case, table), values, 0)


def has_negative_magnitude(case: Case) -> Flags:
    """For each bus. As a phasor, such a voltage would pass for another one."""
    return point_columns(case, "bus")[0] < -check.FEASIBLE


def as_given(model: Model) -> tuple[Numbers, Reals]:
    """The voltages and the dispatch, in the model's terms."""
    case, dispatch = model.case, model.dispatch
    vm, va = point_columns(case, "bus")[:, model.network.bus_rows]
    powers = (
        *point_columns(case, "gen")[:, dispatch.gen_rows],
        *point_columns(case, "dcline")[[0, 2, 3]][:, dispatch.dcline_rows],
    )
    return vm * np.exp(1j * np.deg2rad(va)), np.concatenate(powers) / case.base_mva


def _beyond_limits(model: Model, angles: Reals) -> float:
    network, across = model.network, angles[model.source] - angles[model.target]
    return float(np.maximum(network.angle_min - across, across - network.angle_max).max(initial=0.0))


def given_state(model: Model, v: Numbers, pieces: Reals) -> State:
    """A power flow drops whole turns of the angles. They are put back, unless the case's own suit the limits better."""
    state = state_from_voltages(model, v, pieces)
    written = np.deg2rad(model.case.bus[model.network.bus_rows, col.VA])
    own = state.angles + 2 * np.pi * np.round((written - state.angles) / (2 * np.pi))
    is_better = _beyond_limits(model, own) < _beyond_limits(model, state.angles) - check.FEASIBLE
    return replace(state, angles=own) if is_better else state


def _point(model: Model) -> OperatingPoint:
    """With the case's own numbers, but for whole turns of the angles."""
    case, (vm, va), rows = model.case, point_columns(model.case, "bus"), model.network.bus_rows
    angles = given_state(model, as_given(model)[0], np.zeros(len(model.pieces.lower))).angles
    va[rows] += 360 * np.round((np.rad2deg(angles) - va[rows]) / 360)
    pf, pt, qf, qt = point_columns(case, "dcline")
    numbers, flows = np.zeros(0, np.int64), [np.zeros(0)] * 4
    return OperatingPoint(
        buses=Buses(in_service(case, "bus"), numbers, vm, va, *flows[:2]),
        generators=Generators(in_service(case, "gen"), numbers, *point_columns(case, "gen")),
        branches=Flows(in_service(case, "branch"), numbers, numbers, *flows),
        dclines=Flows(in_service(case, "dcline"), numbers, numbers, pf, qf, pt, qt),
        binding={},
    )


def _violation(case: Case, excess: check.Excess, index: int) -> Violation:
    row, amount = int(excess.rows[index]), float(excess.amounts[index])
    place = f"the {_NAMES[excess.kind]} of {owner_of(case, excess.table, row)}"
    return Violation(excess.kind, row, amount, f"{place} is missed by {amount:.4g} {excess.unit}")


def _excesses(model: Model, loads: Numbers) -> tuple[list[OperatingPoint], list[check.Excess]]:
    case = model.case
    with located(case.origin, rows_only=True):
        for table, names in _COLUMNS.items():
            for name, values in zip(names.split(), point_columns(case, table), strict=True):
                refuse(
                    ~(np.abs(values) < 1e15), table, f"{name.removeprefix('DC_')} is {{}}, so there is no point", values
                )
        refuse(has_negative_magnitude(case), "bus", "VM is {}, so there is no point", case.bus[:, col.VM])
    points = [_point(model)]
    return points, check.excesses(case, points, loads, None)


def _violations(case: Case, found: list[check.Excess]) -> tuple[Violation, ...]:
    named = leading([excess.violations for excess in found], check.FEASIBLE)
    return tuple(_violation(case, found[kind], index) for kind, index in named)


def checked(problem: Problem) -> Check:
    case, (points, found) = problem.model.case, _excesses(problem.model, problem.loads)
    worst, cost = check.worst_of(found), check.cost(case, points, problem.loads, problem.model.objective)
    return Check(worst <= check.FEASIBLE, cost, worst, _violations(case, found), problem.warnings)


def worst_violation(case: Case) -> Violation | None:
    """None unless the case seems to hold a solution. Equal angles everywhere are a mere start."""
    angles = case.bus[in_service(case, "bus"), col.VA]
    if not case.origin.holds_point or (angles == angles[0]).all():
        return None
    try:
        loads = loads_of(case, (1.0,))[0]
        found = _excesses(Model.of(case, "losses", loads, None), loads)[1]
    except InputError:
        return None
    return next(iter(_violations(case, found)), None)
