"""Interior-point arithmetic on a run of real or Hermitian semidefinite blocks.

Vectors are in the storage of dense.pxd. The Nesterov-Todd scaling of a block is a matrix R with
R^H Z R = R^-1 S R^-H = diag(point). `forward` holds R, and `inverse` holds R^-H.
Cost: cubic in each block's order.
"""

import numpy as np

cimport cython
from common cimport index
from dense cimport (
    assign, cholesky, eigenvalues, imaginary_part, invert_lower, number, pack, product, real_part, scalar, unpack
)
from libc.math cimport NAN, sqrt


cdef void congruence(int n, const scalar* factor, bint adjoint_first, double* x, scalar* work) noexcept nogil:
    """X := F^H X F if adjoint_first, and otherwise F X F^H."""
    cdef scalar* half = work + <index> n * n
    unpack(n, x, work)
    product(c"C" if adjoint_first else c"N", c"N", n, factor, work, half)
    product(c"N", c"N" if adjoint_first else c"C", n, half, factor, work)
    pack(n, work, x)


cdef void symmetric_product(int n, double* x, const double* y, scalar* work) noexcept nogil:
    cdef index size = <index> n * n
    unpack(n, x, work)
    unpack(n, y, work + size)
    product(c"N", c"N", n, work, work + size, work + 2 * size)
    pack(n, work + 2 * size, x)


cdef void scale_columns(index n, const scalar* source, const double* factors, scalar* target) noexcept nogil:
    cdef index i, j
    for j in range(n):
        for i in range(j * n, j * n + n):
            assign(&target[i], real_part(source[i]) * factors[j], imaginary_part(source[i]) * factors[j])


cdef double shortfall(int n, const double* x, const double* point, double known, scalar* work) noexcept nogil:
    """The least t >= known for which t diag(point) + X is positive semidefinite."""
    cdef index i, j, size = <index> n * n
    cdef double* values = <double*> (work + size)
    cdef double factor
    # Most blocks do not limit the step, and Cholesky shows that far faster than eigenvalues do.
    unpack(n, x, work)
    for j in range(n):
        assign(&work[j + j * n], x[j + j * n] + known * point[j], 0.0)
    if cholesky(n, work):
        return known
    unpack(n, x, work)
    for j in range(n):
        for i in range(j, n):
            factor = 1 / sqrt(point[i] * point[j])
            assign(&work[i + j * n], real_part(work[i + j * n]) * factor, imaginary_part(work[i + j * n]) * factor)
    if not eigenvalues(c"N", n, work, values, values + n):
        return NAN
    return max(known, -values[0])


cdef bint rescale(
    int n, const double* s, const double* z, scalar* forward, scalar* inverse, double* point, scalar* work
) noexcept nogil:
    """With S = L L^H and L^H Z L = V D^2 V^H, the point becomes D and R becomes R L V D^(-1/2).

    S and Z are in the old scaling, where both are well conditioned, so no singular values are needed.
    """
    cdef index k, size = <index> n * n
    cdef scalar* lower = work
    cdef scalar* vectors = work + size
    cdef scalar* step = work + 2 * size
    cdef scalar* result = work + 3 * size
    cdef double* factors = <double*> (work + 4 * size)
    unpack(n, s, lower)
    if not cholesky(n, lower):
        return False
    unpack(n, z, vectors)
    product(c"C", c"N", n, lower, vectors, step)
    product(c"N", c"N", n, step, lower, vectors)
    if not eigenvalues(c"V", n, vectors, point, <double*> step) or not point[0] > 0:
        return False
    for k in range(n):
        point[k] = sqrt(point[k])
        factors[k] = 1 / sqrt(point[k])
    product(c"N", c"N", n, lower, vectors, step)
    product(c"N", c"N", n, forward, step, result)
    scale_columns(n, result, factors, forward)
    for k in range(n):
        factors[k] = sqrt(point[k])
    invert_lower(n, lower)
    product(c"C", c"N", n, lower, vectors, step)
    product(c"N", c"N", n, inverse, step, result)
    scale_columns(n, result, factors, inverse)
    return True


@cython.final
cdef class Blocks:
    """Per block: its order, and where it starts in a vector, in the point and in the two factors."""

    cdef const index[::1] orders, offsets, point_offsets, factor_offsets
    cdef const unsigned char[::1] hermitian
    cdef double[::1] forward, inverse, point, work

    def __init__(self, blocks, low, high):
        self.orders, self.hermitian = blocks.orders[low:high], blocks.hermitian[low:high]
        self.offsets, self.point_offsets = blocks.offsets[low:high], blocks.point_offsets[low:high]
        self.factor_offsets = blocks.factor_offsets[low:high]
        self.forward, self.inverse, self.point = blocks.forward, blocks.inverse, blocks.point
        largest = int(np.max(self.orders, initial=0))
        self.work = np.empty(8 * largest * largest + 170 * largest + 32)

    def scale(self, double[::1] x, bint transposed, bint inverted):
        """Apply the scaling W: Z -> R^H Z R, its transpose, its inverse or its inverse transpose."""
        cdef index k
        cdef double* factor
        cdef double* work = &self.work[0]
        cdef bint adjoint_first = transposed == inverted
        with nogil:
            for k in range(self.orders.shape[0]):
                if inverted:
                    factor = &self.inverse[self.factor_offsets[k]]
                else:
                    factor = &self.forward[self.factor_offsets[k]]
                if self.hermitian[k]:
                    congruence(self.orders[k], <number*> factor, adjoint_first, &x[self.offsets[k]], <number*> work)
                else:
                    congruence(self.orders[k], factor, adjoint_first, &x[self.offsets[k]], work)

    def multiply(self, double[::1] x, const double[::1] y):
        """X := (X Y + Y X) / 2."""
        cdef index k, at
        with nogil:
            for k in range(self.orders.shape[0]):
                at = self.offsets[k]
                if self.hermitian[k]:
                    symmetric_product(self.orders[k], &x[at], &y[at], <number*> &self.work[0])
                else:
                    symmetric_product(self.orders[k], &x[at], &y[at], &self.work[0])

    def divide(self, double[::1] x):
        """Undo `multiply` by the point."""
        cdef index k, i, j, n
        cdef double* point
        cdef double* block
        with nogil:
            for k in range(self.orders.shape[0]):
                n = self.orders[k]
                point = &self.point[self.point_offsets[k]]
                block = &x[self.offsets[k]]
                for j in range(n):
                    for i in range(n):
                        block[i + j * n] *= 2 / (point[i] + point[j])

    def shortfall(self, const double[::1] x, double known):
        """The least t >= known for which t point + x lies in every block's cone."""
        cdef index k
        cdef double* point
        with nogil:
            for k in range(self.orders.shape[0]):
                point = &self.point[self.point_offsets[k]]
                if self.hermitian[k]:
                    known = shortfall(self.orders[k], &x[self.offsets[k]], point, known, <number*> &self.work[0])
                else:
                    known = shortfall(self.orders[k], &x[self.offsets[k]], point, known, &self.work[0])
        return known

    def rescale(self, const double[::1] s, const double[::1] z):
        """Move the scaling to the pair (s, z), given in the present scaling. False unless both are interior."""
        cdef index k, at
        cdef bint interior = True
        cdef double* forward
        cdef double* inverse
        cdef double* point
        cdef double* work = &self.work[0]
        with nogil:
            for k in range(self.orders.shape[0]):
                at = self.offsets[k]
                forward = &self.forward[self.factor_offsets[k]]
                inverse = &self.inverse[self.factor_offsets[k]]
                point = &self.point[self.point_offsets[k]]
                if self.hermitian[k]:
                    interior &= rescale(
                        self.orders[k], &s[at], &z[at], <number*> forward, <number*> inverse, point, <number*> work
                    )
                else:
                    interior &= rescale(self.orders[k], &s[at], &z[at], forward, inverse, point, work)
        return interior

    def invert(self, double[::1] x):
        """X := X^-1. False unless every block is positive definite."""
        cdef index k
        cdef bint interior = True
        with nogil:
            for k in range(self.orders.shape[0]):
                if self.hermitian[k]:
                    interior &= invert(self.orders[k], &x[self.offsets[k]], <number*> &self.work[0])
                else:
                    interior &= invert(self.orders[k], &x[self.offsets[k]], &self.work[0])
        return interior


cdef bint invert(int n, double* x, scalar* work) noexcept nogil:
    cdef scalar* result = work + <index> n * n
    unpack(n, x, work)
    if not cholesky(n, work):
        return False
    invert_lower(n, work)
    product(c"C", c"N", n, work, work, result)
    pack(n, result, x)
    return True
