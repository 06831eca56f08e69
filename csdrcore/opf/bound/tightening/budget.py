"""How much tightening may still do, counted in iterations. Only under a time limit does it look at a clock."""

import math
import time

from csdrcore.common import work as expected

_USUAL_WORK = 6e10  # nanoseconds of one core, without a time limit
_FEWEST_SOLVES, _LEAST_PER_SOLVE = 40, 10
_LAST_SOLVE = 1.5  # times a usual solve's time, that is kept for the one which follows a batch of probes


class Budget:
    def __init__(self, buses: int, cores: int, deadline: float, iterations: int, seconds: float) -> None:
        """The last solve took these iterations and seconds. The deadline is a reading of `time.perf_counter`."""
        self._cores, self._deadline, self._started = cores, deadline, time.perf_counter()
        self.iterations = self.solves = 0
        self._first_per_solve, self._first_pace = (
            max(iterations, _LEAST_PER_SOLVE),
            seconds / max(iterations, 1) / cores,
        )
        usual = _USUAL_WORK / (expected.PROBE_ITERATION + expected.PROBE_BUS * buses)
        self.usual = max(usual, _FEWEST_SOLVES * self._first_per_solve)

    def spend(self, iterations: list[int]) -> None:
        self.iterations += sum(iterations)
        self.solves += len(iterations)

    @property
    def spent(self) -> int:
        """Preparing a solve costs about as much as an iteration."""
        return self.iterations + self.solves

    @property
    def per_solve(self) -> float:
        return (self.spent + self._first_per_solve) / (self.solves + 1)

    @property
    def _pace(self) -> float:
        """Seconds per iteration, with all cores at work."""
        known = 2 * self._cores * self._first_per_solve
        return (time.perf_counter() - self._started + known * self._first_pace) / (self.spent + known)

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self._deadline)

    @property
    def left(self) -> float:
        return (self._deadline - time.perf_counter()) / self._pace if self.is_timed else self.usual - self.spent

    @property
    def solves_left(self) -> float:
        return self.left / self.per_solve

    @property
    def last_probe(self) -> float:
        """The time from which no probe may start."""
        return self._deadline - (1 + _LAST_SOLVE) * self._cores * self.per_solve * self._pace
