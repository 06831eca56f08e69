"""Square matrices that are real or complex, column-major, through SciPy's BLAS and LAPACK."""

from common cimport index
from libc.math cimport M_SQRT1_2, sqrt
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

ctypedef double complex number

ctypedef fused scalar:
    double
    number


cdef inline scalar conjugate(scalar value) noexcept nogil:
    if scalar is double:
        return value
    else:
        return value.conjugate()


cdef inline double real_part(scalar value) noexcept nogil:
    if scalar is double:
        return value
    else:
        return value.real


cdef inline double imaginary_part(scalar value) noexcept nogil:
    if scalar is double:
        return 0.0
    else:
        return value.imag


cdef inline void assign(scalar* target, double real, double imaginary) noexcept nogil:
    (<double*> target)[0] = real
    if scalar is number:
        (<double*> target)[1] = imaginary


cdef inline void multiply(
    char left_form, char right_form, int rows, int columns, int inner,
    const scalar* left, int left_stride, const scalar* right, int right_stride, scalar* result,
) noexcept nogil:
    """result = left right, where a form is N for the matrix as it is and C for its conjugate transpose."""
    cdef scalar one = 1, zero = 0
    if scalar is double:
        blas.dgemm(&left_form, &right_form, &rows, &columns, &inner, &one, <double*> left, &left_stride,
                   <double*> right, &right_stride, &zero, result, &rows)
    else:
        blas.zgemm(&left_form, &right_form, &rows, &columns, &inner, &one, <number*> left, &left_stride,
                   <number*> right, &right_stride, &zero, result, &rows)


cdef inline void product(
    char left_form, char right_form, int n, const scalar* left, const scalar* right, scalar* result
) noexcept nogil:
    multiply(left_form, right_form, n, n, n, left, n, right, n, result)


cdef inline bint cholesky(int n, scalar* matrix) noexcept nogil:
    """Overwrite a matrix with its lower Cholesky factor, zeros above. False unless positive definite."""
    cdef int i, j, k, info = 0
    cdef double pivot
    cdef scalar factor
    if n > 24:
        if scalar is double:
            lapack.dpotrf(b"L", &n, matrix, &n, &info)
        else:
            lapack.zpotrf(b"L", &n, matrix, &n, &info)
    else:
        for j in range(n):
            for k in range(j):
                factor = conjugate(matrix[j + k * n])
                for i in range(j, n):
                    matrix[i + j * n] = matrix[i + j * n] - matrix[i + k * n] * factor
            pivot = real_part(matrix[j + j * n])
            if not pivot > 0:
                return False
            pivot = 1 / sqrt(pivot)
            for i in range(j, n):
                assign(&matrix[i + j * n], real_part(matrix[i + j * n]) * pivot,
                       imaginary_part(matrix[i + j * n]) * pivot if i > j else 0.0)
    for j in range(n):
        for i in range(j):
            matrix[i + <index> j * n] = 0
    return info == 0


cdef inline void invert_lower(int n, scalar* matrix) noexcept nogil:
    cdef int info
    if scalar is double:
        lapack.dtrtri(b"L", b"N", &n, matrix, &n, &info)
    else:
        lapack.ztrtri(b"L", b"N", &n, matrix, &n, &info)


cdef inline bint eigenvalues(char job, int n, scalar* matrix, double* values, double* work) noexcept nogil:
    """Ascending. With job V the matrix becomes the eigenvectors. `work` holds 4 n^2 + 160 n + 32 doubles."""
    cdef int info, integers = 5 * n + 3, reals = 2 * n * n + 40 * n + 1, numbers = n * n + 40 * n
    cdef int* integer_work = <int*> work
    work += 2 * integers
    if scalar is double:
        lapack.dsyevd(&job, b"L", &n, matrix, &n, values, work, &reals, integer_work, &integers, &info)
    else:
        lapack.zheevd(&job, b"L", &n, matrix, &n, values, <number*> work, &numbers,
                      work + 2 * <index> numbers, &reals, integer_work, &integers, &info)
    return info == 0


cdef inline void unpack(index n, const double* packed, scalar* matrix) noexcept nogil:
    """From the solver's storage, in which the dot product is the matrices' inner product.

    It holds the diagonal, then sqrt(2) times the lower triangle's real parts below and imaginary parts above.
    """
    cdef index i, j
    cdef double real, imaginary = 0
    for j in range(n):
        assign(&matrix[j + j * n], packed[j + j * n], 0.0)
        for i in range(j + 1, n):
            real = packed[i + j * n] * M_SQRT1_2
            if scalar is number:
                imaginary = packed[j + i * n] * M_SQRT1_2
            assign(&matrix[i + j * n], real, imaginary)
            assign(&matrix[j + i * n], real, -imaginary)


cdef inline void pack(index n, const scalar* matrix, double* packed) noexcept nogil:
    """Store a matrix's Hermitian part."""
    cdef index i, j
    for j in range(n):
        packed[j + j * n] = real_part(matrix[j + j * n])
        for i in range(j + 1, n):
            packed[i + j * n] = (real_part(matrix[i + j * n]) + real_part(matrix[j + i * n])) * M_SQRT1_2
            packed[j + i * n] = (imaginary_part(matrix[i + j * n]) - imaginary_part(matrix[j + i * n])) * M_SQRT1_2
