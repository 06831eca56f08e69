"""Puts the results that a net holds, as after runpp or runopp, into the columns where a case holds its point."""

from typing import Any

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.errors import InputError
from csdrcore.opf import columns as col
from csdrcore.opf.files.nets.grid import Grid
from csdrcore.opf.files.nets.tidy import is_table, numbers_in
from csdrcore.opf.files.nets.units import SIGNS
from csdrcore.opf.origin import Element

# The ends of each kind of branch, as its result table names them. Three branches meet inside a trafo3w.
_ENDS = {
    "line": (["from"], ["to"]),
    "trafo": (["hv"], ["lv"]),
    "trafo3w": (["hv", "internal", "internal"], ["internal", "mv", "lv"]),
    "xward": ([""], ["internal"]),
}
_SAME = 1e-9  # p.u., for the voltages of buses that are joined


def _results(grid: Grid, name: str, column: str) -> Reals:
    """For each row of an element's table, with NaN where there is none."""
    table, index = grid.net.given.get(f"res_{name}"), grid.net[name].index
    if not (len(index) and is_table(table) and table.index.is_unique and table.columns.is_unique):
        return np.full(len(index), np.nan)
    try:
        return np.append(numbers_in(name, table, column), np.nan)[table.index.get_indexer(index)]
    except InputError:
        return np.full(len(index), np.nan)


def _phasors(grid: Grid, name: str, end: str = "") -> Numbers:
    vm, va = (
        _results(grid, name, "_".join(filter(None, [kind, end, unit])))
        for kind, unit in (("vm", "pu"), ("va", "degree"))
    )
    return vm * np.exp(1j * np.deg2rad(va))


def _voltages(grid: Grid) -> Numbers:
    """Those of the buses that pandapower adds stand in its branches' tables."""
    voltages, rows = np.full(grid.size, np.nan, complex), grid.rows_of(grid.net["bus"].index)
    voltages[rows[rows >= 0]] = named = _phasors(grid, "bus")[rows >= 0]
    if not (np.abs(voltages[rows[rows >= 0]] - named) < _SAME).all():  # as after a switch has been closed
        return np.full(grid.size, np.nan, complex)
    if not np.isfinite(voltages).all():
        at_ends = {
            name: np.array([np.concatenate([_phasors(grid, name, end) for end in side]) for side in sides])
            for name, sides in _ENDS.items()
        }
        real, imaginary = (
            grid.on_branches({name: part(v) for name, v in at_ends.items()}) for part in (np.real, np.imag)
        )
        ends = grid.ppci["branch"][:, :2].real.T.astype(np.int64)
        is_new = np.isnan(voltages[ends]) & np.isfinite(real + imaginary)
        voltages[ends[is_new]] = (real + 1j * imaginary)[is_new]
    return voltages


def _magnitudes(grid: Grid, voltages: Numbers) -> Reals:
    """A negative result keeps its sign, which its phasor has lost, so that the check can name it."""
    magnitudes, rows = np.abs(voltages), grid.rows_of(grid.net["bus"].index)
    magnitudes[rows[(rows >= 0) & (_results(grid, "bus", "vm_pu") < 0)]] *= -1
    return magnitudes


def _inner_power(grid: Grid, branch: Reals, voltages: Numbers) -> Reals:
    """The reactive power that each of these xwards' inner buses sends through its impedance."""
    outer, inner = voltages[branch[:, :2].T.astype(np.int64)]
    current = (inner - outer) / (branch[:, col.BR_R] + 1j * branch[:, col.BR_X])
    return grid.work["sn_mva"] * (inner * current.conj()).imag


def _dispatch(grid: Grid, branch: Reals, elements: dict[str, list[Element]], voltages: Numbers) -> Numbers:
    names, indices = np.array([name for name, _ in elements["gen"]]), np.array([k for _, k in elements["gen"]])
    powers = np.zeros(len(names), complex)
    for name in set(names.tolist()):
        rows = grid.net[name].index.get_indexer(indices[names == name])
        if name == "xward":
            row_of = {element: row for row, element in enumerate(elements["branch"])}
            own = branch[[row_of[name, index] for index in indices[names == name].tolist()]]
            powers[names == name] = 1j * _inner_power(grid, own, voltages)
        elif name == "dcline":
            powers[names == name] = -1j * _results(grid, name, "q_from_mvar")[rows]
        else:
            powers[names == name] = (
                SIGNS[name] * (_results(grid, name, "p_mw") + 1j * _results(grid, name, "q_mvar"))[rows]
            )
    return powers


def _dc_flows(grid: Grid, elements: dict[str, list[Element]]) -> Reals:
    """pandapower counts what flows into a DC line as positive at both ends."""
    columns = ("p_from_mw", "p_to_mw", "q_from_mvar", "q_to_mvar")
    flows = np.array([_results(grid, "dcline", column)[grid.is_live("dcline")] for column in columns]).T * [
        1,
        -1,
        -1,
        -1,
    ]
    flows[np.array([line in elements["gen"] for line in elements["dcline"]], bool), 2] = 0  # a row of gen has it
    return flows


def put_results(grid: Grid, fields: dict[str, Any], elements: dict[str, list[Element]]) -> bool:
    """Into tables that name a bus by its row. False, with nothing changed, if an element in service has no result."""
    if not np.isfinite(voltages := _voltages(grid)).all():
        return False
    powers, flows = _dispatch(grid, fields["branch"], elements, voltages), _dc_flows(grid, elements)
    if not (np.isfinite(powers).all() and np.isfinite(flows).all()):
        return False
    # The references' angles are data, so each island is turned to have its own.
    bus, island = fields["bus"], grid.islands()
    references, turns = np.flatnonzero(bus[:, col.BUS_TYPE] == col.REF), np.zeros(island.max() + 1)
    turns[island[references]] = bus[references, col.VA] - np.angle(voltages[references], deg=True)
    angles = np.angle(voltages, deg=True) + turns[island]
    bus[:, col.VM] = _magnitudes(grid, voltages)
    bus[:, col.VA] = np.where(bus[:, col.BUS_TYPE] == col.REF, bus[:, col.VA], angles)
    fields["gen"][:, col.PG], fields["gen"][:, col.QG] = powers.real, powers.imag
    fields["dcline"][:, col.DC_PF : col.DC_QT + 1] = flows
    return True
