"""Notices iterates that run away, which they do where there is no solution, even if they never come close to a ray.

Along a thin range of a constraint, or beside far larger costs, the iteration loses its digits before it has the ray's.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.kkt.point import Point
from csdrcore.solver.verdict.ruling import Side

# Times the size of the point that seemed to be a solution. Less is enough in a direction that gains.
_RUNAWAY, _GAINFUL_RUNAWAY = 1e3, 10
_LEAST_GAIN = 1e-5  # share of its terms; less is a drift along the optimal face
_MILESTONES = (10, 1e2, 1e4, 1e6, 1e8)  # times the data, whose size is 1


class _Bearing(NamedTuple):
    size: float
    doubt: float  # kappa over tau, which vanishes at a solution
    costs: Reals  # c'x and h'z, which a ray lowers


def _largest(vector: Reals) -> float:
    return float(np.abs(vector).max(initial=0.0))


def _bearing(program: PackedProgram, point: Point) -> _Bearing:
    size, costs = max(point.tau, _largest(point.x), _largest(point.z)), [program.c @ point.x, program.h @ point.z]
    return _Bearing(size / point.tau, point.kappa / point.tau, np.array(costs) / point.tau)


def _outgrown(vector: Reals, tau: float) -> Reals:
    """The entries that have left the data's size behind."""
    return vector * (np.abs(vector) > math.sqrt(tau * _largest(vector)))


def _gains(constants: Reals, direction: Reals) -> bool:
    return bool(-(constants @ direction) > _LEAST_GAIN * (np.abs(constants) @ np.abs(direction)))


class Drift:
    def __init__(self, program: PackedProgram, tolerance: float, sides: Iterable[Side]) -> None:
        """It keeps the directions in which these `sides` run."""
        self._program = program
        self._tolerance, self._accuracy = tolerance, math.inf
        self._anchor = _Bearing(math.inf, 0.0, np.zeros(2))  # of the iterate with that accuracy
        self._is_far = self._has_gained = False  # the last iterate, and any
        self._passed: dict[Side, list[Point]] = {side: [] for side in sides}

    @property
    def has_run_away(self) -> bool:
        return self._is_far or self._has_gained

    def note(self, point: Point, accuracy: float) -> None:
        """Growth counts from the first iterate that met the tolerance, or else from the last that gained much."""
        size, doubt, costs = bearing = _bearing(self._program, point)
        if self._accuracy > self._tolerance and accuracy <= max(self._accuracy / 2, self._tolerance):
            self._anchor, self._accuracy, self._has_gained = bearing, accuracy, False
        growth = size / self._anchor.size if doubt >= self._anchor.doubt else 0.0
        # A linear program without a solution has a ray, so there a drift that gains nothing means nothing.
        self._is_far = growth > _RUNAWAY and self._program.cone.size > self._program.cone.linear
        if doubt and growth > _GAINFUL_RUNAWAY:
            # The gain may also come from small entries, as at the end of a decay.
            self._has_gained |= bool((self._anchor.costs - costs > 1 + np.abs(self._anchor.costs)).any())
            self._has_gained |= _gains(self._program.c, _outgrown(point.x, point.tau))
            self._has_gained |= _gains(self._program.h, _outgrown(point.z, point.tau))
        for side, passed in self._passed.items():
            milestone = _MILESTONES[len(passed)] if len(passed) < len(_MILESTONES) else math.inf
            if _largest(point.x if side is Side.X else point.z) > milestone * point.tau:
                passed.append(point)

    def directions(self) -> Iterator[tuple[Side, Point]]:
        """Rough rays."""
        for side, passed in self._passed.items():
            for point in passed:
                large = _outgrown(point.x if side is Side.X else point.z, point.tau)
                yield side, point._replace(x=large) if side is Side.X else point._replace(z=large)
