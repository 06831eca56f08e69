"""Solves what an INPUT names: a case or a cone program."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import csdrcore as csdr
from csdrcore.conversion.solution import STATUS_OF_DUAL
from csdrcore.errors import InputError
from csdrcore.formats.reading import holds_program
from csdrcore.formats.stored_program import StoredProgram

CASE_FLAGS = {
    "preset": "--preset", "objective": "--objective", "flow_limits": "--flow-limits", "loads": "--periods",
    "ramp": "--ramp", "local": "--local", "cuts": "--cuts", "gap": "--gap", "rating": "--rating",
}  # fmt: skip


def refuse_case_flags(source: str, options: Mapping[str, Any]) -> None:
    if given := [flag for name, flag in CASE_FLAGS.items() if name in options]:
        raise InputError(f"{given[0]} is for power flow cases, and {source} holds a cone program")


def _in_the_files_terms(stored: StoredProgram, options: Mapping[str, Any]) -> csdr.Solution:
    solution = csdr.solve(stored.program, **options)
    return replace(
        solution,
        status=STATUS_OF_DUAL.get(solution.status, solution.status) if stored.is_dual else solution.status,
        objective=None if solution.objective is None else stored.scale * solution.objective + stored.offset,
    )


def solved(source: str, options: Mapping[str, Any]) -> Any:
    if holds_program(Path(source)):
        refuse_case_flags(source, options)
        return _in_the_files_terms(csdr.formats.read_program(source), options)
    solve: Any = csdr.opf.solve_periods if "loads" in options else csdr.opf.solve
    return solve(csdr.opf.read_case(source), **options)
