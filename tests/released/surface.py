"""Describes what programs can rely on, as a flat list of facts. A later release may add facts, but lose none."""

import argparse
import importlib
import inspect
import io
import json
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import is_dataclass

import numpy as np

import csdrcore as csdr
from csdrcore.cli.arguments import parser
from csdrcore.cli.main import main

MODULES = [
    "csdrcore",
    *(f"csdrcore.{name}" for name in ("opf", "qcqp", "formats", "interop.chompack", "interop.cvxpy")),
]
# Users receive these, and do not make them.
RETURNED = (
    "CliqueTree", "ConvertedProgram", "Solution", "Result", "PeriodsResult", "Relaxation", "StoredProgram", "Check",
)  # fmt: skip
INTERNAL = ("origin",)
COMMANDS = [
    "inspect example --json",
    "convert example -o out.dat-s --json",
    "solve example --json",
    "solve example --periods 1,0.9 --json",
    "solve out.dat-s --json",
    "solve example out.dat-s --jobs 1 --summary study.csv --json",
    "solve example missing.m --jobs 1",
    "solve example --max-iterations 1",
    "solve example --time-limit 1e-9",
    "solve example --periods 10",
    "solve example --periods 10 --json",
    "solve example --memory-limit 1e-6",
    "solve missing.m",
    "solve example --colour",
]


def examples():
    """One object of each public kind."""
    ring = 2 * np.eye(7) - np.roll(np.eye(7), 1, 0) - np.roll(np.eye(7), -1, 0)
    relaxation = csdr.opf.relax("example")
    converted = csdr.convert(relaxation.program, merge="none")
    return {
        "case": csdr.opf.read_case("example"),
        "relaxation": relaxation,
        "program": relaxation.program,
        "converted": converted,
        "band": csdr.convert(relaxation.program, merge="none", coupling="band", rho=0),
        "soc": csdr.convert(relaxation.program, relaxation="soc"),
        "tree": csdr.clique_tree(ring),
        "solution": csdr.solve(converted),
        "result": csdr.opf.solve("example"),
        "periods": csdr.opf.solve_periods("example", [1.0, 0.9], ramp=0.2),
        "rounds": csdr.opf.solve("pglib_opf_case5_pjm", cuts="lazy", rating="current"),
        "tightened": csdr.opf.solve("pglib_opf_case5_pjm", gap=1e-3),
        "check": csdr.opf.check("example"),
        "infeasible": csdr.opf.solve_periods("example", [10]),
        "qcqp": csdr.qcqp.solve(-ring / 4, equalities=[(np.diag(row), 1.0) for row in np.eye(7)]),
        "failure": csdr.opf.solve_many(["no such case"])[0],
    }


def public_members(value):
    return [name for name in dir(value) if not name.startswith("_") and name not in INTERNAL]


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {argument.name}{default} in place {place}"
        elif argument.kind is argument.KEYWORD_ONLY and argument.name not in INTERNAL:
            yield f"{name} takes {argument.name}{default}"


def _names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            yield name
            if inspect.isclass(value) and issubclass(value, BaseException):
                yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
            elif callable(value) and value.__name__ not in RETURNED:
                yield from _arguments(name, value)


def _options():
    """Those behind **options, which the error for an unknown one lists."""
    program = csdr.ConeProgram([1], [[-1]], [0])
    for name, call in {
        "solve": lambda **options: csdr.solve(program, **options),
        "conelp": lambda **options: csdr.conelp([1], [[-1]], [0], **options),
        "qcqp.solve": lambda **options: csdr.qcqp.solve(np.eye(1), **options),
        "opf.solve": lambda **options: csdr.opf.solve("example", **options),
        "opf.solve_periods": lambda **options: csdr.opf.solve_periods("example", [1], **options),
        "opf.solve_many": lambda **options: csdr.opf.solve_many([], **options),
    }.items():
        try:
            call(colour=1)
        except csdr.CsdrError as error:
            yield from (f"{name} has the option {known}" for known in str(error).split("are ")[1].split(", "))


def _attributes(name, value):
    if isinstance(value, tuple) and value:
        yield from _attributes(f"{name}[]", value[0])
    elif isinstance(value, dict):
        yield from (f"{name}[{key}]" for key in value)
    elif is_dataclass(value):
        for member in public_members(value):
            inner, path = getattr(value, member), f"{name}.{member}"
            yield path
            yield from _arguments(path, inner) if inspect.ismethod(inner) else _attributes(path, inner)


def _flags():
    top = parser()
    (commands,) = (action for action in top._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in {"csdrcore": top, **commands.choices}.items():
        for action in command._actions:
            for flag in action.option_strings:
                yield from (f"{name} {flag} {value}".rstrip() for value in action.choices or [""])


def _keys(name, value):
    if isinstance(value, list) and value:
        yield from _keys(f"{name}[]", value[0])
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{name}.{key}"
            yield from _keys(f"{name}.{key}", inner)


def run(command):
    """The exit code and the standard output."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
        try:
            return main(command.split()), output.getvalue()
        except SystemExit as exit:
            return exit.code, ""


def _runs():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for command in COMMANDS:
            code, output = run(command)
            yield f"{command}: exits with {code}"
            if "--json" in command:
                yield from _keys(f"{command}: ", json.loads(output))


def facts():
    shown = {name: value for name, value in examples().items() if name not in ("band", "soc")}
    attributes = (fact for name, value in shown.items() for fact in _attributes(name, value))
    return sorted({*_names(), *_options(), *attributes, *_flags(), *_runs()})
