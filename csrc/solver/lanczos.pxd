"""The least eigenvalue of a large Hermitian matrix, by the Lanczos method. Cost: some ten products with a vector."""

from common cimport index
from dense cimport (
    Matrix, add_multiple, clear, column_of, diagonalize, inner_product, matrix_at, padded, scale_column
)
from libc.math cimport NAN, fabs, sin, sqrt
from scipy.linalg.cython_blas cimport dsymv

cdef enum:
    MOST_STEPS = 64


cdef inline double ritz_bound(index steps, const double* diagonal, const double* beside, double* error) noexcept nogil:
    """The tridiagonal matrix's least eigenvalue, and the residual of its Ritz vector."""
    cdef double values[MOST_STEPS]
    cdef double couplings[MOST_STEPS]
    cdef double storage[4 * MOST_STEPS]
    cdef Matrix last_row = matrix_at(storage, 1, steps, False)
    cdef double size = 1e-290
    cdef index k, least = 0
    for k in range(steps):
        size = max(size, fabs(diagonal[k]) + beside[k])
    for k in range(steps):
        values[k], couplings[k] = diagonal[k] / size, beside[k] / size
    clear(last_row, steps)
    storage[4 * (steps - 1)] = 1
    error[0] = 0
    if not diagonalize(steps, values, couplings, last_row, 4):
        return NAN
    for k in range(steps):
        if values[k] < values[least]:
            least = k
    error[0] = fabs(storage[4 * least]) * beside[steps - 1]
    return values[least] * size


cdef inline double least_eigenvalue(Matrix a, int n, double scale, double accuracy, double* work) noexcept nogil:
    """Very probably a lower bound, within `accuracy` times the larger of `scale` and its own size.

    A real matrix needs only its lower triangle. `work` holds three padded columns.
    """
    cdef double diagonal[MOST_STEPS]
    cdef double beside[MOST_STEPS]
    cdef double dot[2]
    cdef Matrix vectors = matrix_at(work, n, 3, a.im != NULL)
    cdef Matrix older, current = column_of(vectors, 0), image
    cdef index i, step, last = padded(n)
    cdef int stride = a.stride, unit = 1
    cdef double least = NAN, error = 0, one = 1, zero = 0
    clear(vectors, 3)
    for i in range(n):
        current.re[i] = sin(1.0 + i * i)
    inner_product(current, current, 0, last, dot)
    scale_column(current, 1 / sqrt(dot[0]), 0, last)
    for step in range(MOST_STEPS):
        older = column_of(vectors, (step + 2) % 3)
        current, image = column_of(vectors, step % 3), column_of(vectors, (step + 1) % 3)
        if a.im:
            for i in range(n):
                inner_product(column_of(a, i), current, 0, last, dot)
                image.re[i], image.im[i] = dot[0], dot[1]
        else:
            dsymv(b"L", &n, &one, a.re, &stride, current.re, &unit, &zero, image.re, &unit)
        if step:
            add_multiple(image, older, -beside[step - 1], 0, 0, last)
        inner_product(current, image, 0, last, dot)
        diagonal[step] = dot[0]
        add_multiple(image, current, -dot[0], 0, 0, last)
        inner_product(image, image, 0, last, dot)
        beside[step] = sqrt(dot[0])
        if (step >= 11 and step % 4 == 3) or not beside[step] > 1e-10 * scale:
            least = ritz_bound(step + 1, diagonal, beside, &error)
            if not error > accuracy * max(scale, -least):
                break
        scale_column(image, 1 / beside[step], 0, last)
    return least - error
