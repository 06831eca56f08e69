"""Solves a cone program: convert, scale, run conelp with the sparse KKT solver, and recover."""

import time
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.conversion.block_program import BlockProgram
from csdrcore.conversion.convert import decompose
from csdrcore.conversion.converted import ConvertedProgram, decomposition_of
from csdrcore.conversion.program import ConeProgram, data_of
from csdrcore.conversion.solution import Outcome, Solution
from csdrcore.errors import InputError
from csdrcore.solver.conelp_bridge import Breakdown, run_conelp
from csdrcore.solver.equilibration import Equilibration
from csdrcore.solver.kkt.system import KktSystem
from csdrcore.solver.monitor import Application, Finished, Monitor
from csdrcore.solver.settings import Settings, SolveOptions, split_options
from csdrcore.workers import Workers, serial_blas


@dataclass(frozen=True, eq=False)
class Start:
    """A z inside the cone. s is centred against it, with the product `mu` in the objective's units."""

    z: Reals
    mu: float


def solve_blocks(
    program: BlockProgram,
    settings: Settings,
    started: float,
    start: Start | None = None,
    application: Application | None = None,
) -> Outcome:
    """`started` is the reading of `time.perf_counter` that the time limit counts from."""
    entered = time.perf_counter()
    with serial_blas, np.errstate(all="ignore"):
        # conelp starts its own pair tau, kappa at a product of 1, so that must be the start's mu.
        units = Equilibration.of(program, start.mu if start else None)
        scaled = units.apply(program)
        system = KktSystem(scaled, settings.factorization, Workers(settings.threads), settings.memory_limit)
        data = (scaled.c, scaled.h.toarray().ravel() * system.row_factors, scaled.b)
        monitor = Monitor(system, data, units, settings, application or Application(), started)
        pair = None
        if start:
            z = start.z * system.row_factors
            pair = (system.scaling.inverse_of(z), z)
        message = ""
        try:
            run_conelp(system, *data, pair, monitor)
        except (Finished, Breakdown) as reason:
            message = str(reason)
    status, best = monitor.verdict()
    # A ray is normalized as conelp does it: c'x = -1, or h'z + b'y = -1.
    ray = 1 / units.right if status in ("infeasible", "unbounded") else 1.0
    timings = dict(system.stopwatch.seconds)
    timings["conelp"] = time.perf_counter() - entered - sum(timings.values())
    return Outcome(
        status=status,
        x=None if best.x is None else ray * units.original_x(best.x),
        y=None if best.y is None else ray * best.y / units.equalities,
        s=None if best.s is None else ray * units.right * best.s / system.row_factors,
        z=None if best.z is None else ray * best.z / system.row_factors,
        iterations=max(len(monitor.history) - 1, 0),
        accuracy=best.error if np.isfinite(best.error) else None,
        message=message if status in ("inaccurate", "failed", "time_limit") else "",
        history=tuple(monitor.history),
        timings=timings,
    )


def solve(program: ConeProgram | ConvertedProgram, **options: Unpack[SolveOptions]) -> Solution:
    """Solve a cone program, or one that is converted already.

    Args:
        program: What to solve.
        **options: Those of `convert`, and tolerance, max_iterations, time_limit (seconds), memory_limit (GB),
            threads, factorization and progress.
    """
    started = time.perf_counter()
    conversion, settings = split_options(options)
    if not isinstance(program, ConvertedProgram):
        decomposition = decompose(data_of(program), **conversion)
    elif conversion:
        raise InputError(f"{next(iter(conversion))} is an option of convert, and this program is converted already")
    else:
        decomposition = decomposition_of(program)
    outcome = solve_blocks(decomposition.form, settings, started)
    return decomposition.solution(outcome, time.perf_counter() - started)
