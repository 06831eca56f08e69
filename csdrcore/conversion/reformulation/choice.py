"""Chooses the spelling of a program that is solved, and leads the way back from it."""

from dataclasses import dataclass, replace
from typing import Protocol

from csdrcore.conversion.noise import without_noise
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.reformulation.dropped_rows import idle_rows
from csdrcore.conversion.reformulation.folding import Folding
from csdrcore.conversion.reformulation.free_entries import FreeEntries
from csdrcore.conversion.reformulation.redundancy import DependentEqualities, FreeDirections
from csdrcore.conversion.reformulation.rows import RealRows, real_row_counts
from csdrcore.conversion.reformulation.substitution import Substitution
from csdrcore.conversion.reformulation.ties import slack_matrices, tied_variables
from csdrcore.conversion.reformulation.turning import Turning, pivots_of, turned_size
from csdrcore.conversion.vectors import Vectors

_WORTHWHILE = 25  # variables that must be saved
_DIFFERENCE_ROUNDS = 4  # the differences of one may be nearly dependent in turn
_TIE_ROUNDS = 3  # each may shorten further equalities to ties


class Step(Protocol):
    @property
    def data(self) -> ProgramData:
        """The program after the step."""

    def restored(self, vectors: Vectors) -> Vectors:
        """A point or a ray of `data`, as one of the program before the step."""


def _with_fewer_variables(data: ProgramData) -> Turning | FreeEntries | None:
    variables, rows = len(data.c), real_row_counts(data.cone)
    if not len(rows) or variables < max(_WORTHWHILE, rows[rows > 1].min(initial=2**62) / 4):
        return None
    real = RealRows.of(data)
    pivots = pivots_of(real, data)
    size, split = turned_size(data, pivots), None
    # Splitting keeps at least a variable for each row of a block, so it need not be tried against so few.
    if size > 2 * (data.cone.orders.sum() + len(data.b)):
        split = FreeEntries.of(data, real)
    if size + _WORTHWHILE <= variables and (split is None or size < len(split.data.c)):
        if turned := Turning.of(data, real, pivots):
            return turned
        split = split or FreeEntries.of(data, real)
    return split if split and len(split.data.c) + _WORTHWHILE <= variables else None


@dataclass(frozen=True, eq=False)
class Reformulation:
    """The objective of `given` is `sign` times that of `data`, plus `offset`. Each method returns a further one."""

    given: ProgramData
    data: ProgramData
    steps: tuple[Step, ...] = ()
    sign: float = 1.0
    offset: float = 0.0
    is_presolved: bool = False  # whether a step has judged some numbers to be equal

    @classmethod
    def none(cls, data: ProgramData) -> "Reformulation":
        return cls(data, data)

    @property
    def is_turned(self) -> bool:
        return self.sign < 0

    def then(self, step: Step | None, *, presolves: bool = False) -> "Reformulation":
        if step is None:
            return self
        return replace(
            self,
            data=step.data,
            steps=(*self.steps, step),
            sign=-self.sign if isinstance(step, Turning) else self.sign,
            offset=self.offset + (self.sign * step.offset if isinstance(step, Turning | Substitution) else 0),
            is_presolved=self.is_presolved or presolves,
        )

    def without_noise(self) -> "Reformulation":
        clean = without_noise(self.data)
        return self if clean is self.data else replace(self, data=clean, is_presolved=True)

    def with_blocks_found(self) -> "Reformulation":
        """With embedded blocks folded, and matrix variables made sparse."""
        folded = self.then(Folding.of(self.data))
        return folded.then(_with_fewer_variables(folded.data))

    def presolved(self) -> "Reformulation":
        """With all steps. Turning makes equalities of the variables outside the blocks, and these may be ties too."""
        spelling = _substituted(self).with_blocks_found()
        return _independent(_substituted(spelling) if spelling.is_turned else spelling)

    def restored(self, vectors: Vectors) -> Vectors:
        for step in reversed(self.steps):
            vectors = step.restored(vectors)
        return vectors


def _substituted(spelling: Reformulation) -> Reformulation:
    for _ in range(_TIE_ROUNDS):
        data = spelling.data
        if not len(data.b) or (elimination := tied_variables(data) or slack_matrices(data)) is None:
            break
        spelling = spelling.then(Substitution.of(data, elimination), presolves=True)
    return spelling.then(idle_rows(spelling.data))


def _independent(spelling: Reformulation) -> Reformulation:
    for kind in (DependentEqualities, FreeDirections):
        for _ in range(_DIFFERENCE_ROUNDS):
            spelling = spelling.then(step := kind.of(spelling.data), presolves=True)
            if step is None or not step.recombination.has_differences:
                break
    return spelling
