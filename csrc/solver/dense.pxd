"""Real or complex matrices in the storage of planes.h. Small ones take its loops, and large ones BLAS and LAPACK."""

from common cimport index
from libc.math cimport M_SQRT1_2, M_SQRT2
from libc.string cimport memcpy, memset
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack


cdef extern from "eigen.h" nogil:
    ctypedef struct Matrix:
        double* re
        double* im
        index stride

    Matrix column_of(Matrix a, index j)
    void scale_column(Matrix x, double factor, index first, index last)
    int add_multiple(Matrix y, Matrix x, double re, double im, index first, index last)
    int inner_product(Matrix x, Matrix y, index first, index last, double* result)
    int orthonormalize(Matrix a, index columns, index measured, index rows, Matrix coefficients)
    int small_product(Matrix c, Matrix a, Matrix b, index rows, index columns, index inner, bint adjoint, bint lower)
    bint small_cholesky(Matrix a, index n)
    bint small_eigenvalues(Matrix a, index n, double* values, Matrix basis, double* work)
    bint diagonalize(index n, double* diagonal, double* beside, Matrix basis, index rows)

cdef enum:
    SMALL_ORDER = 64  # up to which LAPACK is slower


cdef inline index padded(index rows) noexcept nogil:
    return (rows + 3) & ~3


cdef inline Matrix matrix_at(const double* storage, index rows, index columns, bint is_complex) noexcept nogil:
    cdef Matrix a
    a.re, a.stride = <double*> storage, padded(rows)
    a.im = a.re + a.stride * columns if is_complex else NULL
    return a


cdef inline Matrix absent() noexcept nogil:
    return matrix_at(NULL, 0, 0, False)


cdef inline Matrix from_row(Matrix a, index row) noexcept nogil:
    a.re += row
    if a.im:
        a.im += row
    return a


cdef inline void clear(Matrix a, index columns) noexcept nogil:
    memset(a.re, 0, a.stride * columns * sizeof(double))
    if a.im:
        memset(a.im, 0, a.stride * columns * sizeof(double))


cdef inline void set_identity(Matrix a, index n) noexcept nogil:
    cdef index j
    clear(a, n)
    for j in range(n):
        a.re[j + j * a.stride] = 1


cdef inline void copy_column(Matrix target, Matrix source, index rows) noexcept nogil:
    memcpy(target.re, source.re, rows * sizeof(double))
    if source.im:
        memcpy(target.im, source.im, rows * sizeof(double))


cdef inline void copy_adjoint(Matrix target, Matrix source, index rows, index columns) noexcept nogil:
    """`source` has these rows and columns. The target's padding is left as it is."""
    cdef index i, j
    for i in range(rows):
        for j in range(columns):
            target.re[j + i * target.stride] = source.re[i + j * source.stride]
        if source.im:
            for j in range(columns):
                target.im[j + i * target.stride] = -source.im[i + j * source.stride]


cdef inline void mirror(Matrix a, index n) noexcept nogil:
    """Make a matrix Hermitian, from its lower triangle."""
    cdef index i, j
    for j in range(n):
        for i in range(j):
            a.re[i + j * a.stride] = a.re[j + i * a.stride]
        for i in range(n, a.stride):
            a.re[i + j * a.stride] = 0
        if a.im:
            for i in range(j):
                a.im[i + j * a.stride] = -a.im[j + i * a.stride]
            for i in range(n, a.stride):
                a.im[i + j * a.stride] = 0
            a.im[j + j * a.stride] = 0


cdef inline void add_real_product(
    double* c, int c_stride, double keep, double sign, double* a, int a_stride, double* b, int b_stride,
    int rows, int columns, int inner, bint adjoint,
) noexcept nogil:
    cdef char form = c"T" if adjoint else c"N"
    blas.dgemm(b"N", &form, &rows, &columns, &inner, &sign, a, &a_stride, b, &b_stride, &keep, c, &c_stride)


cdef inline void product(
    Matrix c, Matrix a, Matrix b, index rows, index columns, index inner, bint adjoint, bint lower
) noexcept nogil:
    """C = A B, or A B^H if `adjoint`. With `lower`, what lies above the diagonal may be left out."""
    cdef index j = 0, height, width, step = padded(columns // 5 + 32) if lower else columns
    cdef double sign = -1 if adjoint else 1
    cdef Matrix target, left, right
    if rows * columns * inner <= (300_000 if a.im else 30_000):
        small_product(c, a, b, rows, columns, inner, adjoint, lower)
        return
    while j < columns:
        target, left = from_row(column_of(c, j), j), from_row(a, j)
        right = from_row(b, j) if adjoint else column_of(b, j)
        height, width = padded(rows) - j, min(step, columns - j)
        add_real_product(target.re, c.stride, 0, 1, left.re, a.stride, right.re, b.stride, height, width, inner,
                         adjoint)
        if a.im:
            add_real_product(target.re, c.stride, 1, -sign, left.im, a.stride, right.im, b.stride, height, width,
                             inner, adjoint)
            add_real_product(target.im, c.stride, 0, 1, left.im, a.stride, right.re, b.stride, height, width, inner,
                             adjoint)
            add_real_product(target.im, c.stride, 1, sign, left.re, a.stride, right.im, b.stride, height, width,
                             inner, adjoint)
        j += step


cdef inline void congruence(Matrix x, Matrix factor, index n, Matrix work) noexcept nogil:
    """The lower triangle of X becomes that of factor X factor^H."""
    product(work, factor, x, n, n, n, False, False)
    product(x, work, factor, n, n, n, True, True)


cdef inline void interleave(Matrix a, index n, double* numbers, bint back) noexcept nogil:
    """To LAPACK's complex storage with the same stride, or back."""
    cdef index k
    for k in range(a.stride * n):
        if back:
            a.re[k], a.im[k] = numbers[2 * k], numbers[2 * k + 1]
        else:
            numbers[2 * k], numbers[2 * k + 1] = a.re[k], a.im[k]


cdef inline bint cholesky(Matrix a, int n, double* work) noexcept nogil:
    """The lower triangle becomes its factor, with zeros above. False unless it is positive definite."""
    cdef int info, stride = a.stride
    cdef index j
    if n <= SMALL_ORDER:
        return small_cholesky(a, n)
    if a.im:
        interleave(a, n, work, False)
        lapack.zpotrf(b"L", &n, <double complex*> work, &stride, &info)
        interleave(a, n, work, True)
    else:
        lapack.dpotrf(b"L", &n, a.re, &stride, &info)
    for j in range(n):
        memset(a.re + j * stride, 0, j * sizeof(double))
        if a.im:
            memset(a.im + j * stride, 0, j * sizeof(double))
    return info == 0 and a.re[(n - 1) * (a.stride + 1)] > 0


cdef inline index lapack_space(index n, bint is_complex) noexcept nogil:
    """The doubles that `cholesky` and `eigenvectors` need."""
    return (6 if is_complex else 2) * padded(n) * n + 160 * n + 32


cdef inline bint eigenvectors(Matrix a, int n, double* values, Matrix basis, double* work) noexcept nogil:
    """A = Q diag(values) Q^H, from its lower triangle, which is destroyed. `basis` is multiplied by Q."""
    cdef int info, stride = a.stride, integers = 5 * n + 3, reals = 2 * n * n + 40 * n + 1, numbers = n * n + 40 * n
    cdef double* free = work + 2 * integers
    cdef double* spare = free + 2 * a.stride * n
    cdef Matrix turned = matrix_at(work, n, n, a.im != NULL)
    if n <= SMALL_ORDER:
        mirror(a, n)
        return small_eigenvalues(a, n, values, basis, work)
    if a.im:
        interleave(a, n, free, False)
        lapack.zheevd(b"V", b"L", &n, <double complex*> free, &stride, values, <double complex*> spare, &numbers,
                      spare + 2 * <index> numbers, &reals, <int*> work, &integers, &info)
        interleave(a, n, free, True)
    else:
        lapack.dsyevd(b"V", b"L", &n, a.re, &stride, values, free, &reals, <int*> work, &integers, &info)
    product(turned, basis, a, n, n, n, False, False)
    copy_column(basis, turned, a.stride * n)
    return info == 0


cdef inline void unpack_lower(Matrix a, index n, const double* vector, double factor) noexcept nogil:
    """From the solver's storage, in which the dot product is the matrices' inner product.

    It holds the diagonal, then sqrt(2) times the lower triangle's real parts below and imaginary parts above.
    Above the diagonal, only the rows that share a lane with it are set, to zero.
    """
    cdef index i, j
    cdef double* column
    for j in range(n):
        column = a.re + j * a.stride
        memset(column + (j & ~3), 0, 4 * sizeof(double))
        memset(column + a.stride - 4, 0, 4 * sizeof(double))
        column[j] = factor * vector[j + j * n]
        for i in range(j + 1, n):
            column[i] = factor * M_SQRT1_2 * vector[i + j * n]
        if a.im:
            column = a.im + j * a.stride
            memset(column + (j & ~3), 0, 4 * sizeof(double))
            memset(column + a.stride - 4, 0, 4 * sizeof(double))
            for i in range(j + 1, n):
                column[i] = factor * M_SQRT1_2 * vector[j + i * n]


cdef inline void unpack(Matrix a, index n, const double* vector, double factor) noexcept nogil:
    unpack_lower(a, n, vector, factor)
    mirror(a, n)


cdef inline void pack(double* vector, index n, Matrix a) noexcept nogil:
    """Store the Hermitian matrix that has this lower triangle."""
    cdef index i, j
    for j in range(n):
        if a.im:
            for i in range(j):
                vector[i + j * n] = M_SQRT2 * a.im[j + i * a.stride]
        else:
            memset(vector + j * n, 0, j * sizeof(double))
        vector[j + j * n] = a.re[j + j * a.stride]
        for i in range(j + 1, n):
            vector[i + j * n] = M_SQRT2 * a.re[i + j * a.stride]
