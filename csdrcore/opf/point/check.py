"""Checks an operating point against the AC equations and every limit.

This works from the case's own tables and the reported ones. It shares no matrix with the relaxation, so
that a mistake there cannot vouch for itself.
"""

from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Flags, Indices, Numbers, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import BRANCH_EXTRAS, Case, branch_extra, bus_rows, end_ratings
from csdrcore.opf.model.network import FIXED_ANGLE, angle_limits
from csdrcore.opf.tables import OperatingPoint

FEASIBLE = 5e-6  # per unit or radians, as MATPOWER's default
_LARGEST_UNIT = 10.0  # times the power that flows
# At 0 V any current balances the power, so below this voltage a mismatch counts as a current.
_LOW_VOLTAGE, _LEAST_VOLTAGE = 0.5, 1e-15
_UNIT_PER_RATING, _LEAST_UNIT = 200.0, 1e-3  # times the smallest rating, down to this share of the base


class Excess(NamedTuple):
    """By how much these rows of a table exceed one kind of limit. Times `weights`, that is in per unit or radians."""

    kind: str
    table: str
    rows: Indices
    amounts: Reals
    unit: str
    weights: Reals | float

    @property
    def violations(self) -> Reals:
        return np.nan_to_num(self.amounts * self.weights, nan=np.inf, posinf=np.inf)


def _branch_powers(case: Case, live: Flags, at_source: Numbers, at_target: Numbers) -> Numbers:
    """A lossless transformer at the from end, followed by a pi section whose values may differ seen from the to end."""
    branch, (g, r_asym, x_asym, g_asym, b_asym) = (
        case.branch[live],
        (branch_extra(case, n)[live] for n in BRANCH_EXTRAS[:5]),
    )
    ratio = np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP])
    inner = at_source / ratio * np.exp(-1j * np.deg2rad(branch[:, col.SHIFT]))
    impedance, shunt = branch[:, col.BR_R] + 1j * branch[:, col.BR_X], g + 1j * branch[:, col.BR_B]
    sent = (inner - at_target) / impedance + shunt / 2 * inner
    received = (at_target - inner) / (impedance + r_asym + 1j * x_asym) + (shunt + g_asym + 1j * b_asym) / 2 * at_target
    return np.array([inner * sent.conj(), at_target * received.conj()])


def _overloads(case: Case, live: Flags, powers: Numbers, voltages: Reals) -> Reals:
    """In MVA, at the worse end."""
    currents = np.abs(powers) / np.maximum(voltages, 1e-300)
    rated = {"apparent": np.abs(powers), "real": np.abs(powers.real), "current": currents}[case.rating]
    overloads = [
        case.base_mva * amounts - np.where(limits[..., live] == 0, np.inf, limits[..., live])
        for amounts, limits in ((rated, end_ratings(case)), (currents, branch_extra(case, "c_rating_a")))
    ]
    return np.max(overloads, axis=(0, 1))


def _power_unit(case: Case, points: list[OperatingPoint], loads: Numbers) -> float:
    """The MVA that count as 1 in a violation. In a far larger base, a load or an overload could go unnoticed."""
    ratings = case.branch[points[0].branches.in_service, col.RATE_A]
    smallest = ratings[ratings > 0].min(initial=np.inf)
    most = float(np.clip(_UNIT_PER_RATING * smallest, _LEAST_UNIT * case.base_mva, case.base_mva))
    live, gen = points[0].buses.in_service, case.gen[points[0].generators.in_service]
    must_run = np.maximum(np.maximum(gen[:, col.PMIN], -gen[:, col.PMAX]), 0).sum()
    shunts = np.abs(case.bus[live][:, [col.GS, col.BS]]).sum()
    forced = np.abs(np.asarray(loads)[:, live]).sum(axis=1).max() + shunts + must_run
    if not forced:  # the dispatch may be nothing but noise
        return most
    dispatched = max(np.hypot(point.generators.pg, point.generators.qg).sum() for point in points)
    return min(most, _LARGEST_UNIT * float(max(forced, dispatched)))


def _angle_excesses(case: Case, rows: Indices, ends: Indices, angles: Reals, unit: float) -> list[Excess]:
    """An angle that is fixed, as between two slacks, counts by the power that its error could drive."""
    branch, (source, target) = case.branch[rows], ends
    (low, high), across = angle_limits(branch), angles[source] - angles[target]
    admittances = np.tile(1 / np.hypot(branch[:, col.BR_R], branch[:, col.BR_X]), 2)
    at_bus = np.bincount(ends.ravel(), admittances, len(angles)) * case.base_mva / unit
    is_fixed = high < low + np.rad2deg(FIXED_ANGLE)
    weights = np.deg2rad(np.maximum(np.where(is_fixed, np.minimum(at_bus[source], at_bus[target]), 1), 1))
    return [
        Excess("angle_min", "branch", rows, low - across, "degrees", weights),
        Excess("angle_max", "branch", rows, across - high, "degrees", weights),
    ]


def _network_excesses(case: Case, point: OperatingPoint, load: Numbers, unit: float) -> list[Excess]:
    buses, gens, lines, base = point.buses, point.generators, point.dclines, case.base_mva
    branch, live = case.branch[point.branches.in_service], buses.in_service
    source, target = ends = np.array([bus_rows(case, branch[:, col.F_BUS]), bus_rows(case, branch[:, col.T_BUS])])
    vm = np.maximum(buses.vm, _LEAST_VOLTAGE)
    v = vm * np.exp(1j * np.deg2rad(buses.va))
    sent, received = powers = _branch_powers(case, point.branches.in_service, v[source], v[target])
    mismatch = np.where(live, load, 0) + np.where(live, case.bus[:, col.GS] - 1j * case.bus[:, col.BS], 0) * buses.vm**2
    np.add.at(mismatch, source, base * sent)
    np.add.at(mismatch, target, base * received)
    np.add.at(mismatch, bus_rows(case, case.gen[:, col.GEN_BUS]), -gens.pg - 1j * gens.qg)
    np.add.at(mismatch, bus_rows(case, case.dcline[:, col.F_BUS]), lines.pf - 1j * lines.qf)
    np.add.at(mismatch, bus_rows(case, case.dcline[:, col.T_BUS]), -lines.pt - 1j * lines.qt)
    rows, branches = np.flatnonzero(live), np.flatnonzero(point.branches.in_service)
    as_current = 1 / np.minimum(vm[live] / _LOW_VOLTAGE, 1)
    return [
        Excess("balance", "bus", rows, np.abs(mismatch[live]), "MVA", as_current / unit),
        Excess("vmin", "bus", rows, case.bus[live, col.VMIN] - buses.vm[live], "p.u.", 1.0),
        Excess("vmax", "bus", rows, buses.vm[live] - case.bus[live, col.VMAX], "p.u.", 1.0),
        Excess(
            "flow", "branch", branches, _overloads(case, point.branches.in_service, powers, vm[ends]),
            "MW" if case.rating == "real" else "MVA", 1 / unit,
        ),
        *_angle_excesses(case, branches, ends, buses.va, unit),
    ]  # fmt: skip


def _generator_excesses(case: Case, point: OperatingPoint, unit: float) -> list[Excess]:
    rows = np.flatnonzero(point.generators.in_service)
    gen, p, q = case.gen[rows], point.generators.pg[rows], point.generators.qg[rows]
    curved, is_load = gen[:, col.PC1] < gen[:, col.PC2], (gen[:, col.PMIN] < 0) & (gen[:, col.PMAX] == 0)
    p1, p2, q1min, q1max, q2min, q2max = gen[curved, col.PC1 : col.QC2MAX + 1].T
    along = (p[curved] - p1) / (p2 - p1)
    off_curve = np.maximum(q1min + along * (q2min - q1min) - q[curved], q[curved] - q1max - along * (q2max - q1max))
    is_load &= (gen[:, col.QMIN] == 0) != (gen[:, col.QMAX] == 0)
    tied = p[is_load] * (gen[is_load, col.QMIN] + gen[is_load, col.QMAX]) / gen[is_load, col.PMIN]
    found = (
        ("pmin", rows, gen[:, col.PMIN] - p, "MW"),
        ("pmax", rows, p - gen[:, col.PMAX], "MW"),
        ("qmin", rows, gen[:, col.QMIN] - q, "MVAr"),
        ("qmax", rows, q - gen[:, col.QMAX], "MVAr"),
        ("capability", rows[curved], off_curve, "MVAr"),
        ("power_factor", rows[is_load], np.abs(q[is_load] - tied), "MVAr"),
    )
    return [Excess(kind, "gen", at, amounts, name, 1 / unit) for kind, at, amounts, name in found]


def _dcline_excesses(case: Case, point: OperatingPoint, unit: float) -> list[Excess]:
    rows = np.flatnonzero(point.dclines.in_service)
    if not len(rows):
        return []
    line = case.dcline[rows]
    pf, pt, qf, qt = (getattr(point.dclines, name)[rows] for name in ("pf", "pt", "qf", "qt"))
    pmin, pmax = line[:, col.DC_PMIN], line[:, col.DC_PMAX]
    found = (
        ("dc_loss", np.abs(pf - line[:, col.DC_LOSS0] - line[:, col.DC_LOSS1] * pf - pt), "MW"),
        ("dc_pmin", pmin - np.where(pmin < 0, pt, pf), "MW"),
        ("dc_pmax", np.where(pmax < 0, pt, pf) - pmax, "MW"),
        ("dc_qfmin", line[:, col.DC_QMINF] - qf, "MVAr"),
        ("dc_qfmax", qf - line[:, col.DC_QMAXF], "MVAr"),
        ("dc_qtmin", line[:, col.DC_QMINT] - qt, "MVAr"),
        ("dc_qtmax", qt - line[:, col.DC_QMAXT], "MVAr"),
    )
    return [Excess(kind, "dcline", rows, amounts, name, 1 / unit) for kind, amounts, name in found]


def excesses(case: Case, points: list[OperatingPoint], loads: Numbers, ramps: Reals | None) -> list[Excess]:
    """Of all kinds, for one period after another."""
    found, unit = [], _power_unit(case, points, loads)
    for point, load in zip(points, loads, strict=True):
        found += _network_excesses(case, point, load, unit)
        found += _generator_excesses(case, point, unit) + _dcline_excesses(case, point, unit)
    if ramps is not None:
        changes = np.abs(np.diff([point.generators.pg for point in points], axis=0))
        found += [Excess("ramp", "gen", np.arange(len(ramps)), change - ramps, "MW", 1 / unit) for change in changes]
    return found


def worst_of(found: list[Excess]) -> float:
    """In per unit or radians."""
    worst = float(np.concatenate([excess.amounts * excess.weights for excess in found]).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst


def violation(case: Case, points: list[OperatingPoint], loads: Numbers, ramps: Reals | None) -> float:
    return worst_of(excesses(case, points, loads, ramps))


def _table_cost(table: Reals | None, amounts: Reals, live: Flags) -> float:
    total = 0.0
    for row, amount, used in zip(() if table is None else table, amounts, live, strict=False):
        if used and row[col.MODEL] == col.POLYNOMIAL:
            total += float(np.polyval(row[col.COST : col.COST + int(row[col.NCOST])], amount))
        elif used:
            x, y = row[col.COST : col.COST + 2 * int(row[col.NCOST])].reshape(-1, 2).T
            lines = [y[k] + (y[k + 1] - y[k]) / (x[k + 1] - x[k]) * (amount - x[k]) for k in np.flatnonzero(np.diff(x))]
            total += max(lines, default=y[0])
    return float(total)


def cost(case: Case, points: list[OperatingPoint], loads: Numbers, objective: str) -> float:
    total = 0.0
    for point, load in zip(points, loads, strict=True):
        gens, lines = point.generators, point.dclines
        if objective == "losses":
            total += gens.pg.sum() - load.real[point.buses.in_service].sum()
        else:
            total += _table_cost(case.gencost, np.concatenate([gens.pg, gens.qg]), np.tile(gens.in_service, 2))
            total += _table_cost(case.dclinecost, lines.pf, lines.in_service)
    return float(total)
