"""Chooses the spelling of a program that has the fewest variables."""

from dataclasses import dataclass

from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.reformulation.folding import Folding
from csdrcore.conversion.reformulation.free_entries import FreeEntries
from csdrcore.conversion.reformulation.rows import RealRows, real_row_counts
from csdrcore.conversion.reformulation.turning import Turning, pivots_of, turned_size
from csdrcore.conversion.solution import Solution

_WORTHWHILE = 25  # variables that must be saved
Step = Folding | Turning | FreeEntries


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
    """The given program's objective is `sign` times that of `data`, plus `offset`."""

    data: ProgramData
    steps: tuple[Step, ...] = ()
    sign: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, data: ProgramData) -> "Reformulation":
        folding = Folding.of(data)
        step = _with_fewer_variables(folding.data if folding else data)
        steps = tuple(one for one in (folding, step) if one)
        objective = (-1.0, step.offset) if isinstance(step, Turning) else (1.0, 0.0)
        return cls(steps[-1].data if steps else data, steps, *objective)

    def restored(self, solution: Solution) -> Solution:
        for step in reversed(self.steps):
            solution = step.restored(solution)
        return solution
