"""What a solve leaves for the next one with `start=`. It is not pickled."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csdrcore.common.arrays import Flags, Indices
from csdrcore.common.shelf import Shelf
from csdrcore.conversion.convert import ConversionOptions, decompose
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.factored import Factored
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.reformulation.choice import Reformulation
from csdrcore.conversion.representation import Representation
from csdrcore.conversion.solution import Report, memory_in
from csdrcore.conversion.units import Numerals, Units
from csdrcore.errors import InputError
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.method import Snapshot

_MOST_CHANGE = 0.25  # of a number, for a snapshot to be of use


class Warmth(NamedTuple):
    """A snapshot, with the rows, the units and the scaled numbers of the program whose iterate it was."""

    snapshot: Snapshot
    rows: Indices
    rotated: Flags
    units: Units
    numerals: Numerals

    def fits(self, program: PackedProgram) -> bool:
        is_alike = np.array_equal(self.rows, program.rows) and np.array_equal(self.rotated, program.rotated)
        return is_alike and self.numerals.matrix.shape == program.matrix.shape

    def is_near(self, program: PackedProgram) -> bool:
        """Each number is measured by itself, and one that was 0 by a tenth of the largest."""
        old, new = self.numerals, self.units.apply(program.numerals)
        if old.matrix.nnz != new.matrix.nnz:
            return False
        for then, now in ((old.c, new.c), (old.h, new.h), (old.matrix.data, new.matrix.data)):
            sizes = np.where(then != 0, np.abs(then), 0.1 * np.abs(then).max(initial=0.0))
            if (np.abs(now - then) > _MOST_CHANGE * sizes).any():
                return False
        return True


def _dimensions(data: ProgramData) -> tuple[Any, ...]:
    return len(data.c), len(data.b), data.cone.dims()


@dataclass(frozen=True, eq=False)
class Memory:
    spelling: Reformulation
    representation: Representation
    options: ConversionOptions | None  # None if the program was converted beforehand
    warmth: Warmth | None
    is_lenient: bool = False  # whether a program of another shape is solved afresh, instead of being refused
    shelf: Shelf | None = None

    def _has_options(self, options: ConversionOptions) -> bool:
        old, new = dict[str, Any](self.options or {}), dict[str, Any](options)
        is_same = old.keys() == new.keys() and all(np.array_equal(old[name], new[name]) for name in old)
        return self.options is not None and is_same

    def _fits(self, spelling: Reformulation) -> bool:
        if not self.is_lenient and _dimensions(self.spelling.given) != _dimensions(spelling.given):
            raise InputError("start is the solution of a program with other dimensions")
        return _dimensions(self.spelling.data) == _dimensions(spelling.data)

    def factored(self, spelling: Reformulation) -> Factored:
        if self._fits(spelling) and isinstance(self.representation, Factored):
            return self.representation.with_values(spelling.data)
        return Factored.of(spelling.data)

    def decomposed(self, spelling: Reformulation, options: ConversionOptions) -> Decomposition:
        """On the same cliques, unless the options have changed, or new values have changed the spelling."""
        data, earlier = spelling.data, self.representation
        if not (self._fits(spelling) and self._has_options(options) and isinstance(earlier, Decomposition)):
            return decompose(data, **options)
        try:
            return earlier.with_values(data, gathered=True)
        except InputError as error:
            if self.is_lenient or spelling.steps or self.spelling.steps:
                return decompose(data, **options)
            raise InputError(f"start is the solution of a program with another pattern: {error}") from None


def decomposed(spelling: Reformulation, options: ConversionOptions, memory: Memory | None) -> Decomposition:
    return decompose(spelling.data, **options) if memory is None else memory.decomposed(spelling, options)


def factored(spelling: Reformulation, memory: Memory | None) -> Factored:
    return Factored.of(spelling.data) if memory is None else memory.factored(spelling)


def memory_of(start: Any, kind: type[Report]) -> Memory | None:
    """None also for a result that was pickled."""
    if start is not None and not isinstance(start, kind):
        raise InputError(f"start must be an earlier result of the same kind of solve, not {type(start).__name__}")
    return None if start is None else memory_in(start)
