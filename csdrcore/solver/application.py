"""Joins a solve to the program as its caller gave it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.conversion.reformulation.choice import Reformulation
from csdrcore.conversion.representation import Representation
from csdrcore.conversion.solution import FormVectors, Iteration
from csdrcore.conversion.vectors import Vectors, completed
from csdrcore.solver.method import Start
from csdrcore.solver.verdict.checker import Checker
from csdrcore.solver.verdict.ruling import Ruling, Side

_LINEAR_SHARE = 2e-3
_USUAL_RANGE, _WIDEST_RANGE = 1e4, 1e13  # of a linear program's constants; what lies below the latter is noise


class Application:
    """Takes what a method finds back to the caller's terms, and to the checker.

    It sees x in its spelling's own units, and reports `sign * c'x + offset` as the objective.
    """

    certifies = False  # whether it checks x itself, as a bound or a ray, against its own problem
    is_per_unit = False  # whether its program is written in units that suit it
    expected_rank: int | None = None  # of z's blocks at the optimum, if it knows
    representation: Representation

    def __init__(
        self, spelling: Reformulation, *, sign: float = 1.0, offset: float = 0.0, constant: float = 0.0,
        completes: bool = False,
    ) -> None:  # fmt: skip
        """If it `completes`, the caller wants z's blocks dense. The `constant` is the checker's."""
        self._constant = constant
        self.spelling, self._given_offset, self._completes = spelling, sign * offset, completes
        self.sign, self.offset = sign * spelling.sign, offset + sign * spelling.offset

    def represent(self, representation: Representation) -> None:
        """Before each run of a method. It is of the spelling's `data`, and only a single one may be a relaxation."""
        self.representation, self._share = representation, math.inf

    def start(self) -> Start | None:
        """In the representation's terms."""
        return None

    @cached_property
    def checker(self) -> Checker:
        relaxed = None if self.representation.is_equivalent else Side.X if self.spelling.is_turned else Side.Z
        given, offset = self.spelling.given, self._given_offset
        return Checker(given, relaxed=relaxed, offset=offset, constant=self._constant, is_per_unit=self.is_per_unit)

    @property
    def is_linear(self) -> bool:
        cone = self.spelling.given.cone
        return cone.size == cone.linear

    @cached_property
    def _linear_share(self) -> float:
        """Less where constants differ by many orders, as Unix times and durations do, so that the small ones hold."""
        given = self.spelling.given
        forcing = np.abs(np.append(given.h.values[given.h.values < 0], given.b[given.b != 0]))
        if not len(forcing):
            return _LINEAR_SHARE
        smallest = forcing[forcing * _WIDEST_RANGE > forcing.max()].min()
        return _LINEAR_SHARE * min(1.0, _USUAL_RANGE * smallest / forcing.max())

    def is_satisfied(self, x: Reals, share: float) -> bool:
        """Whether to stop at an iterate whose error is this share of the tolerance, or to try for a better one.

        x is known to only half as many digits as the objective, so one more is worth an iteration or two. It is not
        worth the many that it takes without an interior, where each fails to halve the error. A linear program gains
        two digits in each, and if it stops gaining, its multipliers may have far to grow.
        """
        if self.is_linear:
            return share <= self._linear_share
        is_slow, self._share = 2 * share > self._share, share
        return share <= 0.1 or is_slow

    def has_enough(self, x: Reals, iterate: Iteration) -> bool:
        """Whether to stop at once, since it needs no status."""
        return False

    def _restored(self, found: FormVectors, estimate: float | None) -> Vectors:
        vectors = self.spelling.restored(self.representation.original(found, estimate))
        if not self._completes or vectors.z is None:
            return vectors
        z = completed(vectors.z, self.spelling.given.cone, vectors.leeway)
        return vectors if z is None else replace(vectors, z=z, leeway=None)

    def rule_on_point(self, found: FormVectors, estimate: float, tolerance: float) -> Ruling:
        """A relaxation's consistency constraints are not the caller's, so its `estimate` counts as well."""
        least = 0.0 if self.representation.is_equivalent else estimate
        return self.checker.point(self._restored(found, estimate), tolerance, least=least)

    def rule_on_ray(self, found: FormVectors) -> Ruling:
        return self.checker.ray(self._restored(found, None))
