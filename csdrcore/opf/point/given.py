"""The operating point that a case holds: what the check says of it, and the states that it may stand for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import Case, in_service, located, refuse
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.names import LIMITS, owner_of
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.model.ranking import leading
from csdrcore.opf.point import check
from csdrcore.opf.point.polish import stiffness
from csdrcore.opf.point.projection import projected
from csdrcore.opf.point.state import State, state_from_voltages
from csdrcore.opf.tables import Buses, Check, Flows, Generators, OperatingPoint, Violation

_COLUMNS = {"bus": "VM VA", "gen": "PG QG", "dcline": "DC_PF DC_PT DC_QF DC_QT"}
# How far a polish may move the point and leave it the same: in p.u. or radians of voltage, and in p.u. of power.
_VOLTAGE_DIGITS, _POWER_DIGITS = 2e-3, 1e-2
_ROUNDED_VOLTAGE = 1.5e-3  # p.u., the error of three decimals at both ends of a branch, behind a tap
_FEW_DIGITS, _LEAST_LEEWAY = 5e-5, 0.05  # a rounding error that allows all of that, and the share that needs none
_MOST_DECIMALS, _LEAST_DOUBT = 5, 1e-6  # with more digits, a solver's tolerance is the larger error
_SAME_POWER = 1e-4  # share of PG that rounded voltages may explain
_NAMES = {
    "balance": "power balance", "flow": "rating", "capability": "capability curve", "power_factor": "power factor",
    "dc_loss": "loss", **{kind: name for kind, (name, *_) in LIMITS.items()},
}  # fmt: skip


def _columns(case: Case, table: str) -> Reals:
    """A row for each column of the point, with 0 where an element is out of service."""
    values = getattr(case, table).T[[getattr(col, name) for name in _COLUMNS[table].split()]]
    return np.where(in_service(case, table), values, 0)


def _as_given(model: Model) -> tuple[Numbers, Reals]:
    """The voltages and the dispatch, in the model's terms."""
    case, dispatch = model.case, model.dispatch
    vm, va = _columns(case, "bus")[:, model.network.bus_rows]
    powers = *_columns(case, "gen")[:, dispatch.gen_rows], *_columns(case, "dcline")[[0, 2, 3]][:, dispatch.dcline_rows]
    return vm * np.exp(1j * np.deg2rad(va)), np.concatenate(powers) / case.base_mva


def _is_nearly_balanced(model: Model, v: Numbers, pieces: Reals) -> bool:
    """Most files hold no solution, and this finds that out quickly."""
    powers = (model.forms @ State(np.abs(v), np.angle(v), pieces).products(model))[model.balance]
    mismatch = np.abs(powers + model.demand - model.injection @ pieces).reshape(2, -1)
    return bool((mismatch <= _POWER_DIGITS + _ROUNDED_VOLTAGE * stiffness(model)).all())


def _rounding(values: Reals) -> float:
    """Half a unit of their last decimal."""
    decimals = next((k for k in range(_MOST_DECIMALS) if np.array_equal(values, values.round(k))), _MOST_DECIMALS)
    return 0.5 * 10.0**-decimals


class _Digits(NamedTuple):
    """The rounding error of each column, in p.u. or radians."""

    vm: float
    va: float
    pg: float
    qg: float

    @classmethod
    def of(cls, case: Case) -> "_Digits":
        (vm, va), (pg, qg) = _columns(case, "bus"), _columns(case, "gen")
        return cls(_rounding(vm), np.deg2rad(_rounding(va)), *(_rounding(power) / case.base_mva for power in (pg, qg)))

    @property
    def leeway(self) -> float:
        """The share of the longest polish that they call for."""
        return float(np.clip(max(self) / _FEW_DIGITS, _LEAST_LEEWAY, 1))


def _doubts(model: Model, digits: _Digits) -> Reals:
    """For each magnitude, angle and piece."""
    of_quantities = np.full(len(model.dispatch.lower), digits.qg)
    of_quantities[model.dispatch.parts["pg"]] = digits.pg
    of_pieces = of_quantities @ abs(model.pieces.to_quantities)
    return np.maximum(np.append(np.repeat([digits.vm, digits.va], model.buses), of_pieces), _LEAST_DOUBT)


def _dc_loss_errors(case: Case) -> Reals:
    """In p.u. The model has only the sending end's power."""
    (sent, received, *_), lines = _columns(case, "dcline"), case.dcline
    errors = received - (sent - lines[:, col.DC_LOSS0] - lines[:, col.DC_LOSS1] * sent)
    return errors[in_service(case, "dcline")] / case.base_mva


def _costs_the_same(model: Model, digits: _Digits, quantities: Reals, polished: Reals) -> bool:
    """But for what the decimals of PG leave open. Otherwise the polished point's cost would not be the caller's."""
    pieces = model.pieces
    given = pieces.filled(quantities)
    slopes = pieces.linear + (2 * pieces.quadratic + 3 * pieces.cubic * given) * given
    doubt = digits.pg + _SAME_POWER * digits.leeway * np.abs(given)
    beyond_limits = np.abs(pieces.to_quantities @ given - quantities)[model.dispatch.parts["pg"]]
    is_inside = (beyond_limits <= doubt[: len(beyond_limits)] + check.FEASIBLE).all()
    return bool(is_inside and abs(slopes @ (polished - given)) <= np.abs(slopes) @ doubt)


def given_states(model: Model) -> Iterator[State]:
    """As it is, and then with what its last digits leave open used to meet the equations. None if it is far off."""
    if model.periods > 1 or not model.case.origin.holds_point:
        return
    with np.errstate(all="ignore"):
        v, quantities = _as_given(model)
        if not _is_nearly_balanced(model, v, pieces := model.pieces.filled(quantities)):
            return
    state, network, digits = state_from_voltages(model, v, pieces), model.network, _Digits.of(model.case)

    def is_near(other: State) -> bool:
        voltages = np.append(other.magnitudes - state.magnitudes, other.angles - state.angles)
        powers = np.append(model.pieces.to_quantities @ other.pieces - quantities, _dc_loss_errors(model.case))
        return bool(
            (np.append(np.abs(voltages) / _VOLTAGE_DIGITS, np.abs(powers) / _POWER_DIGITS) <= digits.leeway).all()
        )

    if not is_near(State(np.clip(state.magnitudes, network.vmin, network.vmax), state.angles, pieces)):
        return
    if not _costs_the_same(model, digits, quantities, pieces):  # which lie within their limits
        return
    yield state
    reach = digits.leeway * np.repeat([_VOLTAGE_DIGITS, _POWER_DIGITS], [2 * model.buses, len(pieces)])
    nearest = projected(model, state, _doubts(model, digits), reach)
    if nearest is not None and is_near(nearest) and _costs_the_same(model, digits, quantities, nearest.pieces):
        yield nearest


def _point(model: Model) -> OperatingPoint:
    """With the case's own numbers, but for whole turns of the angles, which a power flow drops."""
    case, (vm, va), rows = model.case, _columns(model.case, "bus"), model.network.bus_rows
    angles = state_from_voltages(model, _as_given(model)[0], np.zeros(len(model.pieces.lower))).angles
    va[rows] += 360 * np.round((np.rad2deg(angles) - va[rows]) / 360)
    pf, pt, qf, qt = _columns(case, "dcline")
    numbers, flows = np.zeros(0, np.int64), [np.zeros(0)] * 4
    return OperatingPoint(
        buses=Buses(in_service(case, "bus"), numbers, vm, va, *flows[:2]),
        generators=Generators(in_service(case, "gen"), numbers, *_columns(case, "gen")),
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
            for name, values in zip(names.split(), _columns(case, table), strict=True):
                refuse(
                    ~(np.abs(values) < 1e15), table, f"{name.removeprefix('DC_')} is {{}}, so there is no point", values
                )
    points = [_point(problem.model)]
    found = check.excesses(case, points, problem.loads, None)
    worst, cost = check.worst_of(found), check.cost(case, points, problem.loads, problem.model.objective)
    named = leading([excess.violations for excess in found], check.FEASIBLE)
    violations = tuple(_violation(case, found[kind], index) for kind, index in named)
    return Check(worst <= check.FEASIBLE, cost, worst, violations, problem.warnings)
