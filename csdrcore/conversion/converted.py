"""A converted program, with its exports and the way back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore._kernels import splitting
from csdrcore.arrays import Indices, Reals
from csdrcore.chordal.tree import CliqueTree, VertexSets
from csdrcore.conversion import recovery
from csdrcore.conversion.block_program import BlockProgram, unembed
from csdrcore.conversion.clarabel_form import clarabel_arguments
from csdrcore.conversion.layout import Layout, TreeLayout
from csdrcore.conversion.program import ConeProgram, Entries
from csdrcore.conversion.second_order import SecondOrderForm
from csdrcore.conversion.solution import USABLE, Outcome, Solution
from csdrcore.errors import InputError
from csdrcore.validation import real_vector

_CONELP_STATUSES = {
    "optimal": "optimal",
    "unknown": "failed",
    "primal infeasible": "infeasible",
    "dual infeasible": "unbounded",
}


def _split(entries: Entries, name: str, layout: Layout, consistency: Indices) -> sp.csc_array:
    direct, mirrored = layout.locate(entries)
    outside = (direct < 0) & (entries.values != 0)
    if outside.any():
        raise InputError(
            f"{name} has an entry in row {entries.rows[np.argmax(outside)]}, outside the converted pattern"
        )
    parts = splitting.split(entries.columns, direct, mirrored, entries.values.real, entries.values.imag, consistency)
    return sp.csc_array(parts, shape=(layout.cone.size, len(parts[2]) - 1))


def _block_program(program: ConeProgram, layout: Layout) -> BlockProgram:
    extra, A = len(layout.consistency), program.A
    pointers = np.concatenate([A.indptr, np.full(extra, A.nnz)])
    return BlockProgram(
        c=np.concatenate([program.c, np.zeros(extra)]),
        G=_split(program._G, "G", layout, layout.consistency),
        h=_split(program._h, "h", layout, layout.consistency[:0]),
        A=sp.csc_array((A.data, A.indices, pointers), shape=(A.shape[0], len(pointers) - 1)),
        b=program.b,
        cone=layout.cone,
        separators=layout.separators(len(program.c)),
    )


@dataclass(frozen=True, eq=False, repr=False)
class ConvertedProgram:
    """A block-diagonal program. Its variables are those of `program`, then one per consistency constraint."""

    program: ConeProgram
    _layout: Layout
    _second_order: SecondOrderForm | None
    _form: BlockProgram

    @classmethod
    def _build(cls, program: ConeProgram, layout: Layout, second_order: SecondOrderForm | None) -> "ConvertedProgram":
        form = _block_program(program, layout)
        return cls(program, layout, second_order, second_order.program(form) if second_order else form)

    @property
    def constraints(self) -> int:
        """The paper's r: the original program's equality constraints on z, which are the columns of G."""
        return len(self.program.c)

    @property
    def consistency_constraints(self) -> int:
        """The paper's s."""
        return len(self._layout.consistency)

    @property
    def cliques(self) -> VertexSets:
        """The rows of each new block. Those of several original blocks are numbered through."""
        return self._layout.cliques

    @property
    def tree(self) -> CliqueTree | None:
        """The clique tree, which the relaxations "soc" and "cliques" do not have."""
        return self._layout.tree if isinstance(self._layout, TreeLayout) else None

    @property
    def blocks(self) -> int:
        return len(self.cliques)

    @property
    def largest_block(self) -> int:
        return int(self.cliques.sizes.max(initial=0))

    def __repr__(self) -> str:
        return f"ConvertedProgram({', '.join(f'{name}={size}' for name, size in self._sizes().items())})"

    def _sizes(self) -> dict[str, int]:
        return {
            name: getattr(self, name) for name in ("constraints", "consistency_constraints", "blocks", "largest_block")
        }

    def to_cvxopt(self) -> dict[str, Any]:
        """The keyword arguments of `cvxopt.solvers.conelp`. Hermitian blocks are embedded as real ones."""
        return self._form.to_cvxopt()

    def to_clarabel(self) -> tuple[Any, ...]:
        """(P, q, A, b, cones), for `clarabel.DefaultSolver(*arguments, settings)`. Its objective is c'x."""
        return clarabel_arguments(self._form.embedded())

    def update(self, *, c: Any = None, h: Any = None, b: Any = None, G: Any = None) -> "ConvertedProgram":
        """The conversion of the same program with new values, which must lie on the cliques found for the old."""
        old = self.program
        c, h, b, G = (
            getattr(old, name) if new is None else new for name, new in zip("chbG", (c, h, b, G), strict=True)
        )
        program = ConeProgram(c, G, h, old.dims, old.A, b)
        turned = program._cone.hermitian & ~old._cone.hermitian
        if turned.any():
            raise InputError(f"G or h is complex in block {np.argmax(turned)}, which was converted as real")
        program.__dict__["_cone"] = old._cone
        updated = self._build(program, self._layout, self._second_order)
        return replace(updated, _form=replace(updated._form, analyses=self._form.analyses))

    def recover(self, result: Mapping[str, Any]) -> Solution:
        """Map conelp's result for `to_cvxopt()` back to the original program."""
        if not isinstance(result, Mapping) or result.get("status") not in _CONELP_STATUSES:
            raise InputError("result must be the dictionary that cvxopt.solvers.conelp returns")
        form = self._form
        rows = form.cone.embedded().size
        x, y, s, z = (
            None if result.get(name) is None else real_vector(result[name], f"result['{name}']", length)
            for name, length in (("x", len(form.c)), ("y", len(form.b)), ("s", rows), ("z", rows))
        )
        errors = [result.get(key) for key in ("relative gap", "primal infeasibility", "dual infeasibility")]
        accuracy = max((error for error in errors if error is not None), default=None)
        status = _CONELP_STATUSES[result["status"]]
        outcome = Outcome(
            status="inaccurate" if status == "failed" and accuracy is not None and accuracy < USABLE else status,
            x=x,
            y=y,
            s=None if s is None else unembed(s, form.cone, dual=False),
            z=None if z is None else unembed(z, form.cone, dual=True),
            iterations=result.get("iterations", 0),
            accuracy=accuracy,
        )
        return self._solution(outcome, seconds=0.0)

    def _on_cliques(self, vector: Reals) -> Reals:
        """A vector of the solved form, in the rows of the cliques' blocks."""
        return self._second_order.to_blocks(vector) if self._second_order else vector

    def _solution(self, outcome: Outcome, seconds: float) -> Solution:
        if outcome.status == "infeasible" and not self._layout.is_equivalent:
            message = "no x is feasible under this relaxation, which proves nothing about the original program"
            outcome = replace(outcome, status="failed", message=message)
        cone, layout = self.program._cone, self._layout
        x = None if outcome.x is None else outcome.x[: self.constraints]
        s, z = (None if vector is None else self._on_cliques(vector) for vector in (outcome.s, outcome.z))
        return Solution(
            objective=None if x is None or z is None else float(self.program.c @ x),
            **self._report(outcome, seconds),
            x=x,
            y=outcome.y,
            s=None if s is None else recovery.original_vector(s, layout, cone, dual=False),
            z=None if z is None else recovery.original_vector(z, layout, cone, dual=True),
            dropped_violation=None if z is None else recovery.dropped_violation(z, layout),
            _cone=cone,
        )

    def _report(self, outcome: Outcome, seconds: float) -> dict[str, Any]:
        """The fields of a Report, but for the objective."""
        names = ("status", "accuracy", "iterations", "message", "history", "timings")
        return {**{name: getattr(outcome, name) for name in names}, **self._sizes(), "seconds": seconds}
