"""What a type checker tells a user about the options."""

from dataclasses import fields
from pathlib import Path

import pytest

from csdrcore.conversion.convert import CONVERSION_OPTIONS
from csdrcore.solver.settings import Settings, SolveOptions

CALLS = [
    "csdr.solve(program, {}=1e-6)",
    "csdr.conelp([], [], [], {}=1e-6)",
    "csdr.qcqp.solve([], {}=1e-6)",
    "csdr.opf.solve('example', {}=1e-6)",
    "csdr.opf.solve_periods('example', [1], {}=1e-6)",
    "csdr.opf.solve_many([], {}=1e-6)",
]


def test_the_typed_options_are_the_accepted_ones():
    assert set(SolveOptions.__annotations__) == {*CONVERSION_OPTIONS, *(field.name for field in fields(Settings))}


def test_mypy_catches_a_misspelt_option(monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(__file__).parent.parent)
    lines = [call.format(name) for name in ("tolerance", "tolerence") for call in CALLS]
    script = "\n".join(["import csdrcore as csdr", "program = csdr.ConeProgram([], [], [])", *lines])
    report = mypy.run(["--config-file=", "--ignore-missing-imports", "--follow-imports=silent", "-c", script])[0]
    assert report.count(": error:") == report.count('Unexpected keyword argument "tolerence"') == len(CALLS)
