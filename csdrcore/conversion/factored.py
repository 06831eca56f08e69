"""A program whose blocks stay whole, with z's as a product V V^H.

`FormVectors` then have the rows before the blocks, and s goes on with its blocks packed on the pattern.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.chordal.ordering import approximate_minimum_degree
from csdrcore.chordal.supernodes import Supernodes
from csdrcore.chordal.tree import Forest, VertexSets, list_cliques
from csdrcore.common.arrays import Flags, Indices, Numbers, Reals, ranges, run_numbers
from csdrcore.conversion.pattern import Pattern
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.rank_one import eigenvalue_ratios, joined_vector
from csdrcore.conversion.representation import Representation, SolvedZ
from csdrcore.conversion.solution import FormVectors
from csdrcore.conversion.vectors import Unfolding, Vectors

_AT_ONCE = 2**16  # pairs, so that their rows of V stay in the cache


@dataclass(frozen=True, eq=False)
class Embedding:
    """A pattern, and the cliques of a minimum-degree order, on which results give z."""

    pattern: Pattern
    analyses: dict[bytes, Any] = field(default_factory=dict)  # the solver's

    @cached_property
    def supernodes(self) -> Supernodes:
        return Supernodes.analyse(self.pattern.graph, approximate_minimum_degree(self.pattern.graph))

    @cached_property
    def forest(self) -> Forest:
        return list_cliques(self.pattern.graph, self.supernodes)

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """Each vertex with those that follow it in the clique that eliminates it. The first is the higher."""
        cliques, widths = self.forest.cliques, self.supernodes.sizes
        places = ranges(cliques.starts[:-1], widths)
        counts = cliques.starts[1:].repeat(widths) - places
        own, later = cliques.vertices[places].repeat(counts), cliques.vertices[ranges(places, counts)]
        return np.maximum(own, later), np.minimum(own, later)


class FromFactor(SolvedZ):
    def __init__(self, before_blocks: Reals, factor: Numbers, embedding: Embedding) -> None:
        self.before_blocks, self._factor, self._embedding = before_blocks, factor, embedding

    def entries(self, first: Indices, second: Indices) -> Numbers:
        values, conjugate = np.empty(len(first), self._factor.dtype), self._factor.conj()
        for start in range(0, len(first), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            np.einsum("ik,ik->i", self._factor.take(first[part], 0), conjugate.take(second[part], 0), out=values[part])
        return np.where(first == second, values.real, values)

    def holds(self, first: Indices, second: Indices) -> Flags:
        (higher, lower), n = self.pairs(), len(self._factor)
        return np.isin(np.maximum(first, second) * n + np.minimum(first, second), higher * n + lower)

    def pairs(self) -> tuple[Indices, Indices]:
        return self._embedding.pairs

    def rank_one(self) -> tuple[Numbers, Reals]:
        """A clique's nonzero eigenvalues are those of the small matrix V^H V on its rows."""
        factor, forest, (n, rank) = self._factor, self._embedding.forest, self._factor.shape
        cliques, squares = forest.cliques, (factor.conj()[:, :, None] * factor[:, None, :]).reshape(n, rank * rank)
        members = sp.csr_array((np.ones(len(cliques.vertices)), cliques.vertices, cliques.starts), (len(cliques), n))
        values, bases = np.linalg.eigh((members @ squares).reshape(-1, rank, rank))
        vectors = np.einsum("ik,ik->i", factor[cliques.vertices], bases[run_numbers(cliques.sizes), :, -1])
        diagonal = np.square(np.abs(factor)).sum(axis=1)[cliques.vertices]
        ratios = np.where(cliques.sizes > 1, eigenvalue_ratios(values), np.inf)
        return joined_vector(vectors, diagonal, cliques, forest.parent), ratios


@dataclass(frozen=True, eq=False)
class Factored(Representation):
    data: ProgramData
    embedding: Embedding

    @classmethod
    def of(cls, data: ProgramData) -> "Factored":
        return cls(data, Embedding(Pattern.of(data)))

    def with_values(self, data: ProgramData) -> "Factored":
        """It shares the analyses if the pattern is the same."""
        if data.differs_only_in_c(self.data):
            return replace(self, data=data)
        fresh = self.of(data)
        return replace(fresh, embedding=self.embedding) if fresh.pattern.equals(self.pattern) else fresh

    @property
    def pattern(self) -> Pattern:
        return self.embedding.pattern

    @property
    def skeleton(self) -> Embedding:
        return self.embedding

    @property
    def cliques(self) -> VertexSets:
        return self.embedding.forest.cliques

    def solved_z(self, found: FormVectors) -> FromFactor:
        assert found.z is not None and found.factor is not None
        return FromFactor(found.z, found.factor, self.embedding)

    def _column(self, vector: Reals, first: Indices, second: Indices, lower: Numbers) -> sp.csc_array:
        """A real block among Hermitian ones keeps its real part."""
        cone = self.data.cone
        if cone.hermitian.any() and not cone.hermitian.all():
            lower = np.where(np.repeat(cone.hermitian, cone.orders)[first], lower, lower.real)
        return Unfolding(cone, first, second).column(vector, lower)

    def original(self, found: FormVectors, accuracy: float | None) -> Vectors:
        s = z = None
        if found.s is not None:
            s = self._column(found.s, *self.pattern.entries(found.s[self.data.cone.offsets[0] :]))
        if found.z is not None:
            first, second = self.embedding.pairs
            z = self._column(found.z, first, second, self.solved_z(found).entries(first, second))
        return Vectors(x=found.x, y=found.y, s=s, z=z)
