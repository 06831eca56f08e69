"""From a pandapower net to a Case. Its buses keep the net's indices as their numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from csdrcore.opf import columns as col
from csdrcore.opf.case import NET_BUSES, Case, located
from csdrcore.opf.files.fields import case_of
from csdrcore.opf.files.nets.angles import Slacks
from csdrcore.opf.files.nets.base import suitable_base
from csdrcore.opf.files.nets.buses import bus_numbers, foreign_voltage_limits, voltage_limits
from csdrcore.opf.files.nets.cost_functions import cost_table
from csdrcore.opf.files.nets.costs import Costs
from csdrcore.opf.files.nets.coverage import uncovered
from csdrcore.opf.files.nets.dc_lines import dc_caveats, dc_table, split_off_reactive_power
from csdrcore.opf.files.nets.demand import Demand
from csdrcore.opf.files.nets.exported import as_pandapower_means
from csdrcore.opf.files.nets.grid import Grid
from csdrcore.opf.files.nets.held_point import put_results
from csdrcore.opf.files.nets.library import inside_pandapower
from csdrcore.opf.files.nets.ratings import foreign_ratings, ratings
from csdrcore.opf.files.nets.steps import tap_caveats
from csdrcore.opf.files.nets.tidy import Tidy
from csdrcore.opf.files.nets.units import generators
from csdrcore.opf.origin import Caveat, Element, ForeignLimit, Origin

_BRANCH_COLUMNS = {"branch_r_asym": 21, "branch_x_asym": 22, "branch_g": 23, "branch_g_asym": 24, "branch_b_asym": 25}
_BUS_COLUMNS = {"gen": 1, "branch": 2, "dcline": 2}


def is_net(source: Any) -> bool:
    return isinstance(source, Mapping) and "vn_kv" in getattr(source.get("bus"), "columns", ())


class _Builder:
    """Collects a case's fields, and what each row is. Until `case`, tables name a bus by its row."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._slacks = grid, Slacks.of(grid)
        self._demand, self._costs = Demand.of(grid), Costs.of(grid.net)
        self._loads, self._steady = self._demand.at_buses()
        self._fields: dict[str, Any] = {"version": "2", "baseMVA": grid.work["sn_mva"]}
        self._elements: dict[str, list[Element]] = {}
        self._cost_sources: dict[str, tuple[str, ...]] = {}
        self._foreign_limits: list[ForeignLimit] = []
        self._holds_point = False
        self._caveats: list[Caveat] = uncovered(grid.net) + tap_caveats(grid.net) + self._slacks.caveats()

    def add_buses(self) -> None:
        demand = self._loads + self._steady
        bus, numbers = self._grid.ppci["bus"][:, : col.VMIN + 1].copy(), bus_numbers(self._grid)
        bus[:, col.BUS_I], bus[:, col.PD], bus[:, col.QD] = numbers, demand.real, demand.imag
        bus[:, col.VMIN], bus[:, col.VMAX], caveats = voltage_limits(self._grid)
        bus[:, col.VM] = np.clip(1, bus[:, col.VMIN], bus[:, col.VMAX])
        slacks = list(self._slacks.angles)
        bus[slacks, col.VA], bus[slacks, col.BUS_TYPE] = list(self._slacks.angles.values()), col.PV
        bus[self._slacks.references, col.BUS_TYPE] = col.REF
        highest = self._grid.net["bus"].index.max()
        self._elements["bus"] = [("bus" if number <= highest else "added bus", number) for number in numbers.tolist()]
        self._fields["bus"] = bus
        if not np.array_equal(indices := self._grid.net["bus"].index, numbers):
            rows = self._grid.rows_of(indices)
            self._fields[NET_BUSES] = np.column_stack([indices, np.where(rows < 0, -1, numbers[rows])])
        self._foreign_limits += foreign_voltage_limits(self._grid)
        self._caveats += caveats + self._demand.caveats()

    def add_branches(self) -> None:
        built, elements, ties = self._grid.ppci["branch"].real, self._grid.branches(), self._slacks.ties
        branch = built[:, : col.ANGMAX + 1].copy()
        branch[:, col.RATE_A], extras, caveats = ratings(self._grid, elements)
        extras |= {name: built[:, k] for name, k in _BRANCH_COLUMNS.items() if built[:, k].any()}
        self._fields |= {name: np.append(values, np.zeros(len(ties))) for name, values in extras.items()}
        self._fields["branch"], self._elements["branch"] = np.vstack([branch, ties]), elements + self._slacks.tied
        self._foreign_limits += foreign_ratings(self._grid, elements, branch[:, col.RATE_A])
        self._caveats += caveats

    def add_dispatch(self) -> None:
        gen, units, caveats = generators(self._grid)
        dcline, lines = dc_table(self._grid), [("dcline", index) for index in self._grid.live("dcline").index.tolist()]
        priced = [row for row, line in enumerate(lines) if (line, "q") in self._costs.sums]
        ends = split_off_reactive_power(self._grid, dcline, priced)
        self._fields |= {"gen": np.vstack([gen, ends]), "dcline": dcline}
        self._elements |= {"gen": units + [lines[row] for row in priced], "dcline": lines}
        self._caveats += caveats + dc_caveats(self._grid)

    def add_point(self) -> None:
        self._holds_point = put_results(self._grid, self._fields, self._elements)

    def add_costs(self) -> None:
        costs, demand = self._costs, self._demand
        units, lines = self._elements["gen"], self._elements["dcline"]
        tables = {
            "gencost": costs.of_generators(self._fields["gen"], units, demand),
            "dclinecost": costs.of_dc_lines(self._fields["dcline"], lines),
        }
        for name, rows in tables.items():
            self._fields[name] = cost_table(rows)
            self._cost_sources[name] = tuple(" and ".join(cost.sources) for cost in rows)
        self._caveats += costs.caveats(tables["gencost"] + tables["dclinecost"], units + lines, demand)

    def case(self, name: str, file: str) -> Case:
        numbers = self._fields["bus"][:, col.BUS_I]
        for table, count in _BUS_COLUMNS.items():
            self._fields[table][:, :count] = numbers[self._fields[table][:, :count].astype(np.int64)]
        origin = Origin(
            file,
            elements={table: tuple(self._elements[table]) for table in ("gen", "branch", "dcline", "bus")},
            caveats=tuple(self._caveats),
            foreign_limits=tuple(self._foreign_limits),
            cost_sources=self._cost_sources,
            steady_demand=self._steady if self._steady.any() else None,
            holds_point=self._holds_point,
        )
        with located(origin, rows_only=True):
            return case_of(as_pandapower_means(self._fields), name, origin)


def case_of_grid(grid: Grid, name: str, file: str = "") -> Case:
    builder = _Builder(grid)
    builder.add_buses()
    builder.add_branches()
    builder.add_dispatch()
    builder.add_point()
    builder.add_costs()
    return builder.case(name, file)


def case_of_net(net: Any, name: str, file: str = "") -> Case:
    with inside_pandapower("prepare this net for an OPF"):
        tidy = Tidy.of(net)
        case = case_of_grid(Grid.of(tidy, float(net["sn_mva"])), name, file)
        base = suitable_base(case)
        return case if base == case.base_mva else case_of_grid(Grid.of(tidy, base), name, file)
