"""A study's rows, as a table on the terminal and as a CSV file."""

import csv
import io
import re
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import NamedTuple

from csdrcore.common.files import atomic_output

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NO_TEXT = re.compile(
    r"\s*([-=+@'\t\r].*|[\d.,:/%$() eE+-]+|true|false|"
    r"[\d ./-]*(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[\d ./-]*)",
    re.IGNORECASE | re.DOTALL,
)


class Row(NamedTuple):
    """`checked` says whether a point passed the AC check."""

    input: str
    status: str
    objective: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    checked: bool = False
    seconds: float | None = None
    message: str = ""


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _NO_TEXT.fullmatch(value) else value


def write_csv(rows: Sequence[Row], path: Path) -> None:
    """Excel reads letters beyond ASCII only after a byte order mark, which other readers may not expect."""
    text = io.StringIO()
    csv.writer(text).writerows([Row._fields, *(map(_cell, row) for row in rows)])
    with atomic_output(path) as file:
        file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "backslashreplace"))


def _rounded(value: float | None, digits: int, rounding: str) -> str:
    return "" if value is None else f"{float(Context(digits, rounding).create_decimal(value)):.{digits}g}"


def as_text(rows: Sequence[Row]) -> str:
    """Bounds are rounded outwards. The messages follow the table."""
    lines = [["input", "status", "objective", "lower bound", "upper bound", "gap", "seconds"]]
    for row in rows:
        gap = "" if row.gap is None else f"{_rounded(100 * row.gap, 3, ROUND_CEILING)}%"
        objective = "" if row.objective is None else f"{row.objective:.9g}"
        bounds = _rounded(row.lower_bound, 9, ROUND_FLOOR), _rounded(row.upper_bound, 9, ROUND_CEILING)
        lines.append(
            [row.input, row.status, objective, *bounds, gap, "" if row.seconds is None else f"{row.seconds:.2f}"]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = [
        "  ".join(f"{cell:{'<' if place < 2 else '>'}{widths[place]}}" for place, cell in enumerate(line)).rstrip()
        for line in lines
    ]
    messages = [f"{row.input}: {row.message}" for row in rows if row.message]
    return "\n".join(table + [""] * bool(messages) + messages)
