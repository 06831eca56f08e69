"""Notices iterates that run away, which they do where there is no solution, even if they never come close to a ray.

Along a thin range of a constraint, or beside far larger costs, the iteration loses its digits before it has the ray's.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.solver.kkt.point import Point
from csdrcore.solver.verdict.checker import Side

# Times the size of the point that seemed to be a solution. Less is enough if the embedding's doubt has grown too.
_RUNAWAY, _DOUBTFUL_RUNAWAY = 1e3, 10
_MILESTONES = (10, 1e2, 1e4, 1e6, 1e8)  # times the data, whose size is 1


class _Bearing(NamedTuple):
    size: float
    doubt: float  # kappa over tau, which vanishes at a solution


def _largest(vector: Reals) -> float:
    return float(np.abs(vector).max(initial=0.0))


def _bearing(point: Point) -> _Bearing:
    return _Bearing(max(point.tau, _largest(point.x), _largest(point.z)) / point.tau, point.kappa / point.tau)


class Drift:
    def __init__(self, tolerance: float, sides: Iterable[Side]) -> None:
        """It keeps the directions in which these `sides` run."""
        self._tolerance, self._accuracy = tolerance, math.inf
        self._anchor = _Bearing(math.inf, 0.0)  # of the iterate with that accuracy
        self.has_run_away = False
        self._passed: dict[Side, list[Point]] = {side: [] for side in sides}

    def note(self, point: Point, accuracy: float) -> None:
        """Growth counts from the first iterate that met the tolerance, or else from the last that gained much."""
        size, doubt = bearing = _bearing(point)
        if self._accuracy > self._tolerance and accuracy <= max(self._accuracy / 2, self._tolerance):
            self._anchor, self._accuracy, self.has_run_away = bearing, accuracy, False
        if doubt >= self._anchor.doubt:
            self.has_run_away |= size > (_DOUBTFUL_RUNAWAY if doubt else _RUNAWAY) * self._anchor.size
        for side, passed in self._passed.items():
            milestone = _MILESTONES[len(passed)] if len(passed) < len(_MILESTONES) else math.inf
            if _largest(point.x if side is Side.X else point.z) > milestone * point.tau:
                passed.append(point)

    def directions(self) -> Iterator[tuple[Side, Point]]:
        """Rough rays: the entries of an iterate that have left the data's size behind."""
        for side, passed in self._passed.items():
            for point in passed:
                vector = point.x if side is Side.X else point.z
                large = vector * (np.abs(vector) > math.sqrt(point.tau * _largest(vector)))
                yield side, point._replace(x=large) if side is Side.X else point._replace(z=large)
