"""One run of one method."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from csdrcore.common.shelf import Shelf
from csdrcore.common.work import FIRST_RANK
from csdrcore.common.workers import Stopwatch, Workers
from csdrcore.conversion.convert import ConversionOptions
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.factored import Factored
from csdrcore.conversion.representation import Representation
from csdrcore.conversion.solution import Outcome, Stop
from csdrcore.solver.application import Application
from csdrcore.solver.conelp.iteration import Stock
from csdrcore.solver.kkt.cones import suits_parallel_blas
from csdrcore.solver.kkt.resources import Resources
from csdrcore.solver.kkt.room import Room, RoomForCliques
from csdrcore.solver.low_rank.driver import LowRank, Task
from csdrcore.solver.low_rank.pace import UNLIMITED, Allowance
from csdrcore.solver.memory import Memory
from csdrcore.solver.method import Method
from csdrcore.solver.monitor import Monitor
from csdrcore.solver.native.driver import Driver
from csdrcore.solver.scaled import Outset, Scaled, ScaledCliques, ScaledPattern
from csdrcore.solver.settings import Settings

# "conelp" is the iteration's own work on vectors, under any solver.
_PHASES = ("analysis", "assembly", "factorization", "solves", "cones", "products", "checks", "conelp")
_MOST_SHELVED = 2e8  # bytes


@dataclass(frozen=True, eq=False)
class Request:
    """`started` is the reading of `time.perf_counter` that the time limit counts from."""

    conversion: ConversionOptions | None  # None if the program was converted beforehand
    settings: Settings
    started: float
    memory: Memory | None = None
    is_wide: bool = False  # whether to start as far out as the loosest bound

    @property
    def shelf(self) -> Shelf | None:
        return None if self.memory is None else self.memory.shelf

    def with_solver(self, solver: str, spent: int = 0) -> Self:
        """After `spent` iterations of another."""
        left = self.settings.max_iterations - spent
        return replace(self, settings=replace(self.settings, solver=solver, max_iterations=left))


def first_rank(application: Application) -> int:
    return application.expected_rank or FIRST_RANK


def room_for(representation: Representation, memory_limit: float | None) -> Room:
    if isinstance(representation, Decomposition):
        return RoomForCliques(representation.form, memory_limit)
    assert isinstance(representation, Factored)
    data = representation.data
    return Room(int(data.cone.offsets[0]) + representation.pattern.size, len(data.G.rows) + data.A.nnz, memory_limit)


class _Setup(NamedTuple):
    """What a run builds before it iterates."""

    representation: Representation
    settings: Settings
    resources: Resources
    scaled: Scaled
    method: Method

    def serves(self, representation: Representation, request: Request) -> bool:
        """Whether a run needs nothing new but c."""
        warmth = None if request.memory is None else request.memory.warmth
        is_alike = self.settings == request.settings and representation.skeleton is self.representation.skeleton
        is_alike = is_alike and representation.data.differs_only_in_c(self.representation.data)
        return is_alike and warmth is not None and warmth.units is self.scaled.units


def _resources_for(representation: Representation, settings: Settings) -> Resources:
    in_blas = isinstance(representation, Decomposition) and suits_parallel_blas(representation.form.cone)
    workers = Workers(settings.threads, in_blas=in_blas)
    return Resources(settings.factorization, room_for(representation, settings.memory_limit), workers, Stopwatch())


def _prepared(
    application: Application, request: Request, resources: Resources, allowance: Allowance
) -> tuple[Scaled, Monitor, Method]:
    representation, settings = application.representation, request.settings
    outset = Outset(application.start(), request.memory, request.is_wide)
    if isinstance(representation, Factored):
        whole = ScaledPattern(representation, outset)
        monitor = Monitor(whole, settings, application, request.started)
        task = Task(whole.program, whole.pattern, whole.blocks, first_rank(application), allowance)
        return whole, monitor, LowRank(task, monitor, resources)
    assert isinstance(representation, Decomposition)
    is_stock = settings.solver == "conelp"
    scaled = ScaledCliques(representation, outset, resources, complete=is_stock)
    monitor = Monitor(scaled, settings, application, request.started)
    if is_stock:
        return scaled, monitor, Stock(scaled.program, monitor, resources, settings.max_iterations)
    return scaled, monitor, Driver(scaled.program, monitor, resources)


def _renewed(setup: _Setup, application: Application, request: Request) -> tuple[Scaled, Monitor, Method]:
    scaled, method = setup.scaled, setup.method
    assert isinstance(scaled, ScaledPattern) and isinstance(method, LowRank)
    assert request.memory is not None and request.memory.warmth is not None
    scaled.change_c(application.representation.data.c, request.memory.warmth)
    monitor = Monitor(scaled, request.settings, application, request.started)
    method.change_c(scaled.program, monitor)
    return scaled, monitor, method


def run_method(
    application: Application, representation: Representation, request: Request, allowance: Allowance = UNLIMITED
) -> Outcome:
    """The settings name the method. The allowance is for the low-rank one."""
    application.represent(representation)
    settings, shelf = request.settings, request.shelf
    setup = None if shelf is None else shelf.take(_Setup)
    if setup is not None and not setup.serves(representation, request):
        setup = None
    resources = _resources_for(representation, settings) if setup is None else setup.resources
    stopwatch = resources.stopwatch
    stopwatch.seconds.clear()
    with resources.workers, np.errstate(all="ignore"), stopwatch("conelp"):
        with stopwatch("analysis"):
            if setup is None:
                scaled, monitor, method = _prepared(application, request, resources, allowance)
            else:
                scaled, monitor, method = _renewed(setup, application, request)
        try:
            stop = method.run(scaled.z, scaled.held, scaled.snapshot)
            reason = stop.value
        except ArithmeticError as error:
            stop, reason = Stop.BREAKDOWN, str(error)
        with stopwatch("checks"):
            verdict = monitor.verdict(stop, reason)
    if shelf is not None and isinstance(method, LowRank) and resources.room.needed < _MOST_SHELVED:
        shelf.put(_Setup(representation, settings, resources, scaled, method))
    return Outcome(
        **verdict._asdict(),
        stop=stop,
        solver=settings.solver,
        iterations=method.iterations,
        history=tuple(monitor.history),
        timings={phase: stopwatch.seconds[phase] for phase in _PHASES},
        memory=Memory(application.spelling, representation, request.conversion, scaled.warmth(method.snapshot)),
    )
