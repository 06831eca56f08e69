"""Runs many independent jobs on any executor. It takes each from its iterable only shortly before it is due."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from itertools import chain
from queue import SimpleQueue
from typing import Any

from csdrcore.common.workers import available_cores

_AHEAD_PER_PROCESS, _AHEAD_ELSEWHERE = 3, 64  # jobs; the size of a caller's executor is not known
WATCHDOG = "csdrcore watchdog"  # a thread that only sleeps, and holds no lock

Numbered = tuple[int, Any]


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def serve_parent() -> None:
    """In a worker process. Ctrl-C reaches the parent too, which then decides."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, name=WATCHDOG, daemon=True).start()


def _on_executor(
    function: Callable[[Any], Any], jobs: Iterator[Numbered], executor: Executor, ahead: int, *, outlasts: bool
) -> Iterator[tuple[Numbered, Any]]:
    """Unless it `outlasts` a broken executor, it takes no further job once that is seen."""
    pending: dict[Future[Any], Numbered] = {}
    done = SimpleQueue[Future[Any]]()

    def next_done() -> tuple[Numbered, Any]:
        future = done.get()
        return pending.pop(future), future.exception() or future.result()

    try:
        for job in jobs:
            try:
                future = executor.submit(function, job[1])
            except BrokenExecutor as error:
                yield job, error
                if outlasts:
                    continue
                break
            pending[future] = job
            future.add_done_callback(done.put)
            while len(pending) >= ahead or not done.empty():
                yield next_done()
        while pending:
            yield next_done()
    finally:
        for future in pending:
            future.cancel()


def _on_processes(
    function: Callable[[Any], Any], jobs: Iterator[Numbered], count: int, *, retries: bool
) -> Iterator[Numbered]:
    """A process that dies takes its pool down with it, so the jobs that were lost are then run one by one."""
    # Forking lets a script call this without a __main__ guard.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    for first in jobs:
        lost, workers = [], context.SimpleQueue()
        with ProcessPoolExecutor(count, context, _introduce, (workers,)) as pool:
            try:
                for job, result in _on_executor(
                    function, chain([first], jobs), pool, _AHEAD_PER_PROCESS * count, outlasts=False
                ):
                    if isinstance(result, BrokenExecutor) and retries:
                        lost.append(job)
                    else:
                        yield job[0], result
            except BaseException:
                _end_all(workers)
                raise
        for job in lost:
            yield from _on_processes(function, iter([job]), 1, retries=False)


def _introduce(workers: Any) -> None:
    serve_parent()
    workers.put(os.getpid())


def _end_all(workers: Any) -> None:
    """Or the pool would wait for the jobs that have begun."""
    ours = set()
    while not workers.empty():
        ours.add(workers.get())
    for process in multiprocessing.active_children():
        if process.pid in ours:
            process.terminate()


def run_jobs(
    function: Callable[[Any], Any], jobs: Iterable[Any], executor: Executor | None, count: int | None = None
) -> Generator[Numbered, None, None]:
    """Each job's index with its result or its exception, as they finish. Close it to end the work early.

    `count` is the number of local processes, by default one per core, or of the jobs that an executor holds at once.
    """
    if executor is None:
        yield from _on_processes(function, enumerate(jobs), count or available_cores(), retries=True)
        return
    for job, result in _on_executor(function, enumerate(jobs), executor, count or _AHEAD_ELSEWHERE, outlasts=True):
        yield job[0], result
