"""Markdown tables from records."""

import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.job import Record

Grid = dict[str, dict[str, Record]]


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |\n" for line in lines) + "\n"


def grid(records: list[Record]) -> Grid:
    """Records by case and then by label."""
    cases: Grid = {}
    for record in records:
        name = Path(record["job"]["case"]).name.removesuffix(".dat-s").removeprefix("pglib_opf_")
        cases.setdefault(name, {})[record["job"]["label"]] = record
    return cases


def finished(record: Record) -> bool:
    return record["status"] not in ("error", "time cap", "memory cap")


def duration(record: Record) -> str:
    if not finished(record):
        return f"> {record['seconds']:.0f} s" if record["status"] == "time cap" else record["status"]
    seconds = record["seconds"]
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def by_label(cases: Grid, cell: Callable[[Record], str]) -> str:
    labels = list(dict.fromkeys(label for row in cases.values() for label in row))
    return table(
        ["case", *labels], ([name, *(cell(row[k]) if k in row else "" for k in labels)] for name, row in cases.items())
    )


def mean_ratio(pairs: Iterable[tuple[float, float]]) -> float:
    return statistics.geometric_mean(top / bottom for top, bottom in pairs)


def certified_gap(record: Record) -> float | None:
    if record.get("objective") is None or record.get("lower_bound") is None:
        return None
    return (record["objective"] - record["lower_bound"]) / abs(record["objective"])


def solves(records: list[Record]) -> str:
    """The general table: a row for each solve."""
    header = ["case", "setting", "status", "iterations", "objective", "objective - bound", "time", "peak memory"]
    rows = [
        [name, label, run["status"], run.get("iterations", ""), number(run.get("objective"), ".9g"),
         number(certified_gap(run), ".0e"), duration(run), f"{run['peak_gigabytes']:.2f} GB"]
        for name, row in grid(records).items() for label, run in row.items()
    ]  # fmt: skip
    return table(header, rows)


def phases(records: list[Record]) -> str:
    """The share of each solve's time that each phase takes."""
    names = ["assembly", "factorization", "solves", "cones", "conelp"]
    rows = []
    for name, row in grid(records).items():
        for run in (run for run in row.values() if run.get("timings")):
            shares = [run["timings"].get(phase, 0) / run["seconds"] for phase in names]
            rows.append([name, *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)])])
    return table(
        ["case", "assembly", "factorization", "triangular solves", "cone arithmetic", "the iteration itself", "other"],
        rows,
    )
