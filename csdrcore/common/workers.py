"""Threads for the kernels, without oversubscribing the cores that BLAS also uses."""

import math
import os
import threading
import time
from collections import defaultdict
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from typing import Any

import numpy as np

from csdrcore._kernels import team
from csdrcore.common import cgroups
from csdrcore.common.arrays import Indices, Numbers
from csdrcore.common.blas import parallel_blas, serial_blas

_WORTH_A_PART = 3e4  # nanoseconds
_MOST_BY_DEFAULT = 8
_core_quota = cache(cgroups.core_quota)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _core_quota()))


def usable_cores(threads: int | None) -> int:
    return min(threads or _MOST_BY_DEFAULT, available_cores())


class Workers:
    """A team of threads that each call serial BLAS, or with `in_blas`, one thread that calls parallel BLAS.

    The threads live while the object is used as a context manager, and start only once there is work to share.
    """

    def __init__(self, threads: int | None, *, in_blas: bool = False) -> None:
        self._cores = usable_cores(threads)
        self._in_blas = in_blas and self._cores > 1
        self.threads = 1 if in_blas else self._cores
        self.team = team.Team(self.threads)
        self._helpers: list[threading.Thread] = []
        self._contexts = ExitStack()
        self._is_entered = self._is_needed = False

    def __enter__(self) -> "Workers":
        self._contexts.enter_context(parallel_blas(self._cores, for_kernels=True) if self._in_blas else serial_blas())
        self._is_entered = True
        if self._is_needed:
            self.recruit()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_entered = False
        with self._contexts:
            self.team.set_dismissed(True)
            while self._helpers:
                self._helpers.pop().join()
            self.team.set_dismissed(False)

    def recruit(self) -> None:
        self._is_needed = True
        while self._is_entered and len(self._helpers) + 1 < self.threads:
            helper = threading.Thread(target=self.team.serve, args=(len(self._helpers) + 1,), daemon=True)
            try:
                helper.start()
            except RuntimeError:
                return  # the system has no more threads, so the others take this one's share
            self._helpers.append(helper)

    def split(self, nanoseconds: Numbers, parts_per_thread: int = 8) -> Indices:
        """The bounds of consecutive runs of about equal work, as many as are worth handing out."""
        total = float(nanoseconds.sum())
        parts = min(int(total // _WORTH_A_PART), parts_per_thread * self.threads)
        if self.threads == 1 or parts < 2:
            return np.array([0, len(nanoseconds)])
        self.recruit()
        inner = np.searchsorted(np.cumsum(nanoseconds) - nanoseconds / 2, total * np.arange(1, parts) / parts)
        return np.concatenate([[0], inner, [len(nanoseconds)]])

    def parallel_blas(self, wanted: bool) -> AbstractContextManager[Any]:
        return parallel_blas(self._cores, for_kernels=False) if wanted else nullcontext()


class Stopwatch:
    """Seconds by phase, as in `with stopwatch("phase"):`. An inner phase's time is not counted in the outer one."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._phases: list[str] = []
        self._since = 0.0

    def __call__(self, phase: str) -> "Stopwatch":
        self._lap()
        self._phases.append(phase)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._lap()
        self._phases.pop()

    def _lap(self) -> None:
        now = time.perf_counter()
        if self._phases:
            self.seconds[self._phases[-1]] += now - self._since
        self._since = now
