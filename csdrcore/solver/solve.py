"""Solves a cone program: reformulate, convert, iterate, and recover."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np

from csdrcore.common.blas import serial_blas
from csdrcore.conversion.converted import ConvertedProgram, decomposition_of
from csdrcore.conversion.program import ConeProgram, data_of
from csdrcore.conversion.solution import Outcome, Solution
from csdrcore.errors import InputError
from csdrcore.solver.attempts import Attempts
from csdrcore.solver.memory import memory_of
from csdrcore.solver.settings import SolveOptions, split_options


class Solved(NamedTuple):
    solution: Solution
    outcome: Outcome


def solve(
    program: ConeProgram | ConvertedProgram, *, start: Solution | None = None, **options: Unpack[SolveOptions]
) -> Solution:
    """Solve a cone program, or one that is converted already.

    Args:
        program: What to solve.
        start: The solution of a program with the same pattern, to start from and to take the analysis from.
        **options: Those of `convert`, and solver, tolerance, max_iterations, time_limit (seconds), memory_limit (GB),
            threads, factorization and progress.
    """
    return solve_program(program, start, options).solution


def solve_program(
    program: ConeProgram | ConvertedProgram,
    start: Solution | None,
    options: Mapping[str, Any],
    *,
    relaxes_either_side: bool = False,
    completes: bool = False,
    constant: float = 0.0,
) -> Solved:
    """Partial coupling restricts x. If it `relaxes_either_side`, it relaxes a matrix variable in x instead.

    If it `completes`, z has dense blocks wherever they exist, and these are what is checked. The caller will add the
    `constant` to the objective.
    """
    started, memory = time.perf_counter(), memory_of(start, Solution)
    conversion, settings = split_options(options, ("start",))
    converted = None
    if isinstance(program, ConvertedProgram):
        if conversion:
            raise InputError(f"{next(iter(conversion))} is an option of convert, and this program is converted already")
        converted, program = decomposition_of(program), program.program
    data, attempts = (
        data_of(program),
        Attempts(converted, conversion, settings, started, relaxes_either_side, completes, constant),
    )
    with serial_blas(), np.errstate(all="ignore"):
        representation, outcome, _ = attempts.solved(data, memory)
    return Solved(representation.solution(data, outcome, time.perf_counter() - started), outcome)
