"""A basis for each fully coupled separator in which its consistency constraints are well conditioned.

Near a low-rank optimum a block's scaling V = F F^H has huge and tiny eigenvalues. The Schur matrix squares their
ratio, and rounding then destroys the part that the consistency constraints need. Those span all Hermitian matrices on
the separator, so any basis will do. With U^H (V_child + V_parent) U = I on the separator, the constraints U E_ab U^H
have a Schur block close to the identity.

In: the blocks' factors. Out: per separator, the stack of F_child^H U, F_parent^H U and U, then U^H; and vectors moved
to or from that basis. Cost: cubic per separator.
"""

import numpy as np

cimport cython
from common cimport index
from dense cimport (
    Matrix, absent, clear, column_of, congruence, copy_adjoint, copy_column, from_row, matrix_at, orthonormalize, padded
)
from parallel cimport Crew, crew_of, run


cdef void transform(index size, Matrix basis, bint back, double* x, Matrix a, Matrix work) noexcept nogil:
    """Right-hand sides go to U^H B U, with off-diagonal entries doubled; solutions come back as U Y U^H."""
    cdef index i, j, at = 0, parts = 2 if a.im else 1
    cdef double weight = 1.0 if back else 0.5
    clear(a, size)
    for j in range(size):
        a.re[j + j * a.stride] = x[at]
        at += 1
        for i in range(j + 1, size):
            a.re[i + j * a.stride] = a.re[j + i * a.stride] = weight * x[at]
            if a.im:
                a.im[i + j * a.stride], a.im[j + i * a.stride] = weight * x[at + 1], -weight * x[at + 1]
            at += parts
    congruence(a, basis, size, work)
    at, weight = 0, 1 / weight
    for j in range(size):
        x[at] = a.re[j + j * a.stride]
        at += 1
        for i in range(j + 1, size):
            x[at] = weight * a.re[i + j * a.stride]
            if a.im:
                x[at + 1] = weight * a.im[i + j * a.stride]
            at += parts


@cython.final
cdef class Bases:
    """Separator k joins the blocks sides[2k] and sides[2k + 1], at the indices from side_starts[2k] on."""

    cdef object team
    cdef Crew* crew
    cdef const index[::1] sides, side_starts, indices, first_columns, basis_offsets, orders, factor_offsets, chunks
    cdef const unsigned char[::1] hermitian
    cdef const double[::1] factors
    cdef double[::1] bases
    cdef double[:, ::1] scratch, vectors
    cdef bint back

    def __init__(self, separators, layout, chunks, team):
        self.team, self.crew, self.chunks = team, crew_of(team), chunks
        self.sides, self.side_starts, self.indices = separators.sides, separators.side_starts, separators.indices
        self.first_columns = separators.first_columns
        self.basis_offsets, self.bases = separators.basis_offsets, separators.bases
        self.orders, self.hermitian, self.factor_offsets = layout.orders, layout.hermitian, layout.factor_offsets
        self.scratch = np.zeros((self.crew.threads, 4 * padded(np.max(np.diff(self.side_starts), initial=1)) ** 2))

    cdef inline index stack_of(self, index k, Matrix* stack, Matrix* adjoint) noexcept nogil:
        """Returns the separator's size."""
        cdef index size = self.side_starts[2 * k + 1] - self.side_starts[2 * k]
        cdef index rows = padded(self.orders[self.sides[2 * k]]) + padded(self.orders[self.sides[2 * k + 1]]) + size
        cdef bint hermitian = self.hermitian[self.sides[2 * k]]
        stack[0] = matrix_at(&self.bases[self.basis_offsets[k]], rows, size, hermitian)
        adjoint[0] = matrix_at(stack.re + stack.stride * size * (1 + hermitian), size, size, hermitian)
        return size

    cdef void choose(self, index k) noexcept nogil:
        cdef Matrix stack, adjoint, rows
        cdef index size = self.stack_of(k, &stack, &adjoint), side, block, n, j, middle, filled = 0
        clear(stack, size)
        for side in range(2 * k, 2 * k + 2):
            block = self.sides[side]
            n = self.orders[block]
            middle = (self.factor_offsets[block] + self.factor_offsets[block + 1]) // 2
            rows = matrix_at(&self.factors[middle], n, n, stack.im != NULL)
            for j in range(size):
                copy_column(from_row(column_of(stack, j), filled),
                            column_of(rows, self.indices[self.side_starts[side] + j]), n)
            filled += padded(n)
        for j in range(size):
            stack.re[filled + j + j * stack.stride] = 1
        orthonormalize(stack, size, filled, stack.stride, absent())
        copy_adjoint(adjoint, from_row(stack, filled), size, size)

    cdef void apply(self, index k, index thread) noexcept nogil:
        cdef Matrix stack, adjoint
        cdef index size = self.stack_of(k, &stack, &adjoint), vector
        cdef double* scratch = &self.scratch[thread, 0]
        for vector in range(self.vectors.shape[0]):
            transform(
                size, from_row(stack, stack.stride - padded(size)) if self.back else adjoint, self.back,
                &self.vectors[vector, self.first_columns[k]], matrix_at(scratch, size, size, stack.im != NULL),
                matrix_at(scratch + 2 * size * padded(size), size, size, stack.im != NULL),
            )

    def update(self, factors):
        self.factors = factors
        with nogil:
            run(self.crew, choose_chunk, <void*> self, self.chunks.shape[0] - 1)

    def transform(self, vectors, bint back):
        self.vectors, self.back = vectors, back
        with nogil:
            run(self.crew, apply_chunk, <void*> self, self.chunks.shape[0] - 1)


cdef void choose_chunk(void* bases, index chunk, index _thread) noexcept nogil:
    cdef index k
    for k in range((<Bases> bases).chunks[chunk], (<Bases> bases).chunks[chunk + 1]):
        (<Bases> bases).choose(k)


cdef void apply_chunk(void* bases, index chunk, index thread) noexcept nogil:
    cdef index k
    for k in range((<Bases> bases).chunks[chunk], (<Bases> bases).chunks[chunk + 1]):
        (<Bases> bases).apply(k, thread)
