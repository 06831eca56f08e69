"""Solves many cases side by side."""

import copy
import os
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sized
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

from csdrcore.common.batch import run_jobs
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
    total = len(cases) if isinstance(cases, Sized) else None
    results: dict[int, Result | Failure] = {}
    submitted: list[tuple[int, str]] = []

    def finish(index: int, name: str, result: Result | BaseException) -> None:
        results[index] = done = Failure(name, str(result), result) if isinstance(result, BaseException) else result
        if wants_progress(progress):
            print(f"[{len(results)}/{total or '?'}] {name}: {done.status} {done.message}".rstrip(), file=sys.stderr)

    def readable() -> Iterator[Case]:
        """Copies, as a generator may go on to change the case that it has yielded."""
        for index, source in enumerate(cases):
            try:
                case = copy.deepcopy(source) if isinstance(source, Case) else read_case(source)
            except CsdrError as error:
                finish(index, str(source) if isinstance(source, str | os.PathLike) else f"case {index}", error)
            else:
                submitted.append((index, case.name))
                yield case

    job = partial(_solve_after_last, uuid.uuid4().hex, {"threads": 1, **options, "progress": False})
    count = total if executor is not None or total is None else min(total, available_cores())
    with closing(run_jobs(job, readable(), executor, count)) as done:
        for number, result in done:
            finish(*submitted[number], result)
    return [results[index] for index in range(len(results))]
