"""The attempts at one cone program. Most need one; the others follow where it falls short or leaves a doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from csdrcore.conversion.convert import ConversionOptions
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.reformulation.choice import Reformulation
from csdrcore.conversion.reformulation.dropped_rows import DroppedRows, far_rows
from csdrcore.conversion.representation import Representation
from csdrcore.conversion.solution import Outcome, Stop
from csdrcore.errors import MemoryLimitError
from csdrcore.solver.application import Application
from csdrcore.solver.choice import solve_application, solve_converted
from csdrcore.solver.memory import Memory
from csdrcore.solver.run import Request
from csdrcore.solver.settings import Settings
from csdrcore.solver.verdict.checker import Checker
from csdrcore.solver.verdict.slopes import has_loose_bound

_FALLBACK_GROWTH, _FALLBACK_SIZE = 2, 500  # times the variables and equalities, or so many, for a second attempt
_LEAST_ROOM = 40  # iterations, for several attempts
_WITHOUT_SOLUTION = ("infeasible", "unbounded")


class Attempt(NamedTuple):
    representation: Representation
    outcome: Outcome
    checker: Checker


def _size(spelling: Reformulation) -> int:
    return len(spelling.data.c) + len(spelling.data.b)


def _with_effort(kept: Attempt, last: Attempt) -> Attempt:
    effort = {name: getattr(last.outcome, name) for name in ("iterations", "history", "timings")}
    return kept._replace(outcome=replace(kept.outcome, **effort))


def _lenient(memory: Memory | None) -> Memory | None:
    """Other values may leave out other rows."""
    return None if memory is None else replace(memory, is_lenient=True)


def _undecided(with_ray: Attempt, last: Attempt) -> Attempt:
    return _with_effort(with_ray._replace(outcome=with_ray.outcome.undecided(last.outcome)), last)


def _left_in_doubt(attempt: Attempt, limit: Stop) -> Attempt:
    if attempt.outcome.status != "optimal":
        return attempt
    status = "time_limit" if limit is Stop.TIME_LIMIT else "failed"
    message = f"{limit.value} before a better x near a loose bound was ruled out"
    return attempt._replace(outcome=replace(attempt.outcome, status=status, stop=limit, message=message))


@dataclass(frozen=True, eq=False)
class Attempts:
    """`converted` holds the cliques if the caller has chosen them. Otherwise `conversion` says how to."""

    converted: Decomposition | None
    conversion: ConversionOptions
    settings: Settings
    started: float
    relaxes_either_side: bool
    completes: bool
    constant: float

    @property
    def _is_exact(self) -> bool:
        return (self.conversion.get("coupling", "full"), self.conversion.get("relaxation", "sdp")) == ("full", "sdp")

    @property
    def _is_free(self) -> bool:
        """Whether rows may change. A permutation is for them as they are given."""
        return self.converted is None and isinstance(self.conversion.get("ordering", ""), str)

    def _spellings(self, data: ProgramData) -> Iterator[Reformulation]:
        """The best, and then one without the presolve, which may have taken numbers for equal that are not."""
        plain = Reformulation.none(data)
        finds_blocks = self._is_free and (self._is_exact or self.relaxes_either_side)
        best = plain.without_noise()
        if self._is_free and self._is_exact:
            best = best.presolved()
        elif finds_blocks:
            best = best.with_blocks_found()
        yield best
        if best.is_presolved:
            plain = plain.with_blocks_found() if finds_blocks else plain
            if _size(plain) <= max(_FALLBACK_GROWTH * _size(best), _FALLBACK_SIZE):
                yield plain

    def _attempt(
        self, spelling: Reformulation, memory: Memory | None, earlier: Attempt | None, *, is_wide: bool = False
    ) -> Attempt:
        """Its effort includes that of the earlier attempt."""
        left = self.settings.max_iterations - (0 if earlier is None else earlier.outcome.iterations)
        options = self.conversion if self.converted is None else None
        request = Request(options, replace(self.settings, max_iterations=left), self.started, memory, is_wide)
        application = Application(spelling, constant=self.constant, completes=self.completes)
        if self.converted is None or self.settings.solver == "low-rank":
            outcome = solve_application(application, request)
        else:
            outcome = solve_converted(application, self.converted.with_values(spelling.data, gathered=True), request)
        outcome = outcome if earlier is None else outcome.with_effort_of(earlier.outcome, outcome)
        return Attempt(application.representation, outcome, application.checker)

    def _may_follow(self, attempt: Attempt) -> bool:
        return attempt.outcome.iterations < self.settings.max_iterations and not attempt.outcome.stop.is_limit

    def _has_room(self, earlier: Attempt | None) -> bool:
        return self.settings.max_iterations - (0 if earlier is None else earlier.outcome.iterations) >= _LEAST_ROOM

    def _accuracy(self, attempt: Attempt) -> float:
        return max(self.settings.tolerance, attempt.outcome.accuracy or 0.0)

    def _needs_wide_attempt(self, near: Attempt) -> bool:
        """An iteration that starts near 0 may miss a slight slope to a loose bound, unlike one that starts there."""
        if near.outcome.status in (*_WITHOUT_SOLUTION, "time_limit") or not has_loose_bound(near.checker.sheet):
            return False
        return near.outcome.is_short or near.checker.may_be_beaten(near.outcome.checked, self._accuracy(near))

    def _better(self, near: Attempt, wide: Attempt, last: Attempt) -> Attempt:
        """Even a wide attempt that falls short may have an x that refutes the other."""
        status, rival = wide.outcome.status, wide.outcome.checked
        is_better = status in _WITHOUT_SOLUTION or (status == "optimal" and near.outcome.is_short)
        if not is_better and near.outcome.status in ("optimal", "inaccurate") and rival.x is not None:
            is_better = near.checker.is_beaten(near.outcome.checked, rival, self._accuracy(near))
        return _with_effort(wide if is_better else near, last)

    def _checked_from_afar(self, near: Attempt, spelling: Reformulation) -> Attempt:
        if spelling.is_turned:  # its bounds are costs, by the largest of which z starts anyway
            return near
        if not self._may_follow(near):
            return _left_in_doubt(near, near.outcome.stop if near.outcome.stop.is_limit else Stop.ITERATION_LIMIT)
        wide = self._attempt(spelling, None, near, is_wide=True)
        better = self._better(near, wide, wide)
        stop = wide.outcome.stop
        is_cut_short = stop is Stop.TIME_LIMIT or (stop is Stop.ITERATION_LIMIT and not self._has_room(near))
        return _left_in_doubt(better, stop) if is_cut_short and wide.outcome.status != "optimal" else better

    def _near_and_wide(self, spelling: Reformulation, memory: Memory | None, earlier: Attempt | None) -> Attempt:
        near = self._attempt(spelling, memory, earlier)
        return self._checked_from_afar(near, spelling) if self._needs_wide_attempt(near) else near

    def _in_any_spelling(self, data: ProgramData, memory: Memory | None, earlier: Attempt | None) -> Attempt:
        spellings = self._spellings(data)
        first = self._near_and_wide(next(spellings), memory, earlier)
        if not (first.outcome.is_short and self._may_follow(first)) or (plain := next(spellings, None)) is None:
            return first
        try:
            second = self._near_and_wide(plain, None, first)
        except MemoryLimitError:
            return first
        is_better = not second.outcome.is_short and second.outcome.status != "time_limit"
        return second if is_better else _with_effort(first, second)

    def _brief(self, earlier: Attempt | None) -> "Attempts":
        """With half of the iterations that are left, so that another attempt can follow."""
        spent = 0 if earlier is None else earlier.outcome.iterations
        return replace(
            self, settings=replace(self.settings, max_iterations=(self.settings.max_iterations + spent + 1) // 2)
        )

    def _with_rows_back(self, free: Attempt, step: DroppedRows, data: ProgramData) -> Attempt | None:
        """None unless its status holds for the whole program too, or no time is left for another attempt."""
        is_late = free.outcome.status == "time_limit" and not free.outcome.checked.is_ray
        if not (is_late or free.outcome.status in ("optimal", *_WITHOUT_SOLUTION)):
            return None
        checker, vectors = Checker(data, constant=self.constant), step.restored(free.outcome.checked)
        ruling = checker.ray(vectors) if vectors.is_ray else checker.point(vectors, self.settings.tolerance)
        if not (is_late or ruling.is_confirmed):
            return None
        outcome = replace(free.outcome, checked=ruling.vectors, accuracy=ruling.accuracy)
        near = Attempt(free.representation, outcome, checker)
        return self._checked_from_afar(near, next(self._spellings(data))) if self._needs_wide_attempt(near) else near

    def _best_attempt(self, data: ProgramData, memory: Memory | None, earlier: Attempt | None) -> Attempt:
        """It begins without the bounds that stand for infinity, as x would drift out to them and lose its digits."""
        step = far_rows(data) if self._is_free and self._is_exact and self._has_room(earlier) else None
        if step is None:
            return self._in_any_spelling(data, memory, earlier)
        free = Attempts._in_any_spelling(self._brief(earlier), step.data, _lenient(memory), earlier)
        if (whole := self._with_rows_back(free, step, data)) is not None:
            return whole._replace(outcome=replace(whole.outcome, memory=_lenient(whole.outcome.memory)))
        # Some of them matter after all.
        wide = Attempts._attempt(self._brief(free), next(self._spellings(data)), None, free, is_wide=True)
        if not wide.outcome.is_short:
            return wide
        near = self._in_any_spelling(data, None, wide)
        return self._better(near, wide, near)

    def _may_be_infeasible(self, attempt: Attempt) -> bool:
        """A ray of x proves only that no z exists, and an x that lies far out may hide a small contradiction."""
        status, checker = attempt.outcome.status, attempt.checker
        if status in ("optimal", "inaccurate"):
            return checker.may_be_infeasible(attempt.outcome.checked, self._accuracy(attempt))
        return status == "unbounded" or (status == "failed" and has_loose_bound(checker.sheet))

    def solved(self, data: ProgramData, memory: Memory | None) -> Attempt:
        """Users take "unbounded" to mean that some x is feasible."""
        attempt = self._best_attempt(data, memory, None)
        if not (data.c.any() and self._may_be_infeasible(attempt)):
            return attempt
        has_ray = attempt.outcome.status == "unbounded"
        if not self._may_follow(attempt):
            return _undecided(attempt, attempt) if has_ray else attempt
        feasibility = self._best_attempt(replace(data, c=0 * data.c), None, attempt)
        status, is_equivalent = feasibility.outcome.status, feasibility.representation.is_equivalent
        if status == "infeasible" and is_equivalent:
            return feasibility
        # A relaxation may cut off every x, and then says nothing.
        if not has_ray or status in ("optimal", "inaccurate") or not is_equivalent:
            return _with_effort(attempt, feasibility)
        return _undecided(attempt, feasibility)
