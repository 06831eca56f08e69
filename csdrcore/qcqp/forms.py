"""Quadratic functions x^H A x + Re(b^H x), as inner products with the matrix (x, 1) (x, 1)^H."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csdrcore.common.arrays import Flags, Indices, Numbers, Reals, run_numbers, starts_of
from csdrcore.common.validation import real_vector, require_finite, sparse_matrix
from csdrcore.conversion.reformulation.dropped_rows import stand_for_infinity
from csdrcore.errors import InputError


@dataclass(frozen=True, eq=False)
class Forms:
    """Lower triangles of Hermitian matrices. Form 0 is the objective; the others are constraints.

    With linear terms there is one more variable, which the last equality holds at magnitude 1.
    """

    n: int
    order: int
    form: Indices
    first: Indices
    second: Indices
    values: Numbers
    limits: Reals  # of the constraints
    equalities: int  # they come before the inequalities

    @classmethod
    def read(cls, objective: Any, equalities: Any, inequalities: Any) -> "Forms":
        terms = [_read((*objective, 0.0) if isinstance(objective, tuple) else (objective, 0.0), "objective", None)]
        n, counts = terms[0][0], []
        for name, group in (("equalities", equalities), ("inequalities", inequalities)):
            if not isinstance(group, Iterable):
                raise InputError(f"{name} must be a list of (A, limit) or (A, b, limit)")
            terms += [_read(term, f"{name}[{k}]", n) for k, term in enumerate(group)]
            counts.append(len(terms) - 1)
        has_linear = any((term[1] == n).any() for term in terms)
        if has_linear:
            terms.insert(counts[0] + 1, (n, np.array([n]), np.array([n]), np.ones(1), 1.0))
        _, first, second, values, limits = zip(*terms, strict=True)
        form = run_numbers(np.array([len(part) for part in first]))
        rows, columns, entries = (np.concatenate(parts) for parts in (first, second, values))
        return cls(n, n + has_linear, form, rows, columns, entries, np.array(limits[1:]), counts[0] + has_linear)

    def far_limits(self) -> Flags:
        """The inequalities that stand for infinity, by their look."""
        in_limits, is_bound = self.form > 0, np.arange(len(self.limits)) >= self.equalities
        return stand_for_infinity(self.limits, is_bound, self.form[in_limits] - 1, self.values[in_limits])

    def without(self, inequalities: Flags) -> "Forms":
        is_dropped = np.append(False, inequalities)
        kept, numbers = ~is_dropped[self.form], starts_of(~is_dropped)
        entries = {name: getattr(self, name)[kept] for name in ("first", "second", "values")}
        return replace(self, form=numbers[self.form[kept]], limits=self.limits[~inequalities], **entries)

    def largest_at(self, diagonal: Reals) -> Reals:
        """The most that each constraint's form can be at a semidefinite matrix with this diagonal."""
        sizes = np.sqrt(np.abs(diagonal[self.first] * diagonal[self.second])) * (1 + (self.first != self.second))
        return np.bincount(self.form, np.abs(self.values) * sizes, len(self.limits) + 1)[1:].astype(float)

    def at(self, v: Numbers) -> Reals:
        terms = (v[self.first].conj() * self.values * v[self.second]).real * (1 + (self.first != self.second))
        return np.bincount(self.form, terms, len(self.limits) + 1).astype(float)


def _read(term: Any, name: str, n: int | None) -> tuple[int, Indices, Indices, Numbers, float]:
    if not isinstance(term, tuple | list) or len(term) not in (2, 3):
        raise InputError(f"{name} must be {'A or (A, b)' if n is None else '(A, limit) or (A, b, limit)'}")
    A = sparse_matrix(term[0], name)
    require_finite(A, name)
    n = A.shape[0] if n is None else n
    if A.shape != (n, n) or not n:
        raise InputError(f"the matrix of {name} must be square, like the objective's, but has shape {A.shape}")
    if np.abs((A - A.conj().T).data).max(initial=0.0) > 1e-12 * np.abs(A.data).max(initial=0.0):
        raise InputError(f"the matrix of {name} must be symmetric or Hermitian, with both triangles stored")
    first, second = A.indices.astype(np.int64), run_numbers(np.diff(A.indptr))
    lower = (first >= second) & (A.data != 0)
    first, second, values = first[lower], second[lower], np.where(first == second, A.data.real, A.data)[lower]
    if len(term) == 3 and term[1] is not None:
        b = sparse_matrix(term[1], f"the linear term of {name}", vector=True)
        require_finite(b, f"the linear term of {name}")
        if b.shape != (n, 1):
            raise InputError(f"the linear term of {name} must have {n} entries, but has shape {b.shape}")
        first, second = np.append(first, np.full(b.nnz, n)), np.append(second, b.indices)
        values = np.append(values, b.data.conj() / 2)
    return n, first, second, values, float(real_vector(term[-1], f"the limit of {name}", 1)[0])
