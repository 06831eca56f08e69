"""Runs jobs that are largely Python on several cores, for as long as a context lasts."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, Generic, Protocol, TypeVar

from csdrcore.common.batch import WATCHDOG, serve_parent

Shared = TypeVar("Shared")
Done = TypeVar("Done")
_inherited: Any = None  # in a forked process


class Flag(Protocol):
    def is_set(self) -> bool: ...


def _may_fork() -> bool:
    """A lock that another thread holds would stay locked in the copy."""
    threads = sum(thread.name != WATCHDOG for thread in threading.enumerate())
    return sys.platform == "linux" and threads == 1 and not multiprocessing.current_process().daemon


def _settle(*inherited: Any) -> None:
    global _inherited  # noqa: PLW0603
    _inherited = inherited
    serve_parent()


def _in_process(job: Callable[..., Done]) -> Done:
    return job(*_inherited)


class Crew(Generic[Shared]):
    """Forked processes where that is safe, and otherwise threads.

    A job is called with the `shared` object, and a flag that is set once its result is no longer wanted.
    """

    def __init__(self, size: int, shared: Shared) -> None:
        self.size, self._shared = size, shared
        self._dismissed: Any = threading.Event()
        self._executor: Executor | None = None

    def __enter__(self) -> "Crew[Shared]":
        if self.size > 1 and _may_fork():
            context = multiprocessing.get_context("fork")
            try:
                dismissed = context.Event()
                self._executor = ProcessPoolExecutor(self.size, context, _settle, (self._shared, dismissed))
                self._dismissed = dismissed
            except (OSError, NotImplementedError):  # some sandboxes have no semaphores
                pass
        if self.size > 1 and self._executor is None:
            self._executor = ThreadPoolExecutor(self.size)
        return self

    def __exit__(self, *_: object) -> None:
        self._dismissed.set()
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)

    def _here(self, job: Callable[..., Done]) -> Done:
        return job(self._shared, self._dismissed)

    def run(self, jobs: Sequence[Callable[[Shared, Flag], Done]]) -> list[Done]:
        if self._executor is None:
            return list(map(self._here, jobs))
        call = _in_process if isinstance(self._executor, ProcessPoolExecutor) else self._here
        try:
            return list(self._executor.map(call, jobs))
        except BrokenExecutor:
            raise MemoryError("a worker process was ended") from None
