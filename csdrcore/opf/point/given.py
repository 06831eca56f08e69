"""The operating point that a case holds, and what the check says of it."""

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import Case, in_service, located, refuse
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.names import LIMITS, owner_of
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.model.ranking import leading
from csdrcore.opf.point import check
from csdrcore.opf.point.state import state_from_voltages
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


def as_given(model: Model) -> tuple[Numbers, Reals]:
    """The voltages and the dispatch, in the model's terms."""
    case, dispatch = model.case, model.dispatch
    vm, va = point_columns(case, "bus")[:, model.network.bus_rows]
    powers = (
        *point_columns(case, "gen")[:, dispatch.gen_rows],
        *point_columns(case, "dcline")[[0, 2, 3]][:, dispatch.dcline_rows],
    )
    return vm * np.exp(1j * np.deg2rad(va)), np.concatenate(powers) / case.base_mva


def _point(model: Model) -> OperatingPoint:
    """With the case's own numbers, but for whole turns of the angles, which a power flow drops."""
    case, (vm, va), rows = model.case, point_columns(model.case, "bus"), model.network.bus_rows
    angles = state_from_voltages(model, as_given(model)[0], np.zeros(len(model.pieces.lower))).angles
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


def checked(problem: Problem) -> Check:
    case = problem.model.case
    with located(case.origin, rows_only=True):
        for table, names in _COLUMNS.items():
            for name, values in zip(names.split(), point_columns(case, table), strict=True):
                refuse(
                    ~(np.abs(values) < 1e15), table, f"{name.removeprefix('DC_')} is {{}}, so there is no point", values
                )
    points = [_point(problem.model)]
    found = check.excesses(case, points, problem.loads, None)
    worst, cost = check.worst_of(found), check.cost(case, points, problem.loads, problem.model.objective)
    named = leading([excess.violations for excess in found], check.FEASIBLE)
    violations = tuple(_violation(case, found[kind], index) for kind, index in named)
    return Check(worst <= check.FEASIBLE, cost, worst, violations, problem.warnings)
