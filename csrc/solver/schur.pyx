"""Assembly of the Schur matrix H = G' W^-1 W^-T G, cone by cone, into the panels of its Cholesky factor.

In: G's nonzeros sorted by cone and then by column, with the columns numbered in elimination order. The
nonzeros of one column in one cone form a slot. Out: the lower triangle of H, added into the panels.
Cost: about the square of each cone's number of slots.

A call fills one range of columns, so threads with different ranges never write to the same place.
"""

import numpy as np

cimport cython
from common cimport index, lower_bound
from dense cimport assign, conjugate, multiply, number, scalar
from libc.string cimport memcpy, memset


@cython.final
cdef class Panels:
    """Adds one cone's columns into the factor's storage: per supernode, a dense panel of all its rows."""

    cdef const index[::1] supernode_of, row_starts, rows, offsets, slot_starts, slot_columns
    cdef double[::1] values, column
    cdef index[::1] places
    cdef index supernode, first, last

    def __init__(self, supernode_of, row_starts, rows, offsets, values, slot_starts, slot_columns, first, last):
        self.supernode_of, self.row_starts, self.rows = supernode_of, row_starts, rows
        self.offsets, self.values = offsets, values
        self.slot_starts, self.slot_columns, self.first, self.last = slot_starts, slot_columns, first, last
        self.column = np.empty(np.max(np.diff(slot_starts), initial=1))
        self.places = np.empty(self.column.shape[0], np.int64)

    cdef inline index slot_from(self, index cone, index column) except -1 nogil:
        self.supernode = -1
        return lower_bound(&self.slot_columns[0], self.slot_starts[cone], self.slot_starts[cone + 1], column)

    cdef inline int add(self, index cone, index slot) except -1 nogil:
        """`column` holds the entries between this slot and the cone's later ones, indexed within the cone."""
        cdef index k, at, start = self.slot_starts[cone], end = self.slot_starts[cone + 1]
        cdef index supernode = self.supernode_of[self.slot_columns[slot]]
        cdef index height = self.row_starts[supernode + 1] - self.row_starts[supernode]
        cdef const index* rows = &self.rows[self.row_starts[supernode]]
        cdef index base = self.offsets[supernode] + height * (self.slot_columns[slot] - rows[0])
        if supernode != self.supernode:
            self.supernode, at = supernode, 0
            for k in range(slot, end):
                if rows[at] != self.slot_columns[k]:
                    at = lower_bound(rows, at, height, self.slot_columns[k])
                self.places[k - start] = at
                at += 1
        for k in range(slot - start, end - start):
            self.values[base + self.places[k]] += self.column[k]
        return 0


def add_second_order(
    Panels panels,
    index first_cone,
    const index[::1] term_starts,
    const index[::1] term_rows,
    const double[::1] term_values,
    const index[::1] heads,
    const double[::1] beta,
    const double[::1] w,
):
    """W^-2 = (2 J w w' J - J) / beta^2, with J = diag(1, -1, ..., -1). A cone's first row is its head."""
    cdef double[::1] along = np.empty(panels.column.shape[0])
    cdef double[::1] spread = np.zeros(w.shape[0])
    cdef index k, cone, slot, other, term, start, end, low, high, head
    cdef double total, weight, signed
    with nogil:
        for k in range(beta.shape[0]):
            cone, head = first_cone + k, heads[k]
            start, end = panels.slot_starts[cone], panels.slot_starts[cone + 1]
            if start == end:
                continue
            low, high = panels.slot_from(cone, panels.first), panels.slot_from(cone, panels.last)
            if low == high:
                continue
            weight = 1 / (beta[k] * beta[k])
            for slot in range(low, end):
                total = 0
                for term in range(term_starts[slot], term_starts[slot + 1]):
                    signed = term_values[term] if term_rows[term] == head else -term_values[term]
                    total += signed * w[term_rows[term]]
                along[slot - start] = total
            for slot in range(low, high):
                for term in range(term_starts[slot], term_starts[slot + 1]):
                    spread[term_rows[term]] = -term_values[term] if term_rows[term] == head else term_values[term]
                for other in range(slot, end):
                    total = 2 * along[slot - start] * along[other - start]
                    for term in range(term_starts[other], term_starts[other + 1]):
                        total += term_values[term] * spread[term_rows[term]]
                    panels.column[other - start] = weight * total
                for term in range(term_starts[slot], term_starts[slot + 1]):
                    spread[term_rows[term]] = 0
                panels.add(cone, slot)


def number_entries(
    const index[::1] slot_starts,
    const index[::1] term_starts,
    const index[::1] term_i,
    const index[::1] term_j,
    const index[::1] extended_orders,
    const unsigned char[::1] hermitian,
):
    """List each block's distinct entries, so that a slot and all later ones use a prefix of the list.

    Returns where each block's list starts, the entries (row >= column), the prefix of each slot, and each
    term's place among the real numbers that the listed entries consist of.
    """
    cdef index count = extended_orders.shape[0]
    cdef index[::1] table = np.full(np.max(extended_orders, initial=0) ** 2, -1, np.int64)
    cdef index[::1] starts = np.zeros(count + 1, np.int64)
    cdef int[:, ::1] entries = np.empty((term_i.shape[0], 2), np.intc)
    cdef index[::1] needed = np.zeros(term_starts.shape[0], np.int64)
    cdef int[::1] places = np.zeros(term_i.shape[0], np.intc)
    cdef index block, slot, term, row, column, key, total = 0
    with nogil:
        for block in range(count):
            for slot in range(slot_starts[block + 1] - 1, slot_starts[block] - 1, -1):
                for term in range(term_starts[slot], term_starts[slot + 1]):
                    row, column = max(term_i[term], term_j[term]), min(term_i[term], term_j[term])
                    key = row + column * extended_orders[block]
                    if table[key] < starts[block]:
                        table[key] = total
                        entries[total, 0], entries[total, 1] = row, column
                        total += 1
                    places[term] = (table[key] - starts[block]) * (1 + hermitian[block])
                    places[term] += term_i[term] < term_j[term]
                needed[slot] = total - starts[block]
            starts[block + 1] = total
    return np.asarray(starts), np.asarray(entries)[:total].copy(), np.asarray(needed), np.asarray(places)


@cython.final
cdef class Blocks:
    """H_cd = tr(A_c V A_d V) over the semidefinite blocks, where V = R^-H R^-1.

    V gets one more row and column for each vector of the bases of the block's separators (see
    separator_basis.pyx). A consistency constraint is then a single entry in those, like any other term.
    """

    cdef Panels panels
    cdef index first_cone
    cdef const index[::1] orders, extended_orders, factor_offsets, term_starts, term_i, term_j
    cdef const index[::1] entry_starts, needed, block_side_starts, block_sides, side_starts, side_indices
    cdef const index[::1] basis_offsets
    cdef const unsigned char[::1] hermitian
    cdef const int[:, ::1] entries
    cdef const int[::1] places
    cdef const double[::1] term_values, weighted, inverse, bases
    cdef double[::1] metric, half, gathered, full, sampled
    cdef index[::1] support, place_in_support

    def __init__(self, panels, first_cone, blocks, terms, numbering, separators):
        self.panels, self.first_cone = panels, first_cone
        self.orders, self.hermitian = blocks.orders, blocks.hermitian
        self.factor_offsets, self.inverse = blocks.factor_offsets, blocks.inverse
        self.term_starts, self.term_i, self.term_j = terms.starts, terms.i, terms.j
        self.term_values, self.weighted, self.extended_orders = terms.values, terms.weighted, terms.extended_orders
        self.entry_starts, self.entries = numbering.starts, numbering.entries
        self.needed, self.places = numbering.needed, numbering.places
        self.block_side_starts, self.block_sides = separators.block_starts, separators.by_block
        self.side_starts, self.side_indices = separators.side_starts, separators.indices
        self.basis_offsets, self.bases = separators.basis_offsets, separators.bases
        largest = int(np.max(self.extended_orders, initial=1))
        self.metric, self.half, self.gathered, self.full, self.sampled = np.empty((5, 2 * largest * largest))
        self.support = np.empty(largest, np.int64)
        self.place_in_support = np.full(largest, -1, np.int64)

    def add(self):
        cdef index block, low, high
        with nogil:
            for block in range(self.orders.shape[0]):
                if self.entry_starts[block] == self.entry_starts[block + 1]:
                    continue
                low = self.panels.slot_from(self.first_cone + block, self.panels.first)
                high = self.panels.slot_from(self.first_cone + block, self.panels.last)
                if low < high and self.hermitian[block]:
                    add_block(self, block, low, high, <number*> &self.metric[0])
                elif low < high:
                    add_block(self, block, low, high, &self.metric[0])


cdef int form_metric(Blocks self, index block, scalar* metric) except -1 nogil:
    cdef index order = self.orders[block], extended = self.extended_orders[block], filled = order
    cdef const scalar* factor = <const scalar*> &self.inverse[self.factor_offsets[block]]
    cdef scalar* stacked = <scalar*> &self.half[0]
    cdef scalar* rows = <scalar*> &self.gathered[0]
    cdef scalar* turned = <scalar*> &self.full[0]
    cdef index i, j, k, side, size
    for j in range(order):
        memcpy(stacked + j * extended, factor + j * order, order * sizeof(scalar))
    for k in range(self.block_side_starts[block], self.block_side_starts[block + 1]):
        side = self.block_sides[k]
        size = self.side_starts[side + 1] - self.side_starts[side]
        for j in range(order):
            for i in range(size):
                rows[i + j * size] = factor[self.side_indices[self.side_starts[side] + i] + j * order]
        multiply(c"N", c"N", size, order, size, <const scalar*> &self.bases[self.basis_offsets[side // 2]], size,
                 rows, size, turned)
        for j in range(order):
            memcpy(stacked + filled + j * extended, turned + j * size, size * sizeof(scalar))
        filled += size
    multiply(c"N", c"C", extended, extended, order, stacked, extended, stacked, extended, metric)
    return 0


cdef inline index half_product(Blocks self, index slot, index n, const scalar* metric) except -1 nogil:
    """Form the nonzero columns of V A in `half`, list them in `support`, and return their number."""
    cdef index term, i, j, k, _side, width = 0
    cdef scalar* target
    cdef scalar value
    for term in range(self.term_starts[slot], self.term_starts[slot + 1]):
        i, j = self.term_i[term], self.term_j[term]
        if i >= j:
            assign(&value, self.term_values[term], 0.0)
        else:
            assign(&value, 0.0, -self.term_values[term])
        for _side in range(1 + (i != j)):
            if self.place_in_support[j] < 0:
                self.place_in_support[j] = width
                self.support[width] = j
                memset(<scalar*> &self.half[0] + width * n, 0, n * sizeof(scalar))
                width += 1
            target = <scalar*> &self.half[0] + self.place_in_support[j] * n
            for k in range(n):
                target[k] = target[k] + metric[k + i * n] * value
            i, j, value = j, i, conjugate(value)
    for k in range(width):
        self.place_in_support[self.support[k]] = -1
    return width


cdef inline int sample(
    Blocks self, const int* entries, index count, index width, index n, const scalar* metric
) except -1 nogil:
    """Leave the first `count` listed entries of V A V in `sampled`."""
    cdef const scalar* half = <const scalar*> &self.half[0]
    cdef scalar* sampled = <scalar*> &self.sampled[0]
    cdef scalar* gathered = <scalar*> &self.gathered[0]
    cdef scalar* full = <scalar*> &self.full[0]
    cdef const scalar* first = metric + self.support[0] * n
    cdef const scalar* second
    cdef index k, f, row, column
    if width == 2:
        second = metric + self.support[1] * n
        for f in range(count):
            row, column = entries[2 * f], entries[2 * f + 1]
            sampled[f] = half[row] * conjugate(first[column]) + half[n + row] * conjugate(second[column])
    elif width > 3 and 12 * count > n * n:
        for k in range(width):
            memcpy(gathered + k * n, metric + self.support[k] * n, n * sizeof(scalar))
        multiply(c"N", c"C", n, n, width, half, n, gathered, n, full)
        for f in range(count):
            sampled[f] = full[entries[2 * f] + entries[2 * f + 1] * n]
    else:
        for f in range(count):
            sampled[f] = half[entries[2 * f]] * conjugate(first[entries[2 * f + 1]])
        for k in range(1, width):
            second = metric + self.support[k] * n
            for f in range(count):
                sampled[f] = sampled[f] + half[k * n + entries[2 * f]] * conjugate(second[entries[2 * f + 1]])
    return 0


cdef int add_block(Blocks self, index block, index low, index high, scalar* metric) except -1 nogil:
    cdef index cone = self.first_cone + block, n = self.extended_orders[block]
    cdef index start = self.panels.slot_starts[cone], end = self.panels.slot_starts[cone + 1]
    cdef const int* entries = &self.entries[self.entry_starts[block], 0]
    cdef const index* term_starts = &self.term_starts[0]
    cdef const int* places = &self.places[0]
    cdef const double* weighted = &self.weighted[0]
    cdef const double* sampled = &self.sampled[0]
    cdef double* column = &self.panels.column[0]
    cdef index slot, other, term, width
    cdef double total
    form_metric(self, block, metric)
    for slot in range(low, high):
        width = half_product(self, slot, n, metric)
        sample(self, entries, self.needed[slot], width, n, metric)
        term = term_starts[slot]
        for other in range(slot, end):
            total = weighted[term] * sampled[places[term]]
            term += 1
            while term < term_starts[other + 1]:
                total += weighted[term] * sampled[places[term]]
                term += 1
            column[other - start] = total
        self.panels.add(cone, slot)
    return 0
