"""The block-diagonal program in the rows that the solver keeps."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Indices, Numbers, Reals, run_numbers, starts_of
from csdrcore.conversion.block_program import BlockProgram
from csdrcore.conversion.cone import Cone
from csdrcore.conversion.layout import Separators
from csdrcore.conversion.pattern import Pattern
from csdrcore.conversion.program import Entries, ProgramData
from csdrcore.conversion.rotation import rotation, turned, with_rotated_cones
from csdrcore.conversion.units import Numerals
from csdrcore.conversion.vertices import Vertices
from csdrcore.solver.kkt.products import Products

_HALF = np.sqrt(0.5)
_LARGE_ORDER = 48  # above which a block keeps only the rows that the data touches


def _on_pattern(entries: Entries, before: int, pattern: Pattern) -> sp.csc_array:
    in_block = entries.first >= 0
    rows = entries.rows.copy()
    rows[in_block] = before + pattern.rows_of(entries.first[in_block], entries.second[in_block])
    values = entries.values * np.where(entries.first == entries.second, 1, np.sqrt(2))
    parts = np.column_stack([values.real, values.imag]).ravel()
    kept = parts != 0
    rows = np.column_stack([rows, rows + 1]).ravel()[kept]
    shape = before + pattern.size, len(entries.columns) - 1
    return sp.csc_array((parts[kept], rows, starts_of(kept)[2 * entries.columns]), shape=shape)


@dataclass(frozen=True, eq=False)
class PackedProgram:
    """minimize c'x subject to matrix x + s = h. The rows of A come last, with s = 0 and y as their part of z.

    Entries off a block's diagonal are multiplied by sqrt(2), so that the dot product is the cone's inner product.
    A `rotated` second-order cone has its first two rows turned by 45 degrees (see conversion/rotation.py).
    """

    c: Reals
    matrix: sp.csc_array  # with sorted indices
    h: Reals
    cone: Cone
    separators: Separators
    rotated: Flags  # for each cone before the blocks
    rows: Indices  # the cone's row for each packed one
    block_starts: Indices
    i: Numbers  # the place in its block, as in layout.py; 0 before the blocks
    j: Numbers
    analyses: dict[bytes, Any]

    @classmethod
    def of(cls, program: BlockProgram, *, complete: bool, rotate: bool) -> "PackedProgram":
        """Unless `complete`, s must vanish off a large block's diagonal where G and h do."""
        cone, G, h, before = program.cone, program.G, program.h, int(program.cone.offsets[0])
        block, row, column = cone.block_entries()
        kept = np.ones(cone.size, bool)
        kept[before:] = (row >= column) | cone.hermitian[block]
        if not complete and cone.orders.max(initial=0) > _LARGE_ORDER:
            kept[before:] &= (row == column) | (cone.orders[block] <= _LARGE_ORDER)
            kept[G.indices] = kept[h.indices] = True
        rows, place = np.flatnonzero(kept), starts_of(kept)
        i, j = (
            np.concatenate([np.zeros(before, np.intc), part[kept[before:]]], dtype=np.intc) for part in (row, column)
        )
        factors, at = np.where(i == j, 1, np.sqrt(2)), place[G.indices]
        matrix = sp.csc_array((G.data * factors[at], at, G.indptr.astype(np.int64)), shape=(len(rows), G.shape[1]))
        right: Reals = np.append(np.bincount(place[h.indices], h.data, len(rows)) * factors, program.b)
        if len(program.b):
            matrix = sp.vstack([matrix, program.A], format="csc")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rotated = np.zeros(cone.vector_count, bool)
        if rotate:
            matrix, right, rotated = with_rotated_cones(matrix, right, cone)
        return cls(
            program.c, matrix, right, cone, program.separators, rotated, rows, place[cone.offsets], i, j,
            program.analyses,
        )  # fmt: skip

    @classmethod
    def on_pattern(cls, data: ProgramData, pattern: Pattern, analyses: dict[bytes, Any]) -> "PackedProgram":
        """With all blocks as one, in the pattern's rows. `rows` then only counts them."""
        before, count = int(data.cone.offsets[0]), int(data.cone.offsets[0]) + pattern.size
        matrix, h = (_on_pattern(entries, before, pattern) for entries in (data.G, data.h))
        if len(data.b):
            matrix = sp.vstack([matrix, data.A], format="csc")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        cone = replace(data.cone, orders=np.array([pattern.n]), hermitian=np.array([pattern.planes == 2]))
        matrix, right, rotated = with_rotated_cones(matrix, np.append(h.toarray(), data.b), cone)
        i, j = (np.concatenate([np.zeros(before, np.intc), end], dtype=np.intc) for end in pattern.ends)
        return cls(
            data.c, matrix, right, cone, Separators.none(), rotated, np.arange(count), np.array([before, count]), i, j,
            analyses,
        )  # fmt: skip

    def with_c(self, c: Reals) -> "PackedProgram":
        """It keeps what is cached, none of which depends on c."""
        changed = copy.copy(self)
        changed.__dict__["c"] = c
        return changed

    def without_blocks(self) -> "PackedProgram":
        before, none = int(self.block_starts[0]), np.zeros(0, np.int64)
        kept = np.append(np.arange(before), np.arange(len(self.rows), len(self.h)))
        return replace(
            self,
            matrix=self.matrix[kept] if self.equalities else self.matrix[:before],
            h=self.h[kept],
            cone=replace(self.cone, orders=none, hermitian=none > 0),
            rows=self.rows[:before],
            block_starts=self.block_starts[:1],
            i=self.i[:before],
            j=self.j[:before],
        )

    @property
    def equalities(self) -> int:
        return len(self.h) - len(self.rows)

    @property
    def numerals(self) -> Numerals:
        return Numerals(self.c, self.matrix, self.h)

    @property
    def is_complete(self) -> bool:
        """Whether it has every row that is in use."""
        orders, hermitian = self.cone.orders, self.cone.hermitian
        return bool((np.diff(self.block_starts) == np.where(hermitian, orders**2, orders * (orders + 1) // 2)).all())

    @cached_property
    def products(self) -> Products:
        return Products.of(self.matrix)

    @cached_property
    def equality_products(self) -> Products:
        return Products.of(self.matrix[len(self.rows) :])

    @cached_property
    def entry_columns(self) -> Indices:
        return run_numbers(np.diff(self.matrix.indptr))

    @cached_property
    def vector_starts(self) -> Indices:
        """The first row of each cone before the blocks, and then that of the blocks."""
        return starts_of(self.cone.vector_sizes)

    @cached_property
    def rotated_heads(self) -> Indices:
        return self.vector_starts[:-1][self.rotated]

    def vertices(self, originals: Indices) -> Vertices:
        """`originals` gives the row of the original blocks for each row of the program's."""
        base, before = np.repeat(self.cone.vertex_starts[:-1], np.diff(self.block_starts)), self.block_starts[0]
        in_blocks = originals[base + self.i[before:]], originals[base + self.j[before:]]
        return Vertices(self.cone, self.rotated, in_blocks, self.equalities)

    def packed(self, vector: Reals, y: Reals) -> Reals:
        """From a vector in the rows of a `BlockProgram`."""
        return np.append(turned(vector[self.rows] * np.where(self.i == self.j, 1, np.sqrt(2)), self.rotated_heads), y)

    def unpacked(self, vector: Reals) -> Reals:
        whole = np.zeros(self.cone.size)
        whole[self.rows] = turned(vector[: len(self.rows)], self.rotated_heads) * np.where(self.i == self.j, 1, _HALF)
        return whole

    def block_program(self) -> BlockProgram:
        count = len(self.rows)
        usual = sp.csc_array(rotation(self.rotated_heads, len(self.h)) @ self.matrix)
        G, factors = usual[:count], np.where(self.i == self.j, 1, _HALF)
        G = sp.csc_array((G.data * factors[G.indices], self.rows[G.indices], G.indptr), (self.cone.size, len(self.c)))
        h = sp.csc_array(self.unpacked(self.h)[:, None])
        return BlockProgram(self.c, G, h, usual[count:], self.h[count:], self.cone, self.separators, self.analyses)
