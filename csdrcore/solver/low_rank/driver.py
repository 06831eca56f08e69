"""Runs the low-rank iteration: takes in optional cones, raises the rank where it must, and gives up in good time."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Flags, Numbers, Reals
from csdrcore.conversion.pattern import Pattern
from csdrcore.conversion.solution import Stop
from csdrcore.errors import MemoryLimitError
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.kkt.point import Point, point_of
from csdrcore.solver.kkt.resources import Resources
from csdrcore.solver.kkt.screening import FIRST_LOOK, LATE, Screen
from csdrcore.solver.low_rank.barrier import Barrier
from csdrcore.solver.low_rank.iteration import Errors, Stepper
from csdrcore.solver.low_rank.matrices import Algebra, Rows
from csdrcore.solver.low_rank.pace import Allowance, Pace
from csdrcore.solver.low_rank.sketch import Sampler, dominant_slack
from csdrcore.solver.low_rank.slack import SlackFactor
from csdrcore.solver.low_rank.system import Outline, System
from csdrcore.solver.method import WARM, Estimate, FactorStart, Snapshot, Watcher

_IN_THE_MASS = 0.75  # share of the start's pull that follows V as it moves, instead of staying in the sketch
_LARGEST_NEW_ENTRY = 0.05  # of V
_MOST_ROUNDS = 6  # of screening


class Task(NamedTuple):
    program: PackedProgram
    pattern: Pattern
    start: FactorStart | None
    rank: int  # to begin with
    allowance: Allowance


class _State(NamedTuple):
    point: Point
    barrier: Barrier


class LowRank:
    def __init__(self, task: Task, watcher: Watcher, resources: Resources) -> None:
        self._task, self._watcher, self._resources = task, watcher, resources
        self._algebra, self._pace = Algebra(task.pattern, resources.workers), Pace(task.allowance)
        self.snapshot: Snapshot | None = None
        self.iterations = self._rounds = 0
        self._is_prepared = False

    def change_c(self, program: PackedProgram, watcher: Watcher) -> None:
        """For a further run, on a program that differs only in c."""
        self._task, self._watcher, self._pace = (
            self._task._replace(program=program),
            watcher,
            Pace(self._task.allowance),
        )
        self.iterations = self._rounds = 0
        if self._is_prepared:
            self._screen.set_c(program.c)
            self._use_system(self._stepper.system)

    def _hold(self, held: Flags) -> None:
        self._is_prepared = False
        self._screen = Screen(self._task.program, self._z, held)
        self._outline = Outline.of(self._screen, self._task.pattern, self._resources.room)

    def _use_rank(self, rank: int) -> None:
        self.__dict__.pop("_stepper", None)  # frees the old factor first
        self._is_prepared = False
        self._use_system(System(self._outline, self._places, rank, self._resources))
        self._rank, self._is_prepared = rank, True

    def _use_system(self, system: System) -> None:
        resources = self._resources
        self._watcher.announce(resources.room.needed, system.structure.work.flops)
        self._stepper = Stepper(system, Rows(self._screen.part, resources), self._algebra, self._cholesky)

    def _prepare(self, held: Flags, rank: int) -> None:
        self._hold(held)
        self._places = self._outline.best_places(rank)
        self._cholesky = SlackFactor(self._task.pattern, np.argsort(self._places.vertices), self._resources)
        self._use_rank(rank)
        (program, pattern, start, *_), blocks = self._task, Rows(self._task.program, self._resources).blocks
        margins = 1 / self._z[blocks][: pattern.n]
        self._first_slack = dominant_slack(pattern, program.h[blocks], margins) if start is None else start.slack
        self._sampler = Sampler(pattern, self._first_slack)

    def _first_blocks(self, rank: int) -> tuple[Numbers, Barrier]:
        """V, and the barrier on whose path it lies for mu = 1."""
        start, slack, sampler = self._task.start, self._first_slack, self._sampler
        mass = _IN_THE_MASS * sampler.excess
        if start is None:
            sketch = sampler.columns(rank) / np.sqrt(rank)
            factor = self._cholesky.solved(slack, sketch)
            scale = np.sqrt(len(factor)) / np.linalg.norm(factor)  # for a diagonal of about 1
            return scale * factor, Barrier(mass, scale * sketch, is_guided=False)
        centre = self._algebra.times(slack, start.centre[:, None].astype(self._task.pattern.dtype))
        noise = sampler.columns(rank - 1) / np.sqrt(rank - 1)
        factor = self._cholesky.solved(slack, np.column_stack([centre, noise]))
        return factor, Barrier(mass, np.column_stack([(1 - _IN_THE_MASS) * centre, noise]), is_guided=True)

    def _cold(self, held: Flags) -> _State:
        self._prepare(held, self._task.rank)
        rows, (factor, barrier) = self._stepper.rows, self._first_blocks(self._task.rank)
        others = np.delete(self._screen.restricted(self._z), rows.blocks)
        scaling, s = self._stepper.system.cones.centred_at(others)
        z, s = rows.joined(others, self._algebra.outer(factor, factor)), rows.joined(s, self._first_slack)
        point = point_of(rows.program, np.zeros(len(rows.program.c)), z, s, 1.0, 0.0, scaling)
        whole = Rows(self._task.program, self._resources)
        whole_z = whole.joined(np.delete(self._z, whole.blocks), z[rows.blocks])
        residual = whole.transposed_times(whole_z) + whole.program.c
        return _State(point._replace(factor=factor), barrier._replace(first_residual=residual))

    def _warm(self, snapshot: Snapshot) -> _State:
        old = snapshot.point
        assert old.factor is not None
        rank = old.factor.shape[1]
        if not (self._is_prepared and self._rank == rank and np.array_equal(self._screen.held, snapshot.held)):
            self._prepare(snapshot.held, rank)
        point = point_of(self._screen.part, old.x, old.z, old.s, 1.0, 0.0, old.scaling)
        return _State(point._replace(factor=old.factor), snapshot.state)

    def run(self, z: Reals, held: Flags, snapshot: Snapshot | None) -> Stop:
        """If the snapshot does not help, it starts anew."""
        self._z, stopwatch = z, self._resources.stopwatch
        if snapshot is not None:
            self.snapshot = snapshot
            with suppress(ArithmeticError):
                with stopwatch("analysis"):
                    state = self._warm(snapshot)
                stop = self._iterate(state, Pace(self._task.allowance, is_warm=True))
                if stop is not Stop.STALLED or self._watcher.has_answer():
                    return stop
            self.snapshot = None
            self._watcher.forget_progress()
        with stopwatch("analysis"):
            state = self._cold(held)
        return self._iterate(state, self._pace)

    def _with_more_cones(self, state: _State, loading: Reals) -> _State:
        assert state.point.factor is not None
        earlier, degree = self._screen, self._stepper.system.cones.degree
        self._rounds += 1
        self._hold(earlier.held_next(loading, is_last=self._rounds > _MOST_ROUNDS))
        self._use_rank(state.point.factor.shape[1])
        self._watcher.forget_progress()
        return state._replace(point=self._screen.taken_over(state.point, earlier, degree))

    def _with_higher_rank(self, state: _State) -> _State:
        """S blocks the steps where it has a null vector that the sketch cannot see. New columns pick that up."""
        point, rows = state.point, self._stepper.rows
        assert point.factor is not None
        rank, degree = point.factor.shape[1], self._stepper.system.cones.degree
        sketch = self._sampler.columns(max(1, rank // 3)) / np.sqrt(rank)
        mu = float(point.s[: rows.before] @ point.z[: rows.before]) / degree if degree else 0.0
        new = (mu or float(point.s @ point.z) / len(sketch)) * self._cholesky.solved(point.s[rows.blocks], sketch)
        factor = np.column_stack([point.factor, new * min(1, _LARGEST_NEW_ENTRY / np.abs(new).max())])
        self._use_rank(factor.shape[1])
        z = point.z.copy()
        z[rows.blocks] = self._algebra.outer(factor, factor)
        point = point._replace(z=z, z_image=rows.transposed_times(z), factor=factor)
        return _State(point, state.barrier.widened(sketch))

    def _errors(self, estimate: Estimate, barrier: Barrier, pace: Pace) -> Errors:
        columns = self._screen.columns
        weights = estimate.weights[: len(columns)][columns]
        return Errors(estimate, weights, self._watcher.aim, barrier.first_residual[columns], pace.share)

    def _iterate(self, state: _State, pace: Pace) -> Stop:
        watcher, stopwatch, retreat = self._watcher, self._resources.stopwatch, state
        while True:
            with stopwatch("checks"):
                whole, loading = self._screen.expanded(state.point)
                estimate = watcher.observe(whole, self.iterations)
            if (stop := watcher.reason_to_stop(self.iterations) or pace.reason_to_stop(estimate)) is not None:
                return stop
            is_violated = loading.max(initial=0.0) > 1
            if estimate.gap >= LATE or not is_violated:
                retreat = state
            try:
                with stopwatch("analysis"):
                    if estimate.gap < FIRST_LOOK and is_violated:
                        state = retreat = self._with_more_cones(retreat, loading)
                        estimate, self.snapshot = watcher.estimate(self._screen.expanded(state.point)[0]), None
                        pace.note_change()
                    elif pace.wants_higher_rank and self._may_grow(state):
                        state = self._with_higher_rank(state)
                        pace.note_change()
                    elif self.snapshot is None and estimate.gap < WARM:
                        self.snapshot = Snapshot(self._screen.held, state.point, state.barrier)
            except MemoryLimitError as error:
                raise ArithmeticError(f"the low-rank method cannot go on: {error}") from None
            stepped = self._stepper.step(state.point, state.barrier, self._errors(estimate, state.barrier, pace))
            state = _State(stepped.point, stepped.barrier)
            pace.note(stepped, self._stepper.system.work)
            self.iterations += 1

    def _may_grow(self, state: _State) -> bool:
        """Some solution has r (r + 1) / 2 <= m, and a few more columns leave it room."""
        rank, program = state.barrier.sketch.shape[1], self._task.program
        return rank < 4 + 2 * min(self._task.pattern.n, np.sqrt(2 * len(program.c)))
