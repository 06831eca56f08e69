"""A basis for each fully coupled separator in which its consistency constraints are well conditioned.

Near a low-rank optimum a block's scaling V = R^-H R^-1 has huge and tiny eigenvalues. The Schur matrix
squares their ratio, and rounding then destroys the part that the consistency constraints need. Those span
all Hermitian matrices on the separator, so any basis will do. With T (V_child + V_parent) T^H = I on the
separator, the constraints T^H E_ab T have a Schur block close to the identity.

In: the blocks' inverse factors. Out: each T, and vectors moved to or from that basis. Cost: cubic per separator.
"""

import numpy as np

cimport cython
from common cimport index
from dense cimport (
    assign, cholesky, imaginary_part, invert_lower, multiply, number, product, real_part, scalar
)


cdef void gather_rows(
    index size, const index* rows, index order, const scalar* factor, scalar* result
) noexcept nogil:
    cdef index i, j
    for j in range(order):
        for i in range(size):
            result[i + j * size] = factor[rows[i] + j * order]


cdef void choose(int size, int width, const scalar* rows, scalar* basis) noexcept nogil:
    """basis = L^-1, where L L^H = rows rows^H, shifted as little as lets it factor."""
    cdef index k
    cdef double shift = 1e-15
    while True:
        multiply(c"N", c"C", size, size, width, rows, size, rows, size, basis)
        for k in range(size):
            assign(&basis[k + k * size], real_part(basis[k + k * size]) * (1 + shift), 0.0)
        if cholesky(size, basis) or shift > 1:
            break
        shift *= 100
    invert_lower(size, basis)


cdef void transform(int size, const scalar* basis, bint back, double* x, scalar* work) noexcept nogil:
    """Right-hand sides go to T B T^H, with off-diagonal entries doubled; solutions come back as T^H Y T."""
    cdef index a, b, at = 0, parts = 1 if scalar is double else 2
    cdef double weight = 1.0 if back else 0.5
    cdef double imaginary = 0
    cdef scalar* half = work + <index> size * size
    for b in range(size):
        assign(&work[b + b * size], x[at], 0.0)
        at += 1
        for a in range(b + 1, size):
            if scalar is number:
                imaginary = weight * x[at + 1]
            assign(&work[a + b * size], weight * x[at], imaginary)
            assign(&work[b + a * size], weight * x[at], -imaginary)
            at += parts
    product(c"C" if back else c"N", c"N", size, basis, work, half)
    product(c"N", c"N" if back else c"C", size, half, basis, work)
    at = 0
    for b in range(size):
        x[at] = real_part(work[b + b * size])
        at += 1
        for a in range(b + 1, size):
            x[at] = real_part(work[a + b * size]) / weight
            if scalar is number:
                x[at + 1] = imaginary_part(work[a + b * size]) / weight
            at += parts


@cython.final
cdef class Bases:
    """Separator k joins the blocks sides[2k] and sides[2k + 1], at the indices from side_starts[2k] on."""

    cdef const index[::1] sides, side_starts, indices, first_columns, basis_offsets, orders, factor_offsets
    cdef const unsigned char[::1] hermitian
    cdef const double[::1] inverse
    cdef double[::1] bases, work

    def __init__(self, separators, blocks):
        self.sides, self.side_starts, self.indices = separators.sides, separators.side_starts, separators.indices
        self.first_columns = separators.first_columns
        self.basis_offsets, self.bases = separators.basis_offsets, separators.bases
        self.orders, self.hermitian = blocks.orders, blocks.hermitian
        self.factor_offsets, self.inverse = blocks.factor_offsets, blocks.inverse
        self.work = np.empty(4 * np.max(np.diff(self.side_starts) * blocks.orders[separators.sides], initial=1))

    def update(self):
        cdef index k, side, size, width, block = 0
        cdef const index* rows
        cdef const double* factor
        cdef double* work = &self.work[0]
        with nogil:
            for k in range(self.first_columns.shape[0]):
                size = self.side_starts[2 * k + 1] - self.side_starts[2 * k]
                width = 0
                for side in range(2 * k, 2 * k + 2):
                    block = self.sides[side]
                    rows = &self.indices[self.side_starts[side]]
                    factor = &self.inverse[self.factor_offsets[block]]
                    if self.hermitian[block]:
                        gather_rows(size, rows, self.orders[block], <number*> factor, <number*> work + size * width)
                    else:
                        gather_rows(size, rows, self.orders[block], factor, work + size * width)
                    width += self.orders[block]
                if self.hermitian[block]:
                    choose(size, width, <number*> work, <number*> &self.bases[self.basis_offsets[k]])
                else:
                    choose(size, width, work, &self.bases[self.basis_offsets[k]])

    def transform(self, double[::1] x, bint back):
        cdef index k, size
        cdef double* basis
        cdef double* work = &self.work[0]
        with nogil:
            for k in range(self.first_columns.shape[0]):
                size = self.side_starts[2 * k + 1] - self.side_starts[2 * k]
                basis = &self.bases[self.basis_offsets[k]]
                if self.hermitian[self.sides[2 * k]]:
                    transform(size, <number*> basis, back, &x[self.first_columns[k]], <number*> work)
                else:
                    transform(size, basis, back, &x[self.first_columns[k]], work)
