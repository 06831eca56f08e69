"""Solves many cases side by side."""

import copy
import math
import os
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sized
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

from csdrcore.common.batch import Numbered, run_jobs
from csdrcore.common.shelf import Shelf
from csdrcore.common.workers import available_cores
from csdrcore.conversion.solution import memory_in
from csdrcore.errors import CsdrError, InputError
from csdrcore.opf import columns as col
from csdrcore.opf.api import OPF_OPTIONS, solve
from csdrcore.opf.case import Case
from csdrcore.opf.files.reading import read_case
from csdrcore.opf.result import Result
from csdrcore.solver.progress import wants_progress
from csdrcore.solver.settings import QuietOptions, split_options

_worker = threading.local()
_PARCEL_SECONDS, _MOST_IN_PARCEL = 0.15, 8  # handing a job over costs a tenth of a small solve
_SHARE_OF_REST = 0.25  # of the cases that are left, for one parcel


class _Options(QuietOptions, total=False):
    preset: str | None
    objective: str
    rating: str | None
    flow_limits: str
    cuts: str
    gap: float | None
    local: bool


@dataclass(frozen=True)
class Failure:
    """Takes the place of the result of a case that raised an error."""

    name: str
    message: str
    error: BaseException = field(repr=False, compare=False)
    status: str = "failed"


def _network_of(case: Case) -> bytes:
    return case.bus[:, [col.BUS_I]].tobytes() + case.branch[:, [col.F_BUS, col.T_BUS]].tobytes()


def _solve_after_last(study: str, options: dict[str, Any], case: Case) -> Result:
    """In a worker. It starts from its last optimal result, if that is of the same study and network."""
    key, last = (study, _network_of(case)), getattr(_worker, "last", None)
    start = last[1] if last is not None and last[0] == key else None
    if start is None:
        _worker.last = last = None  # frees its analysis
    keywords: dict[str, Any] = {"start": start, **options}
    result = solve(case, **keywords)
    if result.status == "optimal":
        shelf = Shelf() if start is None else memory_in(start).shelf
        _worker.last = key, replace(result, _memory=replace(memory_in(result), shelf=shelf))
    return replace(result, _memory=None)


def _solve_parcel(study: str, options: dict[str, Any], cases: list[Case]) -> list[Result | Exception]:
    results: list[Result | Exception] = []
    for case in cases:
        try:
            results.append(_solve_after_last(study, options, case))
        except Exception as error:
            results.append(error)
    return results


class _Entry(NamedTuple):
    place: int  # among the caller's cases
    case: Case


_Parcel = list[_Entry]
_Runner = Callable[[Iterable[list[Case]]], Generator[Numbered, None, None]]


class _Study:
    """Reads the cases into parcels, and collects what comes back."""

    def __init__(self, cases: Iterable[Any], progress: bool | None) -> None:
        self._cases, self._is_shown = cases, wants_progress(progress)
        self.total = len(cases) if isinstance(cases, Sized) else None
        self.interruption: Exception | None = None  # what the caller's generator raised
        self._results: dict[int, Result | Failure] = {}
        self._seconds_per_bus = math.inf  # of the last solve

    @property
    def results(self) -> list[Result | Failure]:
        return [self._results[index] for index in range(len(self._results))]

    def _finish(self, index: int, name: str, result: Result | BaseException) -> None:
        done = Failure(name, str(result), result) if isinstance(result, BaseException) else result
        self._results[index] = done
        if isinstance(done, Result):
            self._seconds_per_bus = done.seconds / len(done.case.bus)
        if self._is_shown:
            count = f"[{len(self._results)}/{self.total or '?'}]"
            print(f"{count} {name}: {done.status} {done.message}".rstrip(), file=sys.stderr)

    def _readable(self) -> Iterator[_Entry]:
        """Copies, as a generator may go on to change the case that it has yielded."""
        try:
            for index, source in enumerate(self._cases):
                try:
                    yield _Entry(index, copy.deepcopy(source) if isinstance(source, Case) else read_case(source))
                except CsdrError as error:
                    name = str(source) if isinstance(source, str | os.PathLike) else f"case {index}"
                    self._finish(index, name, error)
        except Exception as error:
            self.interruption = error

    def _has_room(self, parcel: _Parcel) -> bool:
        """Only if the last solve was quick. Parcels shrink towards the end, so that the workers finish together."""
        left = math.inf if self.total is None else self.total - parcel[0].place
        seconds = self._seconds_per_bus * sum(len(entry.case.bus) for entry in parcel)
        return len(parcel) < min(_MOST_IN_PARCEL, _SHARE_OF_REST * left) and seconds < _PARCEL_SECONDS

    def _parcels(self) -> Iterator[_Parcel]:
        readable = self._readable()
        for first in readable:
            parcel = [first]
            while self._has_room(parcel) and (following := next(readable, None)) is not None:
                parcel.append(following)
            yield parcel

    def _deliver(self, parcels: Iterable[_Parcel], run: _Runner) -> list[_Entry]:
        """Returns the cases whose job failed as a whole, and perhaps for another of its cases."""
        under_way: dict[int, _Parcel] = {}
        lost = []

        def jobs() -> Iterator[list[Case]]:
            for number, parcel in enumerate(parcels):
                under_way[number] = parcel
                yield [entry.case for entry in parcel]

        with closing(run(jobs())) as done:
            for number, results in done:
                parcel, has_failed = under_way.pop(number), isinstance(results, BaseException)
                if has_failed and len(parcel) > 1:
                    lost += parcel
                    continue
                for entry, result in zip(parcel, [results] if has_failed else results, strict=True):
                    self._finish(entry.place, entry.case.name, result)
        return lost

    def solve(self, run: _Runner) -> None:
        lost = self._deliver(self._parcels(), run)
        self._deliver([[entry] for entry in lost], run)


def solve_many(
    cases: Iterable[Any], *, executor: Executor | None = None, progress: bool | None = None, **options: Unpack[_Options]
) -> list[Result | Failure]:
    """Solve each case with the options of `solve`, and return the results in the same order.

    Args:
        cases: A list or a generator of anything that `read_case` takes. Each is read here, shortly before it is
            solved, so workers need no access to files.
        executor: Where to solve; by default in one local process per core. Each solve gets one thread.
        progress: Print a line for each finished case; by default, if standard error is a terminal.
    """
    if isinstance(cases, str | os.PathLike | Mapping) or not isinstance(cases, Iterable):
        raise InputError("cases must be a list of cases")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("executor must be a concurrent.futures.Executor; for Dask, pass client.get_executor()")
    split_options({name: value for name, value in options.items() if name not in OPF_OPTIONS}, OPF_OPTIONS)
    study = _Study(cases, progress)
    job = partial(_solve_parcel, uuid.uuid4().hex, {"threads": 1, **options, "progress": False})
    count = study.total if executor is not None or study.total is None else min(study.total, available_cores())
    study.solve(partial(run_jobs, job, executor=executor, count=count))
    if (error := study.interruption) is not None:
        error.__dict__["results"] = study.results
        error.add_note(f"solve_many has kept the results of the {len(study.results)} earlier cases, as error.results")
        raise error
    return study.results
