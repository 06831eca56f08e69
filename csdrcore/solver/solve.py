"""Solves a cone program: convert, scale, iterate, and recover."""

import time
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from csdrcore.arrays import Numbers, Reals
from csdrcore.conversion.convert import decompose
from csdrcore.conversion.converted import ConvertedProgram, decomposition_of
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.program import ConeProgram, data_of
from csdrcore.conversion.solution import Outcome, Solution
from csdrcore.errors import InputError
from csdrcore.solver import native
from csdrcore.solver.equilibration import Units, central_z
from csdrcore.solver.kkt.cones import Cones, suits_parallel_blas
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.kkt.reduced import ReducedMatrix
from csdrcore.solver.kkt.room import Room
from csdrcore.solver.kkt.system import KktSystem
from csdrcore.solver.monitor import Application, Monitor, Verdict
from csdrcore.solver.point import Point
from csdrcore.solver.settings import Settings, SolveOptions, split_options
from csdrcore.solver.stock import Stock
from csdrcore.solver.vertices import Vertices
from csdrcore.workers import Stopwatch, Workers

# "conelp" is the iteration's own work on vectors, under either solver.
_PHASES = ("analysis", "assembly", "factorization", "solves", "cones", "products", "checks", "conelp")


@dataclass(frozen=True, eq=False)
class Start:
    """A z inside the cone. s is centred against it, with the product `mu` in the objective's units."""

    z: Reals
    mu: float


class _Scaled:
    """The program as a solver gets it, and the way back."""

    def __init__(self, decomposition: Decomposition, start: Start | None, *, complete: bool) -> None:
        packed = PackedProgram.of(decomposition.form, complete=complete or start is not None, rotate=True)
        has_cliques = decomposition.second_order is None
        self.variables = len(decomposition.data.c if has_cliques else packed.c)
        self.vertices = Vertices(packed, decomposition.layout.cliques.vertices[: None if has_cliques else 0])
        if start is None:
            self.units = Units.of_data(packed, self.vertices, self.variables)
            self.program = self.units.apply(packed)
            self.z = central_z(self.program, self.vertices)
        else:
            z = packed.packed(start.z, np.zeros(packed.equalities))
            self.units = Units.of_start(packed, self.vertices, self.variables, z, start.mu)
            self.program, self.z = self.units.apply(packed), z / self.units.rows

    def _original_z(self, point: Point, factors: Reals, cones: Cones) -> tuple[Reals, Reals]:
        program, z = self.program, point.z * self.vertices.products(factors)
        whole = program.unpacked(z)
        if point.scaling is not None and not program.is_complete:
            cones.use(point.scaling)
            rest = cones.whole_z() * self.vertices.whole_products(factors) / np.sqrt(program.cone.multiplicities())
            whole[program.cone.offsets[0] :] = rest[program.cone.offsets[0] :]
        return whole, z[len(program.rows) :]

    def vectors(self, verdict: Verdict, cones: Cones) -> dict[str, Reals | None]:
        """A ray is normalized as conelp does it: c'x = -1, or h'z + b'y = -1."""
        found: dict[str, Reals | None] = dict.fromkeys("xysz")
        point, ray, units, linear = verdict.point, verdict.ray, self.units, self.program.cone.linear
        if point is None:
            return found
        divisor = point.tau if ray is None else ray.value * units.primal * units.dual
        kept: Numbers = np.ones(self.vertices.count) if ray is None or ray.vertices is None else ray.vertices
        if verdict.status != "infeasible":
            x = point.x if ray is None or ray.columns is None else point.x * ray.columns
            s = point.s * self.vertices.products(kept)
            s[:linear] = np.maximum(
                (point.tau if ray is None else 0) * self.program.h - self.program.products.times(x), 0
            )[:linear]
            found["x"], found["s"] = (
                units.original_x(x / divisor),
                self.program.unpacked(s * (units.primal / divisor) / units.rows),
            )
        if verdict.status != "unbounded":
            found["z"], found["y"] = (
                part * (units.dual / divisor) for part in self._original_z(point, kept * units.factors, cones)
            )
        return found


def solve_blocks(
    decomposition: Decomposition,
    settings: Settings,
    started: float,
    room: Room | None = None,
    start: Start | None = None,
    application: Application | None = None,
) -> Outcome:
    """`started` is the reading of `time.perf_counter` that the time limit counts from."""
    form, stopwatch, stock = decomposition.form, Stopwatch(), None
    room = room or Room(form, settings.memory_limit)
    workers = Workers(settings.threads, in_blas=suits_parallel_blas(form.cone))
    with workers, np.errstate(all="ignore"), stopwatch("conelp"):
        with stopwatch("analysis"):
            scaled = _Scaled(decomposition, start, complete=settings.solver == "conelp")
            program, cones = scaled.program, Cones(scaled.program, workers, stopwatch)
            monitor = Monitor(
                program,
                scaled.vertices,
                scaled.variables,
                scaled.units,
                settings,
                application or Application(),
                started,
            )
        try:
            if settings.solver == "conelp":
                stock = Stock(program, monitor, settings, room, workers, stopwatch)
                reason = stock.iterate(scaled.z)
            else:
                reduced = ReducedMatrix(program, cones, settings.factorization, room, workers, stopwatch)
                reason = native.iterate(
                    KktSystem(program, cones, reduced, stopwatch), monitor, scaled.z, settings.tolerance
                )
        except ArithmeticError as error:
            reason = str(error)
        verdict = monitor.verdict(reason)
        vectors = scaled.vectors(verdict, cones)
    return Outcome(
        status=verdict.status,
        **vectors,
        iterations=stock.iterations if stock else max(len(monitor.history) - 1, 0),
        accuracy=verdict.accuracy,
        message=verdict.message,
        history=tuple(monitor.history),
        timings={phase: stopwatch.seconds[phase] for phase in _PHASES},
    )


def solve(program: ConeProgram | ConvertedProgram, **options: Unpack[SolveOptions]) -> Solution:
    """Solve a cone program, or one that is converted already.

    Args:
        program: What to solve.
        **options: Those of `convert`, and solver, tolerance, max_iterations, time_limit (seconds), memory_limit (GB),
            threads, factorization and progress.
    """
    started = time.perf_counter()
    conversion, settings = split_options(options)
    if not isinstance(program, ConvertedProgram):
        decomposition = decompose(data_of(program), **conversion)
    elif conversion:
        raise InputError(f"{next(iter(conversion))} is an option of convert, and this program is converted already")
    else:
        decomposition = decomposition_of(program).with_values(data_of(program.program), gathered=True)
    outcome = solve_blocks(decomposition, settings, started)
    return decomposition.solution(outcome, time.perf_counter() - started)
