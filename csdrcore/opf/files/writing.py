"""Writes a case, or a solved one, as a MATPOWER file."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.errors import InputError
from csdrcore.files import atomic_output
from csdrcore.opf import columns as col
from csdrcore.opf.case import TABLES, Case, bus_rows
from csdrcore.opf.files.matlab.values import Cell
from csdrcore.opf.result import Result

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# These describe an earlier solve, or a program's own workings.
_NOT_DATA = (
    "f",
    "x",
    "success",
    "et",
    "iterations",
    "order",
    "om",
    "mu",
    "raw",
    "var",
    "lin",
    "nle",
    "nli",
    "qdc",
    "internal",
)


def _with_columns(table: Reals, inputs: int, width: int, live: Any, columns: dict[int, Reals]) -> Reals:
    """Results of an earlier solve are cleared, and any columns beyond MATPOWER's stay."""
    solved = np.hstack([table, np.zeros((len(table), max(width - table.shape[1], 0)))])
    solved[:, inputs:width] = 0
    for column, values in columns.items():
        solved[live, column] = values[live]
    return solved


def _solved_case(result: Result) -> Case:
    case, buses, gens, branches, lines = result.case, result.buses, result.generators, result.branches, result.dclines
    if buses is None or gens is None or branches is None or lines is None:
        raise InputError(f"a result with status {result.status!r} has no operating point to write")
    at_gen, at_source, at_target = (buses.vm[bus_rows(case, at)] for at in (case.gen[:, 0], *case.dcline.T[:2]))
    bus = {col.VM: buses.vm, col.VA: buses.va, col.LAM_P: buses.price_p, col.LAM_Q: buses.price_q}
    branch = {col.PF: branches.pf, col.QF: branches.qf, col.PT: branches.pt, col.QT: branches.qt}
    dcline = dict(
        zip(range(col.DC_PF, col.DC_PMIN), (lines.pf, lines.pt, lines.qf, lines.qt, at_source, at_target), strict=True)
    )
    return replace(
        case,
        bus=_with_columns(case.bus, col.LAM_P, 17, buses.in_service, bus),
        gen=_with_columns(
            case.gen, col.MU_PMAX, 25, gens.in_service, {col.PG: gens.pg, col.QG: gens.qg, col.VG: at_gen}
        ),
        branch=_with_columns(case.branch, col.PF, 21, branches.in_service, branch),
        dcline=_with_columns(case.dcline, 17, 23, lines.in_service, dcline),
    )


def _literal(value: Any) -> str | None:
    """MATLAB text for a value, or None for an object that a case file cannot hold."""
    if isinstance(value, str):
        # A line break would end the string, and what follows it would be code.
        return "'" + re.sub(r"[\x00-\x08\x0a-\x1f\x85\u2028\u2029]", " ", value).replace("'", "''") + "'"
    if not isinstance(value, Cell | list | tuple | np.ndarray | int | float | np.number):
        return None
    if isinstance(value, Cell):
        rows = value.rows
    else:
        array = np.array(value, object) if isinstance(value, list | tuple) else np.asarray(value)
        if array.ndim > 2 or array.dtype.kind == "c":
            return None
        rows = (array if array.ndim == 2 else array.reshape(-1, 1)).tolist()
        if array.dtype.kind in "biuf":
            lines = ["\t".join(repr(float(x)).removesuffix(".0") for x in row) for row in rows]
            text = lines[0] if array.size == 1 else "[\n" + "".join(f"\t{line};\n" for line in lines) + "]"
            return text.replace("inf", "Inf").replace("nan", "NaN")
    return "{\n" + "".join("\t" + "\t".join(_literal(item) or "[]" for item in row) + ";\n" for row in rows) + "}"


def _assignments(prefix: str, fields: Mapping[Any, Any]) -> Iterator[str]:
    for name, value in fields.items():
        if not isinstance(name, str) or not _IDENTIFIER.fullmatch(name):
            continue
        if isinstance(value, Mapping):
            yield from _assignments(f"{prefix}.{name}", value)
        elif (text := _literal(value)) is not None:
            yield f"{prefix}.{name} = {text};\n"


def require_case_name(path: Path) -> None:
    if path.suffix != ".m":
        raise InputError(f"{path}: the name of a case file must end in .m")


def write_case(source: Case | Result, path: str | os.PathLike[str]) -> None:
    """Write a .m file. A result's case is written with its voltages, dispatch, flows and prices."""
    if not isinstance(source, Case | Result):
        raise InputError(f"source must be a Case or a Result, not {type(source).__name__}")
    target = Path(path)
    require_case_name(target)
    case, name = (
        source if isinstance(source, Case) else _solved_case(source),
        re.sub(r"\W", "_", target.stem, flags=re.ASCII),
    )
    lines = [f"function mpc = {name if _IDENTIFIER.fullmatch(name) else 'case_' + name}\n"]
    if isinstance(source, Result):
        point = (
            "an AC-feasible point"
            if source.upper_bound is not None
            else "a relaxation's point, which is NOT AC-feasible"
        )
        changed = f", on data changed by the preset {source.preset}" if source.preset else ""
        lines.append(f"% Solved by csdrcore{changed}: {point}. Lower bound: {source.lower_bound}.\n")
    tables = {
        name: table
        for name in TABLES
        if (table := getattr(case, name)) is not None and (len(table) or name != "dcline")
    }
    extras = {key: value for key, value in case.extras.items() if key not in _NOT_DATA}
    lines += _assignments("mpc", {"version": "2", "baseMVA": case.base_mva, **tables, **extras})
    with atomic_output(target) as file:
        file.write("".join(lines).encode(errors="replace"))
