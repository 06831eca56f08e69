"""The parts of the Schur matrix that come from semidefinite blocks: H_cd = tr(F^H A_c F F^H A_d F).

In: each A as terms in its block's vectors (see block_terms.pyx). Out: the lower triangle, added into the panels.

Near a low-rank optimum F is huge in one direction, which a constraint may nearly annihilate. So each vector is
multiplied into F^H before anything else, and H is then the Gram matrix of slightly perturbed columns, with errors
relative to its own diagonal. There are three ways to a column of H:

- A slot of few terms takes them from the metric M, which holds the inner products of the scaled vectors.
- One of many terms forms M A M with two products.
- Where the data is dense, all scaled matrices are formed, and BLAS takes their inner products.
"""

import numpy as np

cimport cython
from common cimport index
from dense cimport (
    Matrix, add_multiple, clear, column_of, copy_adjoint, copy_column, from_row, inner_product, matrix_at, mirror,
    orthonormalize, padded, product,
)
from libc.math cimport M_SQRT2
from panels cimport Element, Panels, add_column, panels_of, select
from parallel cimport Crew, crew_of, run
from scipy.linalg.cython_blas cimport dgemm


cdef extern from "strips.h" nogil:
    int against_terms(double* column, Matrix u, Matrix v, index slot, index count, const index* starts,
                      const int* strips, const int* ks, const int* ls, const double* coefficients)

cdef enum:
    MOST_RANK = 6
    BATCH = 64  # columns of H in one product
    TERM_COST = 24  # of a pair of terms, in multiplications of a matrix product

cdef struct Work:
    # One block, in one thread's scratch space.
    index n
    index vectors
    index first_slot
    Matrix scaled  # F^H times each vector
    Matrix metric
    double* coefficients  # by the terms' own numbers
    double* column
    double* spare
    index* support
    index* place


cdef void combine(Matrix triangle, index rank, double* coefficients) noexcept nogil:
    """The terms of a Hermitian D become those of R D R^H."""
    cdef double complex full[MOST_RANK][MOST_RANK]
    cdef double complex upper[MOST_RANK][MOST_RANK]
    cdef double complex* terms = <double complex*> coefficients
    cdef double complex total
    cdef index a, b, i, j, at = 0
    for b in range(rank):
        for a in range(b, rank):
            full[b][a] = terms[at].conjugate()
            full[a][b] = terms[at] * (2 if a == b else 1)
            upper[b][a].real = triangle.re[b + a * triangle.stride]
            upper[b][a].imag = triangle.im[b + a * triangle.stride] if triangle.im and a > b else 0
            at += 1
    at = 0
    for b in range(rank):
        for a in range(b, rank):
            total = 0
            for i in range(a, rank):
                for j in range(b, rank):
                    total = total + upper[a][i] * full[i][j] * upper[b][j].conjugate()
            terms[at] = total * (0.5 if a == b else 1)
            at += 1


@cython.final
cdef class Blocks:
    cdef object team, target
    cdef Crew* crew
    cdef Panels panels
    cdef const index[::1] bounds, orders, factor_offsets, slot_starts, unknowns, vector_counts
    cdef const index[::1] term_starts, ranks, first_vectors, vector_starts
    cdef const index[::1] block_side_starts, block_sides, sides, side_starts, basis_offsets
    cdef const unsigned char[::1] hermitian, is_dense
    cdef const int[::1] k, l, vector_indices
    cdef const double[::1] coefficients, vector_values, bases, factors
    cdef int[::1] strips
    cdef double[:, ::1] scratch
    cdef index[:, ::1] places
    cdef index most_slots, most_vectors

    def __init__(self, layout, slots, terms, separators, target, team):
        self.team, self.crew, self.target, self.panels = team, crew_of(team), target, panels_of(target)
        self.bounds = target.bounds
        self.orders, self.hermitian, self.factor_offsets = layout.orders, layout.hermitian, layout.factor_offsets
        self.slot_starts, self.unknowns = slots.starts, slots.unknowns
        self.vector_counts, self.is_dense = slots.vector_counts, slots.is_dense
        self.term_starts, self.k, self.l, self.coefficients = terms.starts, terms.k, terms.l, terms.coefficients
        self.ranks, self.first_vectors, self.vector_starts = terms.ranks, terms.first_vectors, terms.vector_starts
        self.vector_indices, self.vector_values = terms.vector_indices, terms.vector_values
        self.block_side_starts, self.block_sides = separators.block_starts, separators.by_block
        self.sides, self.side_starts = separators.sides, separators.side_starts
        self.basis_offsets, self.bases = separators.basis_offsets, separators.bases
        self.most_slots = np.max(np.diff(self.slot_starts), initial=0)
        self.most_vectors = np.max(self.vector_counts, initial=0)
        self.find_strips()

    @property
    def space(self):
        """The doubles that a thread needs."""
        cdef index block, n, vectors, slots, slot, parts, terms, width, rest, most = 0
        for block in range(self.orders.shape[0]):
            n, vectors, parts = padded(self.orders[block]), padded(self.vector_counts[block]), 1 + self.hermitian[block]
            slots, width = self.slot_starts[block + 1] - self.slot_starts[block], 0
            terms = self.term_starts[self.slot_starts[block + 1]] - self.term_starts[self.slot_starts[block]]
            for slot in range(self.slot_starts[block], self.slot_starts[block + 1]):
                width = max(width, min(vectors, padded(2 * (self.term_starts[slot + 1] - self.term_starts[slot]))))
            if self.is_dense[block]:
                rest = slots * (parts * n * (n + 1) // 2 + BATCH) + parts * (n + width) ** 2
            else:
                rest = parts * (vectors * vectors + (vectors + width) ** 2 + n * vectors) + slots + 16
            most = max(most, parts * n * vectors + 2 * terms + slots + 16 + rest + 200)
        return most

    cdef int find_strips(self) except -1:
        cdef index block, slot, term, step, end
        self.strips = np.zeros(self.unknowns.shape[0] + 2, np.intc)
        for block in range(self.orders.shape[0]):
            step, end = 1 + self.hermitian[block], self.slot_starts[block + 1]
            for slot in range(end - step, self.slot_starts[block] - 1, -1):
                term = self.term_starts[slot]
                if self.term_starts[slot + step] != term + step or self.coefficients[2 * term + 1] or self.ranks[slot]:
                    continue
                if step == 2 and (
                    self.k[term + 1] != self.k[term] or self.l[term + 1] != self.l[term] or self.ranks[slot + 1]
                    or self.coefficients[2 * term + 2] or self.coefficients[2 * term + 3] != self.coefficients[2 * term]
                ):
                    continue
                self.strips[slot] = 1
                if (
                    slot + step < end and self.k[term + step] == self.k[term] + 1
                    and self.l[term + step] == self.l[term]
                    and self.coefficients[2 * (term + step)] == self.coefficients[2 * term]
                ):
                    self.strips[slot] += self.strips[slot + step]
        return 0

    cdef index copy_given_vectors(self, index block, Work* work) noexcept nogil:
        cdef index at, side, size, first, j, n = work.n, filled = n
        cdef bint hermitian = self.hermitian[block]
        cdef index middle = (self.factor_offsets[block] + self.factor_offsets[block + 1]) // 2
        cdef Matrix stack
        copy_column(work.scaled, matrix_at(&self.factors[middle], n, n, hermitian), padded(n) * n)
        for at in range(self.block_side_starts[block], self.block_side_starts[block + 1]):
            side = self.block_sides[at]
            size = self.side_starts[side + 1] - self.side_starts[side]
            first = padded(self.orders[self.sides[side & ~1]])
            stack = matrix_at(&self.bases[self.basis_offsets[side // 2]],
                              first + padded(self.orders[self.sides[side | 1]]) + size, size, hermitian)
            for j in range(size):
                copy_column(column_of(work.scaled, filled + j), from_row(column_of(stack, j), first * (side & 1)),
                            padded(n))
            filled += size
        return filled

    cdef void scale_vectors(self, index block, Work* work) noexcept nogil:
        cdef index vector, at, slot, term, last = padded(work.n), filled = self.copy_given_vectors(block, work)
        cdef Matrix own, centre, triangle = matrix_at(work.spare, MOST_RANK, MOST_RANK, self.hermitian[block])
        cdef double dot[4]
        clear(column_of(work.scaled, filled), work.vectors - filled)
        for vector in range(self.first_vectors[block], self.first_vectors[block + 1]):
            own = column_of(work.scaled, filled + vector - self.first_vectors[block])
            for at in range(self.vector_starts[vector], self.vector_starts[vector + 1]):
                add_multiple(own, column_of(work.scaled, self.vector_indices[at]), self.vector_values[2 * at],
                             self.vector_values[2 * at + 1], 0, last)
        for at in range(2 * self.term_starts[work.first_slot], 2 * self.term_starts[self.slot_starts[block + 1]]):
            work.coefficients[at] = self.coefficients[at]
        for slot in range(work.first_slot, self.slot_starts[block + 1]):
            term = self.term_starts[slot]
            own = column_of(work.scaled, self.k[term])
            if self.ranks[slot] < 0 and own.im:
                # Adding i times the centre to a star's vector leaves the star as it is, so make the vector shortest.
                centre = column_of(work.scaled, self.l[term])
                inner_product(centre, own, 0, last, dot)
                inner_product(centre, centre, 0, last, dot + 2)
                add_multiple(own, centre, 0, -dot[1] / dot[2], 0, last)
            elif self.ranks[slot] > 1:
                orthonormalize(own, self.ranks[slot], last, last, triangle)
                combine(triangle, self.ranks[slot], work.coefficients + 2 * term)

    cdef Matrix sandwich(self, index slot, Matrix outer, index rows, Work* work, double* space) noexcept nogil:
        """The lower triangle of outer A outer^H."""
        cdef index term, a, b, width = 0
        cdef bint is_complex = outer.im != NULL
        cdef Matrix inner, chosen, half, result
        for term in range(self.term_starts[slot], self.term_starts[slot + 1]):
            for a in range(2):
                b = self.l[term] if a else self.k[term]
                if work.place[b] < 0:
                    work.place[b], work.support[width] = width, b
                    width += 1
        inner = matrix_at(space, width, width, is_complex)
        chosen = matrix_at(inner.re + inner.stride * width * (1 + is_complex), rows, width, is_complex)
        half = matrix_at(chosen.re + chosen.stride * width * (1 + is_complex), rows, width, is_complex)
        result = matrix_at(half.re + half.stride * width * (1 + is_complex), rows, rows, is_complex)
        clear(inner, width)
        for term in range(self.term_starts[slot], self.term_starts[slot + 1]):
            a, b = work.place[self.k[term]], work.place[self.l[term]]
            inner.re[a + b * inner.stride] += work.coefficients[2 * term]
            inner.re[b + a * inner.stride] += work.coefficients[2 * term]
            if is_complex:
                inner.im[a + b * inner.stride] += work.coefficients[2 * term + 1]
                inner.im[b + a * inner.stride] -= work.coefficients[2 * term + 1]
        for a in range(width):
            copy_column(column_of(chosen, a), column_of(outer, work.support[a]), chosen.stride)
            work.place[work.support[a]] = -1
        product(half, chosen, inner, rows, width, width, False, False)
        product(result, half, chosen, rows, rows, width, True, True)
        return result

    cdef void by_products(self, index slot, Element* element, Work* work) noexcept nogil:
        cdef Matrix full = self.sandwich(work.first_slot + slot, work.metric, work.vectors, work, work.spare)
        cdef const index* starts = &self.term_starts[work.first_slot]
        cdef index other, term, at
        cdef double total
        for other in range(slot, element.count):
            total = 0
            for term in range(starts[other], starts[other + 1]):
                at = self.k[term] + self.l[term] * full.stride
                total += work.coefficients[2 * term] * full.re[at]
                if full.im:
                    total += work.coefficients[2 * term + 1] * full.im[at]
            work.column[other] = 2 * total

    cdef void by_terms(self, index slot, Element* element, Work* work) noexcept nogil:
        cdef const index* starts = &self.term_starts[work.first_slot]
        cdef Matrix u = matrix_at(work.spare, work.vectors, 1, work.metric.im != NULL)
        cdef double* more = work.spare + 2 * u.stride + 4
        cdef index term, other
        for term in range(starts[slot], starts[slot + 1]):
            clear(u, 1)
            add_multiple(u, column_of(work.metric, self.k[term]), work.coefficients[2 * term],
                         work.coefficients[2 * term + 1], 0, u.stride)
            against_terms(more if term > starts[slot] else work.column, u, column_of(work.metric, self.l[term]), slot,
                          element.count, starts, &self.strips[work.first_slot], &self.k[0], &self.l[0],
                          work.coefficients)
            for other in range(slot, element.count if term > starts[slot] else slot):
                work.column[other] += more[other]

    cdef void add_from_metric(self, Element* element, Work* work) noexcept nogil:
        cdef index slot, own, later, width, vectors = work.vectors, parts = 2 if work.scaled.im else 1
        cdef const index* starts = &self.term_starts[work.first_slot]
        cdef Matrix rows
        work.metric = matrix_at(work.spare, vectors, vectors, parts == 2)
        work.spare += parts * work.metric.stride * vectors
        rows = matrix_at(work.spare, vectors, work.n, parts == 2)
        clear(rows, work.n)
        copy_adjoint(rows, work.scaled, work.n, vectors)
        product(work.metric, rows, rows, vectors, vectors, work.n, True, vectors > 200)
        if vectors > 200:
            mirror(work.metric, vectors)
        for slot in range(element.low, element.high):
            own, later = starts[slot + 1] - starts[slot], starts[element.count] - starts[slot]
            width = min(2 * own, vectors)
            if own > 1 and TERM_COST * (own - 1) * later > parts * vectors * width * (width + vectors // 2):
                self.by_products(slot, element, work)
            else:
                self.by_terms(slot, element, work)
            add_column(&self.panels, element, slot, work.column)

    cdef void add_from_columns(self, Element* element, Work* work) noexcept nogil:
        cdef index slot, first, i, j, n = work.n
        cdef int length = n * n if work.scaled.im else n * (n + 1) // 2, rows, count
        cdef double* columns = work.spare
        cdef double* batch = columns + element.count * length
        cdef double* entry
        cdef double one = 1, zero = 0
        cdef Matrix scaled
        for slot in range(element.low, element.count):
            scaled = self.sandwich(work.first_slot + slot, work.scaled, n, work, batch)
            entry = columns + slot * length
            for j in range(n):
                entry[0] = scaled.re[j + j * scaled.stride]
                for i in range(j + 1, n):
                    entry[i - j] = M_SQRT2 * scaled.re[i + j * scaled.stride]
                entry += n - j
                for i in range(j + 1, n if scaled.im else 0):
                    entry[0] = M_SQRT2 * scaled.im[i + j * scaled.stride]
                    entry += 1
        for i in range((element.high - element.low + BATCH - 1) // BATCH):
            first = element.low + i * BATCH
            rows, count, entry = element.count - first, min(BATCH, element.high - first), columns + first * length
            dgemm(b"T", b"N", &rows, &count, &length, &one, entry, &length, entry, &length, &zero, batch, &rows)
            for slot in range(count):
                add_column(&self.panels, element, first + slot, batch + slot * rows - first)

    cdef void fill(self, index part, index thread) noexcept nogil:
        cdef index block, count, first_term
        cdef Element element
        cdef Work work
        work.support = &self.places[thread, 2 * self.most_slots]
        work.place = work.support + self.most_vectors
        for block in range(self.orders.shape[0]):
            work.first_slot, count = self.slot_starts[block], self.slot_starts[block + 1] - self.slot_starts[block]
            if not count or not select(&element, &self.unknowns[work.first_slot], count, self.bounds[part],
                                       self.bounds[part + 1], &self.places[thread, 0]):
                continue
            work.n, work.vectors = self.orders[block], self.vector_counts[block]
            first_term = self.term_starts[work.first_slot]
            work.scaled = matrix_at(&self.scratch[thread, 0], work.n, work.vectors, self.hermitian[block])
            work.column = work.scaled.re + work.scaled.stride * work.vectors * (1 + self.hermitian[block])
            work.coefficients = work.column + padded(count) + 8 - 2 * first_term
            work.spare = work.coefficients + 2 * first_term + padded(
                2 * (self.term_starts[work.first_slot + count] - first_term)
            )
            self.scale_vectors(block, &work)
            if self.is_dense[block]:
                self.add_from_columns(&element, &work)
            else:
                self.add_from_metric(&element, &work)

    def allocate(self):
        threads = self.crew.threads if self.bounds.shape[0] > 2 else 1
        self.scratch = np.zeros((threads, self.space))
        self.places = np.full((threads, 2 * self.most_slots + 2 * self.most_vectors + 1), -1, np.int64)

    def add(self, factors):
        self.factors = factors
        with nogil:
            run(self.crew, fill_part, <void*> self, self.bounds.shape[0] - 1)


cdef void fill_part(void* blocks, index part, index thread) noexcept nogil:
    (<Blocks> blocks).fill(part, thread)
