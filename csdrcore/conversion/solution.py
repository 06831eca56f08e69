"""What a solve returns."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import scipy.sparse as sp

from csdrcore.chordal.completion import max_det_completion, min_rank_completion
from csdrcore.common.arrays import Numbers, Reals
from csdrcore.common.validation import integer
from csdrcore.conversion.cone import Cone
from csdrcore.conversion.vectors import Vectors, block_of, completion_leeway, largest_over_own
from csdrcore.errors import InputError

STATUS_OF_DUAL = {"infeasible": "unbounded", "unbounded": "infeasible"}  # any other stays


class Stop(Enum):
    """Why an iteration ended. The value says it in words."""

    CONFIRMED = "the checker confirmed a status"
    ENOUGH = "the application had what it needed"
    STALLED = "the iterates stopped improving"
    ITERATION_LIMIT = "the iteration limit was reached"
    TIME_LIMIT = "the time limit was reached"
    BREAKDOWN = "the arithmetic broke down"
    FALSE_RAY = "conelp found a proof of infeasibility that does not hold"

    @property
    def is_limit(self) -> bool:
        return self in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT)


@dataclass(frozen=True)
class Iteration:
    """One iterate, with its relative gap and its relative residuals on the x side and the z side."""

    iteration: int
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    seconds: float

    @property
    def accuracy(self) -> float:
        return max(self.gap, self.primal_residual, self.dual_residual)


class FormVectors(NamedTuple):
    """A point or a ray in the rows and columns of a `Representation`."""

    x: Reals | None = None
    y: Reals | None = None
    s: Reals | None = None
    z: Reals | None = None
    factor: Numbers | None = None  # V, if z's blocks are V V^H


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a solve. `found` is what the method gave, and `checked` what the status holds for."""

    status: str
    found: FormVectors
    checked: Vectors
    iterations: int
    accuracy: float | None
    stop: Stop
    solver: str
    message: str = ""
    history: tuple[Iteration, ...] = ()
    timings: dict[str, float] = field(default_factory=dict)
    memory: Any = None  # the solver's, for a later start

    @property
    def is_short(self) -> bool:
        return self.status in ("failed", "inaccurate")

    def undecided(self, last: "Outcome") -> "Outcome":
        """For a ray of falling cost, if the `last` solve has left open whether anything is feasible."""
        status = "time_limit" if last.stop is Stop.TIME_LIMIT else "failed"
        message = "the program is unbounded or infeasible, but no feasible point or proof of the opposite was found"
        return replace(self, status=status, stop=last.stop, message=message)

    def with_effort_of(self, earlier: "Outcome", later: "Outcome") -> "Outcome":
        phases = earlier.timings | later.timings
        return replace(
            self,
            iterations=earlier.iterations + later.iterations,
            history=earlier.history + later.history,
            timings={name: earlier.timings.get(name, 0.0) + later.timings.get(name, 0.0) for name in phases},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    """What every result says about the conversion and the solve."""

    status: str
    objective: float | None
    accuracy: float | None
    iterations: int
    seconds: float
    constraints: int = field(repr=False)
    consistency_constraints: int = field(repr=False)
    blocks: int = field(repr=False)
    largest_block: int = field(repr=False)
    message: str = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    solver: str | None = field(default=None, repr=False)  # None in the pickles of releases that did not say
    _memory: Any = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memory": None}

    def report(self) -> str:
        """The text that the command line prints."""
        from csdrcore.display import report

        return report.solved(report.name_of(self), self)

    def plot(self) -> Any:
        """The command line's picture as a Matplotlib figure, which needs the extra `plot`."""
        from csdrcore.display import plots, report

        return plots.of_solve(report.name_of(self), self)

    def _repr_html_(self) -> str:
        from csdrcore.display import report

        return report.as_html(self)


def memory_in(report: Report) -> Any:
    return report._memory  # noqa: SLF001


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Report):
    """A solution in the terms of the original program.

    `s` and `z` are sparse columns in conelp's layout, with both triangles. A block of z is known on the
    cliques only. If the status is "infeasible", y and z are a ray that proves it; if "unbounded", x and s are.
    """

    x: Reals | None = field(repr=False)
    y: Reals | None = field(repr=False)
    s: sp.csc_array | None = field(repr=False)
    z: sp.csc_array | None = field(repr=False)
    dropped_violation: float | None = field(repr=False)
    _cone: Cone = field(repr=False)

    def s_block(self, index: int = 0) -> sp.csc_array:
        """One 's' block of s as a sparse matrix."""
        return self._block(self.s, "s", index)

    def z_block(self, index: int = 0) -> sp.csc_array:
        """One 's' block of z as a partial matrix: entries that are not stored are unknown, not zero."""
        return self._block(self.z, "z", index)

    def completed_z(self, index: int = 0, *, factor: bool = False) -> Numbers:
        """A block of z as a dense matrix of largest determinant or, with `factor`, as a factor of least rank."""
        partial = self.z_block(index)
        assert self.z is not None
        tolerance = completion_leeway(self.accuracy) * largest_over_own(self.z, partial)
        try:
            return (min_rank_completion if factor else max_det_completion)(partial, tolerance=tolerance)
        except InputError as error:
            if not self.dropped_violation:
                raise
            raise InputError(
                f"the cliques' blocks disagree by up to {self.dropped_violation:.3g} on entries that the coupling "
                f"dropped, and {error}; solve with coupling='full'"
            ) from None

    def _block(self, vector: sp.csc_array | None, name: str, index: int) -> sp.csc_array:
        cone = self._cone
        if vector is None:
            raise InputError(f"a solution with status {self.status!r} has no {name}")
        if integer(index, "index") >= len(cone.orders):
            raise InputError(f"index is {index}, but the program has {len(cone.orders)} 's' blocks")
        return block_of(vector, cone, index)
