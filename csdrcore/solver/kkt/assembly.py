"""Fills the fixed pattern of the reduced KKT matrix with the values for a scaling."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore._kernels import schur, separator_basis
from csdrcore.arrays import Indices, Numbers, Reals, as_bytes, run_numbers, starts_of
from csdrcore.conversion.block_program import BlockProgram
from csdrcore.solver.kkt.scaling import Scaling
from csdrcore.solver.kkt.structure import Structure
from csdrcore.workers import Workers

_SLOT_COST, _TERM_COST = 100, 4.0  # nanoseconds


class SeparatorArrays(NamedTuple):
    sides: Indices
    side_starts: Indices
    indices: Indices
    first_columns: Indices
    basis_offsets: Indices
    bases: Reals
    block_starts: Indices
    by_block: Indices


class BlockTerms(NamedTuple):
    starts: Indices
    i: Indices
    j: Indices
    values: Reals
    weighted: Reals
    extended_orders: Indices


class Numbering(NamedTuple):
    starts: Indices
    entries: Numbers
    needed: Indices
    places: Numbers


@dataclass(frozen=True, eq=False)
class Terms:
    """The nonzeros of G and A, each with its cone: vector cones first, then the rows of A, then the blocks."""

    cones: Indices
    rows: Indices
    columns: Indices
    values: Reals
    first_equality: int
    first_block: int

    @classmethod
    def of(cls, program: BlockProgram) -> "Terms":
        G, A, cone = program.G.tocoo(), program.A.tocoo(), program.cone
        first_equality = cone.linear + len(cone.second_order)
        first_block = first_equality + A.shape[0]
        sizes = np.concatenate([cone.vector_sizes, np.zeros(A.shape[0], np.int64), cone.orders**2])
        cones = np.searchsorted(starts_of(sizes), G.row, side="right") - 1
        pairs = ((cones, first_equality + A.row), (G.row, A.row), (G.col, A.col))
        cones, rows, columns = (np.concatenate(pair, dtype=np.int64) for pair in pairs)
        return cls(cones, rows, columns, np.concatenate([G.data, A.data]), first_equality, first_block)

    def incidence(self, program: BlockProgram) -> sp.csc_array:
        p, n = program.A.shape
        cones = np.concatenate([self.cones, self.first_equality + np.arange(p)])
        columns = np.concatenate([self.columns, n + np.arange(p)])
        shape = (self.first_block + len(program.cone.orders), n + p)
        return sp.csc_array((np.ones(len(cones)), (cones, columns)), shape=shape)


class SeparatorBases:
    """The changing basis of the consistency constraints. See csrc/solver/separator_basis.pyx."""

    def __init__(self, program: BlockProgram, scaling: Scaling) -> None:
        cone, self._separators = program.cone, program.separators
        sides, indices = self._separators.sides, self._separators.indices
        self._sizes, self._hermitian = indices.sizes[::2], cone.hermitian[sides[::2]]
        offsets = starts_of(self._sizes**2 * (1 + self._hermitian))
        values = np.zeros(offsets[-1])
        by_block = np.argsort(sides, kind="stable")
        block_starts = starts_of(np.bincount(sides, minlength=len(cone.orders)))
        self.arrays = SeparatorArrays(
            sides,
            indices.starts,
            indices.vertices,
            self._separators.first_columns,
            offsets,
            values,
            block_starts,
            by_block,
        )
        self.kernel = separator_basis.Bases(self.arrays, scaling.blocks)
        filled = starts_of(indices.sizes[by_block])
        self.extended_orders = cone.orders + np.diff(filled[block_starts])
        self._side_offsets = np.empty(len(sides), np.int64)
        self._side_offsets[by_block] = filled[:-1] + (cone.orders - filled[block_starts[:-1]])[sides[by_block]]

    def extend(self, columns: Indices, block: Indices, i: Indices, j: Indices) -> None:
        """Point the terms of the consistency constraints at their basis vectors, which follow a block's own rows."""
        firsts, indices = self._separators.first_columns, self._separators.indices
        if not len(firsts):
            return
        counts = np.where(self._hermitian, self._sizes**2, self._sizes * (self._sizes + 1) // 2)
        separator = np.searchsorted(firsts, columns, side="right") - 1
        turned = (separator >= 0) & (columns < (firsts + counts)[separator])
        side = 2 * separator[turned] + (self._separators.sides[2 * separator[turned]] != block[turned])
        stride = int(indices.vertices.max()) + 1
        keys = run_numbers(indices.sizes) * stride + indices.vertices
        for index in (i, j):
            index[turned] = np.searchsorted(keys, side * stride + index[turned]) + (
                self._side_offsets[side] - indices.starts[side]
            )


class Assembly:
    """The matrix is [[H + A' diag(weights) A, A'], [A, 0]], which is regular if G and A together have full rank."""

    def __init__(
        self, program: BlockProgram, terms: Terms, structure: Structure, scaling: Scaling, workers: Workers
    ) -> None:
        self._structure, self._scaling, self._workers, self._A = structure, scaling, workers, program.A.tocoo()
        self._first_equality = terms.first_equality
        self.values = np.empty(structure.offsets[-1])
        self.bases = SeparatorBases(program, scaling)
        cone, unknowns = program.cone, len(structure.order)

        keys = terms.cones * unknowns + structure.position[terms.columns]
        by_slot = np.argsort(keys, kind="stable")
        keys, rows, values = keys[by_slot], terms.rows[by_slot], terms.values[by_slot]
        term_starts = np.append(np.flatnonzero(np.diff(keys, prepend=-1)), len(keys))
        slot_cones, slot_columns = np.divmod(keys[term_starts[:-1]], max(unknowns, 1))
        slot_starts = starts_of(np.bincount(slot_cones, minlength=terms.first_block + len(cone.orders)))
        self._terms = (term_starts, rows, values)

        in_blocks = slice(term_starts[slot_starts[terms.first_block]], None)
        i, j = np.zeros((2, len(keys)), np.int64)
        block, i[in_blocks], j[in_blocks] = cone.locate(rows[in_blocks])
        self.bases.extend(terms.columns[by_slot[in_blocks]], block, i[in_blocks], j[in_blocks])
        extended, hermitian = self.bases.extended_orders, as_bytes(cone.hermitian)
        numbering = schur.number_entries(slot_starts[terms.first_block :], term_starts, i, j, extended, hermitian)
        block_terms = BlockTerms(term_starts, i, j, values, values * (1 + (i != j)), extended)

        work = _SLOT_COST + _TERM_COST * (term_starts[slot_starts[slot_cones + 1]] - term_starts[:-1])
        node = structure.supernode_of
        column_starts = np.append(structure.diagonal - np.arange(unknowns) + starts_of(structure.widths)[node], 0)
        column_starts[-1] = len(self.values)
        work = np.bincount(slot_columns, work, unknowns) + np.diff(column_starts)
        self._parts = []
        for low, high in pairwise(workers.split(work)):
            panels = schur.Panels(
                node, structure.row_starts, structure.rows, structure.offsets, self.values,
                slot_starts, slot_columns, low, high,
            )  # fmt: skip
            storage = self.values[column_starts[low] : column_starts[high]]
            blocks = schur.Blocks(
                panels, terms.first_block, scaling.blocks, block_terms, Numbering(*numbering), self.bases.arrays
            )
            self._parts.append((storage, panels, blocks))
        y_rows = structure.position[program.A.shape[1] + self._A.row]
        self._equality_places = structure.locate(y_rows, structure.position[self._A.col])
        self.weights = np.ones(program.A.shape[0])

    def _fill(self, part: tuple[Reals, schur.Panels, schur.Blocks]) -> None:
        storage, panels, blocks = part
        storage.fill(0)
        schur.add_second_order(panels, 0, *self._terms, self._scaling.heads, self._scaling.beta, self._scaling.w)
        blocks.add()

    def _add_equalities(self) -> None:
        A, structure = self._A, self._structure
        diagonal = self.values[structure.diagonal[structure.position[A.col]]]
        # Each row's square is weighted to match the smallest diagonal entries of H that it meets.
        spread = np.bincount(A.row, A.data**2 / np.where(diagonal > 0, diagonal, np.inf), A.shape[0])
        self.weights = 1 / np.where(spread > 0, spread, 1)
        cones = (np.arange(A.shape[0]), self.weights**-0.5, np.ones(A.shape[0]))
        self._workers.map(
            lambda part: schur.add_second_order(part[1], self._first_equality, *self._terms, *cones), self._parts
        )
        self.values[self._equality_places] = A.data

    def assemble(self) -> Reals:
        """Fill `values`, and return the size of each pivot before cancellation, in elimination order."""
        self.bases.kernel.update()
        self._workers.map(self._fill, self._parts)
        if len(self.weights):
            self._add_equalities()
        sizes = self.values[self._structure.diagonal]
        sizes[self._structure.position[self._A.shape[1] :]] = 1 / self.weights
        if not np.isfinite(sizes).all():
            raise ArithmeticError("the Schur matrix overflowed")
        return np.where(sizes > 0, sizes, 1.0)
