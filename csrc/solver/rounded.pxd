"""Large matrix products in single precision, which takes half the time. The sums that they are added to stay double."""

from common cimport index
from libc.math cimport fabs
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport sgemm, ssyrk


cdef inline bint add_rounded_products(
    double* c, index c_stride, const double* a, index stride, int rows, int columns, int inner, double sign, bint keep,
) noexcept nogil:
    """C = keep C + sign A A[:columns]', on and below the diagonal. False if there is no memory for the copies."""
    cdef int count, height, rest, first = 0, strip = min(columns, 768)
    cdef float factor = sign, zero = 0
    cdef index i, j
    cdef double* target
    cdef float* source
    cdef float* copy = <float*> malloc(sizeof(float) * rows * (<index> inner + strip))
    if copy == NULL:
        return False
    cdef float* product = copy + <index> rows * inner
    for j in range(inner):
        for i in range(rows):
            # Smaller entries would give subnormal products, which some processors take very long over.
            copy[i + j * rows] = <float> a[i + j * stride] if fabs(a[i + j * stride]) > 1e-18 else zero
    while first < columns:
        count, height = min(strip, columns - first), rows - first
        rest = height - count
        ssyrk(b"L", b"N", &count, &inner, &factor, copy + first, &rows, &zero, product, &height)
        if rest:
            sgemm(b"N", b"T", &rest, &count, &inner, &factor, copy + first + count, &rows, copy + first, &rows, &zero,
                  product + count, &height)
        for j in range(count):
            target, source = c + first + (first + j) * c_stride, product + j * height
            if keep:
                for i in range(j, height):
                    target[i] += source[i]
            else:
                for i in range(j, height):
                    target[i] = source[i]
        first += count
    free(copy)
    return True
