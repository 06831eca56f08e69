"""What a reader knows about a case beyond its data, so that messages can speak in the source's terms."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from csdrcore.common.arrays import Indices, Numbers

Element = tuple[str, int]  # a table of a pandapower net, and an index in it


class Caveat(NamedTuple):
    """A warning for each solve that has all of `needs`, which `model/omissions.py` lists."""

    text: str
    is_omission: bool = False  # which rules out an exact result
    needs: tuple[str, ...] = ()


class ForeignLimit(NamedTuple):
    """A range that only runopp imposes, on a bus's voltage or a branch's current. A point outside gets the warning."""

    table: str
    row: int
    low: float
    high: float
    text: str


@dataclass(frozen=True, eq=False)
class Origin:
    """`lines`, `elements` and `cost_sources` have an item for each row of some of the case's tables."""

    file: str = ""
    lines: dict[str, Indices] = field(default_factory=dict)
    elements: dict[str, tuple[Element, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # warnings for each solve
    row_fields: frozenset[tuple[str, ...]] = frozenset()  # flat arrays among the extras that were rows in the file
    caveats: tuple[Caveat, ...] = ()
    foreign_limits: tuple[ForeignLimit, ...] = ()
    cost_sources: dict[str, tuple[str, ...]] = field(default_factory=dict)
    steady_demand: Numbers | None = None  # the part of each bus's PD + j QD that is no load, such as fixed generation
    holds_point: bool = True  # a net without results does not

    def __setstate__(self, state: dict[str, Any]) -> None:
        omissions = tuple(Caveat(text, is_omission=True) for text in state.pop("left_out", ()))
        self.__dict__.update({"caveats": omissions, "cost_sources": {}} | state)

    def with_rows(self, counts: dict[str, int]) -> "Origin":
        """Without what it knew of tables that now have another number of rows."""

        def kept(tables: dict[str, Any]) -> dict[str, Any]:
            return {name: rows for name, rows in tables.items() if len(rows) == counts[name]}

        elements, steady = kept(self.elements), self.steady_demand
        return replace(
            self,
            lines=kept(self.lines),
            elements=elements,
            cost_sources=kept(self.cost_sources),
            foreign_limits=tuple(limit for limit in self.foreign_limits if limit.table in elements),
            steady_demand=steady if steady is not None and len(steady) == counts["bus"] else None,
        )

    def element(self, table: str, row: int) -> str:
        """Such as "line 3". A cost belongs to its generator or DC line."""
        rows = self.elements.get(table.removesuffix("cost"))
        return "{} {}".format(*rows[row % len(rows)]) if rows else ""

    def place(self, table: str, row: int) -> str:
        line = f"line {self.lines[table][row]}" if table in self.lines else ""
        source = self.cost_sources[table][row] if table in self.cost_sources else ""
        return ", ".join(filter(None, [self.file, line, source, self.element(table, row)]))
