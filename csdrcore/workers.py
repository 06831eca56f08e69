"""Threads for the kernels, without oversubscribing the cores that BLAS also uses."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from csdrcore.arrays import Indices, Numbers

T = TypeVar("T")
_WORTH_A_THREAD = 4e6  # nanoseconds; a shorter task ends before the system has moved it to another core
_MOST_BY_DEFAULT = 8


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class _SerialBlas:
    """BLAS's thread count is global, so the first solve in lowers it and the last one out restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _libraries().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()


class Workers:
    """Either each thread calls serial BLAS, or one thread calls parallel BLAS. Use inside `serial_blas`."""

    def __init__(self, threads: int | None) -> None:
        self.threads = min(threads or _MOST_BY_DEFAULT, available_cores())
        self.interrupted = threading.Event()
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1))

    def split(self, nanoseconds: Numbers) -> Indices:
        """The bounds of consecutive runs of about equal work, one for each thread that is worth using."""
        total = np.cumsum(nanoseconds)
        parts = int(np.clip(nanoseconds.sum() // _WORTH_A_THREAD, 1, self.threads))
        inner = np.searchsorted(total - nanoseconds / 2, nanoseconds.sum() * np.arange(1, parts) / parts)
        return np.concatenate([[0], inner, [len(nanoseconds)]])

    def map(self, function: Callable[[Any], T], parts: Sequence[Any]) -> list[T]:
        self.interrupted.clear()
        others = [self._pool.submit(function, part) for part in parts[1:]]
        try:
            return [function(parts[0]), *(future.result() for future in others)]
        except BaseException:
            self.interrupted.set()
            raise

    def parallel_blas(self, wanted: bool) -> AbstractContextManager[Any]:
        return _libraries().limit(limits=self.threads, user_api="blas") if wanted else serial_blas


class Stopwatch:
    """Seconds by phase."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start
