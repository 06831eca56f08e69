"""An operating point in the case's own bus numbers, row order and units, and what a check says of one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Indices, Reals

_MOST_SHOWN, _ENDS_SHOWN = 30, 5  # rows


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of equal length. Rows that are out of service hold 0."""

    in_service: Flags

    def rows(self) -> list[dict[str, Any]]:
        names = [column.name for column in fields(self)]
        return [
            dict(zip(names, row, strict=True)) for row in zip(*(getattr(self, n).tolist() for n in names), strict=True)
        ]

    def __len__(self) -> int:
        return len(self.in_service)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Over the rows, which is what lets pandas.DataFrame take a table."""
        return iter(self.rows())

    def _cells(self) -> list[list[str]]:
        """The heading and the rows as text, without the middle of a long table."""
        names, count = [column.name for column in fields(self)], len(self)
        shown = (
            range(count) if count <= _MOST_SHOWN else [*range(_ENDS_SHOWN), None, *range(count - _ENDS_SHOWN, count)]
        )

        def cell(name: str, row: int) -> str:
            value = getattr(self, name)[row].item()
            return f"{value:.6g}" if isinstance(value, float) else str(value)

        gap = ["..."] * (len(names) + 1)
        return [
            ["", *names],
            *(gap if row is None else [str(row), *(cell(name, row) for name in names)] for row in shown),
        ]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells)
        return "\n".join([f"{type(self).__name__}, {len(self)} rows", *lines])

    def _repr_html_(self) -> str:
        heading, *rows = self._cells()
        head = "".join(f"<th>{name}</th>" for name in heading)
        body = "".join(
            f"<tr><th>{first}</th>{''.join(f'<td>{cell}</td>' for cell in rest)}</tr>" for first, *rest in rows
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table><p>{len(self)} rows</p>"


@dataclass(frozen=True, eq=False, repr=False)
class Buses(Table):
    bus: Indices
    vm: Reals  # per unit
    va: Reals  # degrees
    price_p: Reals  # $/MWh
    price_q: Reals  # $/MVArh


@dataclass(frozen=True, eq=False, repr=False)
class Generators(Table):
    bus: Indices
    pg: Reals
    qg: Reals


@dataclass(frozen=True, eq=False, repr=False)
class Flows(Table):
    """In MW and MVAr, with MATPOWER's signs for branches and for DC lines."""

    from_bus: Indices
    to_bus: Indices
    pf: Reals
    qf: Reals
    pt: Reals
    qt: Reals


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingPoint:
    """`binding` maps each kind of limit to the rows, counted from 0, at which it is reached."""

    buses: Buses
    generators: Generators
    branches: Flows
    dclines: Flows
    binding: dict[str, Indices]
    shadow_prices: dict[str, Reals] | None = None
    voltage_products: sp.csr_array | None = None
    _other_prices: dict[str, Reals] | None = None


@dataclass(frozen=True)
class Violation:
    """An equation or a limit that a point misses by `amount`, in the case's units. `row` counts from 0."""

    kind: str
    row: int
    amount: float
    description: str


@dataclass(frozen=True)
class Check:
    """What `check` found at a case's own point. `cost` is None if the case has no costs."""

    feasible: bool
    cost: float | None
    violation: float
    violations: tuple[Violation, ...]
    warnings: tuple[str, ...] = field(repr=False)
