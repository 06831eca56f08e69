"""Voltages measured from a neighbour's, for buses that very stiff branches join.

Across such a branch the voltages agree to so many digits that X cannot hold their difference. With
v = u + u[anchor] at the buses that have an anchor, U = u u^H holds the difference itself. The semidefinite
relaxation in U is the same problem, with slightly larger cliques.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from csdrcore.arrays import Indices, Numbers
from csdrcore.chordal.graph import components
from csdrcore.opf.model.equations import Model

_STIFF = 3e4  # admittance, in units of the mean load per bus


@dataclass(frozen=True, eq=False)
class Anchors:
    of_bus: Indices  # -1 where u is the voltage itself

    @classmethod
    def none(cls, model: Model) -> "Anchors":
        return cls(np.full(model.buses, -1))

    @classmethod
    def for_stiff_branches(cls, model: Model) -> "Anchors":
        """Each cluster is anchored at an end of its stiffest branch."""
        network = model.network
        is_line = (network.from_from == network.to_to) & (network.from_to == network.to_from)
        admittance = model.tiled(np.where(is_line, network.magnitude, 0))
        stiff = np.flatnonzero(admittance > _STIFF * np.abs(model.loads).mean())
        stiff = stiff[np.argsort(-admittance[stiff], kind="stable")]
        cluster = components(model.buses, model.source[stiff], model.target[stiff])
        clusters, first = np.unique(cluster[model.source[stiff]], return_index=True)
        anchor = np.full(model.buses, -1)
        anchor[clusters] = model.source[stiff[first]]
        return cls(np.where(anchor[cluster] == np.arange(model.buses), -1, anchor[cluster]))

    def any(self) -> bool:
        return bool((self.of_bus >= 0).any())

    def voltages(self, u: Numbers) -> Numbers:
        return u + np.where(self.of_bus >= 0, u[self.of_bus], 0)

    def _terms(self, first: Indices, second: Indices) -> Iterator[tuple[Indices, Indices, Indices, int]]:
        """An entry of X is the sum of up to four of U. Yields which entries have the term, its place, and a sign."""
        for left, left_sign in ((first, 1), (self.of_bus[first], -1)):
            for right, right_sign in ((second, 1), (self.of_bus[second], -1)):
                has = np.flatnonzero((left >= 0) & (right >= 0))
                yield has, left[has], right[has], left_sign * right_sign

    def entries(
        self, read: Callable[[Indices, Indices], Numbers], first: Indices, second: Indices, *, of_u: bool
    ) -> Numbers:
        """Entries of X from a function that reads U, or with `of_u`, the other way round."""
        total = np.zeros(len(first), complex)
        for has, left, right, sign in self._terms(first, second):
            total[has] += (sign if of_u else 1) * read(left, right)
        return total

    def matrices(
        self, rows: Indices, first: Indices, second: Indices, values: Numbers
    ) -> Iterator[tuple[Numbers, ...]]:
        """Lower triangles of matrices that act on X, as parts of those that act alike on U."""
        halved = np.where(first == second, values / 2, values)
        for has, left, right, _ in self._terms(first, second):
            value = halved[has]
            lower = np.where(left == right, 2 * value.real, np.where(left > right, value, value.conj()))
            yield rows[has], np.maximum(left, right), np.minimum(left, right), lower
