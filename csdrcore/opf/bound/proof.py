"""The proof of a tightened bound, which follows the plain multipliers in one real vector, and its replay.

A proof is a tree of parts. Each narrows the ranges that it inherits, and then bounds the cost in them or is split in
two. Every number is checked by the certificate or harmless, so a damaged proof is refused or proves less.
docs/opf.md gives the layout.
"""

import math
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Indices, Reals
from csdrcore.errors import InputError
from csdrcore.opf.bound.certificate import least_lagrangian, proved_bound
from csdrcore.opf.bound.cuts import Cuts, count_of, place_count, wall_place
from csdrcore.opf.bound.ranges import End, Ranges, angles_of, quantity_count
from csdrcore.opf.model.equations import Model
from csdrcore.solver.diagonal_floor import EPSILON

DEEPEST = 100  # splits above a part
_BOUND, _NARROW, _SPLIT = 1, 2, 3
_DIGITS = 10  # of a multiplier; more would only lengthen its text
_LARGEST = 1e6  # per unit or radians, for an end of a range


class Weights(NamedTuple):
    """Multipliers without their zeros, but for the buses', which come first."""

    places: Indices  # of those after the buses'
    values: Reals

    @classmethod
    def of(cls, model: Model, multipliers: Reals) -> "Weights":
        dense = model.rows["v2"].stop
        places = dense + np.flatnonzero(multipliers[dense:])
        values = np.append(multipliers[:dense], multipliers[places])
        with np.errstate(all="ignore"):
            scales = 10 ** np.clip(_DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0, 20)
            return cls(places, np.nan_to_num(np.round(values * scales) / scales))

    @property
    def size(self) -> int:
        return 1 + len(self.places) + len(self.values)

    def multipliers(self, model: Model) -> Reals:
        dense, whole = model.rows["v2"].stop, np.zeros(model.rows["side"].stop + place_count(model))
        whole[:dense], whole[self.places] = self.values[:dense], self.values[dense:]
        return whole

    def cut_places(self, model: Model) -> Indices:
        start = model.rows["side"].stop
        return self.places[self.places >= start] - start


class Step(NamedTuple):
    """Its multipliers show what it would cost to keep a quantity beyond the `wall`, and so bound its other end."""

    wall: End
    weights: Weights


class Batch(NamedTuple):
    """Steps that all rest on the ranges before them, and hold for the points that cost at most the cutoff."""

    cutoff: float
    steps: tuple[Step, ...]


class Split(NamedTuple):
    quantity: int
    value: float
    below: "Part"
    above: "Part"


class Part(NamedTuple):
    batches: tuple[Batch, ...]
    conclusion: Weights | Split


def _lowered(value: float) -> float:
    """Below the exact result of a few operations."""
    return value - 4 * EPSILON * abs(value) - 1e-300


def _angle_margin(model: Model, ranges: Ranges, wall: End, margin: float) -> float:
    """A wall on an angle bounds |X_ft| times the sine of the way from it, which rises only within a quarter turn."""
    branch = wall.quantity - angles_of(model).start
    squares = ranges.low[model.rows["v2"]][[model.source[branch], model.target[branch]]]
    least = _lowered(math.sqrt(squares[0] * squares[1]))
    farthest = wall.value - ranges.low[wall.quantity] if wall.is_upper else ranges.high[wall.quantity] - wall.value
    if not (farthest < 0.999 * math.pi / 2 and least > 0 and (sine := _lowered(min(margin, 0) / least)) > -1):
        return -math.inf
    return _lowered(math.asin(sine))


def proved_end(model: Model, ranges: Ranges, cutoff: float, step: Step, cuts: Cuts | None = None) -> End:
    """The end opposite the step's wall, infinite if it proves nothing. `cuts` only saves building them again."""
    wall, multipliers = step.wall, step.weights.multipliers(model)
    place, margin = wall_place(model, wall.quantity, wall.is_upper), -math.inf
    weight = float(multipliers[model.rows["side"].stop + place])
    if cuts is None:
        cuts = Cuts.of(model, ranges, step.weights.cut_places(model), ranges.narrowed([wall]))
    # The wall must stand where the step says, and be part of the Lagrangian.
    if weight > 0 and place in cuts.places and ranges.low[wall.quantity] <= wall.value <= ranges.high[wall.quantity]:
        margin = _lowered((least_lagrangian(model, multipliers, cuts) - cutoff) / weight)
    if wall.quantity >= angles_of(model).start:
        margin = _angle_margin(model, ranges, wall, margin)
    sign = 1 if wall.is_upper else -1
    value = _lowered(sign * wall.value + margin)
    return End(wall.quantity, not wall.is_upper, sign * (value if abs(value) < _LARGEST else -math.inf))


def halves(ranges: Ranges, quantity: int, value: float) -> list[Ranges]:
    return [ranges.narrowed([End(quantity, is_upper, value)]) for is_upper in (True, False)]


def _replayed(model: Model, ranges: Ranges, part: Part) -> float:
    for batch in part.batches:
        ranges = ranges.narrowed([proved_end(model, ranges, batch.cutoff, step) for step in batch.steps])
    last = part.conclusion
    if isinstance(last, Weights):
        bound = proved_bound(model, last.multipliers(model), Cuts.of(model, ranges, last.cut_places(model)))
    else:
        below, above = halves(ranges, last.quantity, last.value)
        bound = min(_replayed(model, below, last.below), _replayed(model, above, last.above))
    return min([bound, *(batch.cutoff for batch in part.batches)])


def _written(part: Part) -> list[Reals]:
    def weights(of: Weights) -> Reals:
        return np.concatenate([[len(of.places)], np.diff(of.places, prepend=0), of.values])

    pieces = []
    for batch in part.batches:
        pieces.append(np.array([_NARROW, batch.cutoff, len(batch.steps)]))
        pieces += [np.append(step.wall, weights(step.weights)) for step in batch.steps]
    last = part.conclusion
    if isinstance(last, Weights):
        return [*pieces, np.append(_BOUND, weights(last))]
    return [*pieces, np.array([_SPLIT, last.quantity, last.value]), *_written(last.below), *_written(last.above)]


def with_proof(model: Model, multipliers: Reals, part: Part) -> Reals:
    missing = model.rows["side"].stop + count_of(model) - len(multipliers)
    return np.concatenate([multipliers, np.zeros(missing), *_written(part)])


class _Reader:
    def __init__(self, model: Model, vector: Reals, start: int) -> None:
        self._model, self._vector, self.position = model, vector, start

    def refuse(self, expected: str) -> InputError:
        return InputError(
            f"the proof at the end of multipliers is damaged or for another problem: expected {expected} "
            f"at entry {self.position}"
        )

    def _numbers(self, count: int) -> Reals:
        if self.position + count > len(self._vector):
            raise self.refuse(f"{count} more number(s)")
        self.position += count
        return self._vector[self.position - count : self.position]

    def _number(self, name: str, low: float, high: float, *, is_whole: bool = True) -> float:
        value = float(self._numbers(1)[0])
        if not low <= value <= high or (is_whole and value % 1):
            self.position -= 1
            raise self.refuse(name)
        return value

    def _quantity(self) -> int:
        return int(self._number("a quantity", 0, quantity_count(self._model) - 1))

    def _value(self) -> float:
        return self._number("an end of a range", -_LARGEST, _LARGEST, is_whole=False)

    def _weights(self) -> Weights:
        dense, total = self._model.rows["v2"].stop, self._model.rows["side"].stop + place_count(self._model)
        strides = self._numbers(int(self._number("a count of multipliers", 0, total)))
        places = np.cumsum(np.minimum(np.abs(strides), total))
        if ((strides < 1) | (strides % 1 != 0) | (places < dense) | (places >= total)).any():
            self.position -= len(strides)
            raise self.refuse("rising places of multipliers")
        return Weights(places.astype(np.int64), self._numbers(dense + len(places)))

    def _step(self) -> Step:
        return Step(End(self._quantity(), bool(self._number("0 or 1", 0, 1)), self._value()), self._weights())

    def part(self, depth: int) -> Part:
        batches = []
        while (kind := self._number("the kind of a record", _BOUND, _SPLIT)) == _NARROW:
            cutoff, count = float(self._numbers(1)[0]), self._number("a count of steps", 1, len(self._vector))
            batches.append(Batch(cutoff, tuple(self._step() for _ in range(int(count)))))
        if kind == _BOUND:
            return Part(tuple(batches), self._weights())
        if depth >= DEEPEST:
            raise self.refuse(f"at most {DEEPEST} splits within each other")
        return Part(tuple(batches), Split(self._quantity(), self._value(), self.part(depth + 1), self.part(depth + 1)))


def certified(model: Model, vector: Reals) -> float:
    """The better bound of the multipliers and of any proof that follows them. Infinite if there is no point."""
    plain = model.rows["side"].stop
    with_cuts = plain + count_of(model)
    if len(vector) != plain and len(vector) < with_cuts:
        raise InputError(f"multipliers must have {plain} entries, or {with_cuts} with cuts, but has {len(vector)}")
    bound = proved_bound(model, vector[:with_cuts])
    if len(vector) <= with_cuts:
        return bound
    reader = _Reader(model, vector, with_cuts)
    part = reader.part(0)
    if reader.position != len(vector):
        raise reader.refuse("the end")
    with np.errstate(all="ignore"):
        return max(bound, _replayed(model, Ranges.of(model), part))
