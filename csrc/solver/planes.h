/* Small real or complex matrices, for which a call of BLAS or LAPACK costs more than the arithmetic.
 *
 * A matrix is column-major, with its imaginary parts in a plane of their own, or NULL if it is real. Columns are
 * padded with zeros to a multiple of four rows, so that no loop has a remainder.
 */
#ifndef CSDRCORE_PLANES_H
#define CSDRCORE_PLANES_H

#include "lanes.h"

typedef struct {
    double *re, *im;
    int64_t stride;
} Matrix;

INLINE void product_tile(Matrix c, Matrix a, Matrix b, int64_t i, int64_t j, int64_t inner, const int columns,
                         const int adjoint, const int is_complex) {
    lanes re[4] = {0}, im[4] = {0};
    const int64_t across = adjoint ? 1 : b.stride, along = adjoint ? b.stride : 1;
    for (int64_t k = 0; k < inner; k++) {
        lanes left_re = AT(a.re + i + k * a.stride), left_im = {0};
        if (is_complex) left_im = AT(a.im + i + k * a.stride);
        for (int t = 0; t < columns; t++) {
            double right = b.re[(j + t) * across + k * along];
            re[t] += left_re * right;
            if (!is_complex) continue;
            im[t] += left_im * right;
            right = b.im[(j + t) * across + k * along];
            re[t] = adjoint ? re[t] + left_im * right : re[t] - left_im * right;
            im[t] = adjoint ? im[t] - left_re * right : im[t] + left_re * right;
        }
    }
    for (int t = 0; t < columns; t++) {
        AT(c.re + i + (j + t) * c.stride) = re[t];
        if (is_complex) AT(c.im + i + (j + t) * c.stride) = im[t];
    }
}

INLINE void product_tiles(Matrix c, Matrix a, Matrix b, int64_t rows, int64_t columns, int64_t inner, int lower,
                          const int adjoint, const int is_complex) {
    for (int64_t j = 0; j < columns; j += 4)
        for (int64_t i = lower ? j : 0; i < ((rows + 3) & ~3); i += LANES) switch (columns - j) {
                case 1: product_tile(c, a, b, i, j, inner, 1, adjoint, is_complex); break;
                case 2: product_tile(c, a, b, i, j, inner, 2, adjoint, is_complex); break;
                case 3: product_tile(c, a, b, i, j, inner, 3, adjoint, is_complex); break;
                default: product_tile(c, a, b, i, j, inner, 4, adjoint, is_complex);
            }
}

/* C = A B, or A B^H if `adjoint`. With `lower`, what lies above the diagonal may be left out. */
INLINE int small_product_body(Matrix c, Matrix a, Matrix b, int64_t rows, int64_t columns, int64_t inner, int adjoint,
                              int lower) {
    if (a.im && adjoint) product_tiles(c, a, b, rows, columns, inner, lower, 1, 1);
    else if (a.im) product_tiles(c, a, b, rows, columns, inner, lower, 0, 1);
    else if (adjoint) product_tiles(c, a, b, rows, columns, inner, lower, 1, 0);
    else product_tiles(c, a, b, rows, columns, inner, lower, 0, 0);
    return 0;
}
DISPATCHED(small_product,
           (Matrix c, Matrix a, Matrix b, int64_t rows, int64_t columns, int64_t inner, int adjoint, int lower),
           (c, a, b, rows, columns, inner, adjoint, lower))

INLINE Matrix column_of(Matrix a, int64_t j) {
    Matrix column = {a.re + j * a.stride, a.im ? a.im + j * a.stride : NULL, a.stride};
    return column;
}

/* y += (re + i im) x, on the rows from `first` to `last`, both multiples of four. */
INLINE int add_multiple_body(Matrix y, Matrix x, double re, double im, int64_t first, int64_t last) {
    if (!y.im)
        for (int64_t i = first; i < last; i += LANES) AT(y.re + i) += AT(x.re + i) * re;
    else
        for (int64_t i = first; i < last; i += LANES) {
            lanes x_re = AT(x.re + i), x_im = AT(x.im + i);
            AT(y.re + i) = AT(y.re + i) + x_re * re - x_im * im;
            AT(y.im + i) = AT(y.im + i) + x_im * re + x_re * im;
        }
    return 0;
}
DISPATCHED(add_multiple, (Matrix y, Matrix x, double re, double im, int64_t first, int64_t last),
           (y, x, re, im, first, last))

/* The two parts of x^H y, likewise. */
INLINE int inner_product_body(Matrix x, Matrix y, int64_t first, int64_t last, double *result) {
    lanes re = {0}, im = {0}, more_re = {0}, more_im = {0};
    int64_t i = first;
    if (!x.im) {
        for (; i + LANES < last; i += 2 * LANES) {
            re += AT(x.re + i) * AT(y.re + i);
            more_re += AT(x.re + i + LANES) * AT(y.re + i + LANES);
        }
        if (i < last) re += AT(x.re + i) * AT(y.re + i);
    } else
        for (; i < last; i += LANES) {
            re += AT(x.re + i) * AT(y.re + i);
            more_re += AT(x.im + i) * AT(y.im + i);
            im += AT(x.re + i) * AT(y.im + i);
            more_im += AT(x.im + i) * AT(y.re + i);
        }
    re += more_re;
    im -= more_im;
    result[0] = SUM(re);
    result[1] = SUM(im);
    return 0;
}
DISPATCHED(inner_product, (Matrix x, Matrix y, int64_t first, int64_t last, double *result),
           (x, y, first, last, result))

INLINE void scale_column(Matrix x, double factor, int64_t first, int64_t last) {
    for (int64_t i = first; i < last; i += LANES) AT(x.re + i) *= factor;
    if (x.im)
        for (int64_t i = first; i < last; i += LANES) AT(x.im + i) *= factor;
}

/* Modified Gram-Schmidt on the first `measured` rows; the others follow along. Column j of `coefficients`, unless
 * that is absent, says how the new columns combine to the old column j. */
INLINE int orthonormalize_body(Matrix a, int64_t columns, int64_t measured, int64_t rows, Matrix coefficients) {
    double dot[2];
    for (int64_t j = 0; j < columns; j++) {
        Matrix own = column_of(a, j);
        inner_product_body(own, own, 0, measured, dot);
        double length = dot[0] > 1e-290 ? sqrt(dot[0]) : 1;
        scale_column(own, 1 / length, 0, rows);
        if (coefficients.re) coefficients.re[j + j * coefficients.stride] = length;
        for (int64_t k = j + 1; k < columns; k++) {
            inner_product_body(own, column_of(a, k), 0, measured, dot);
            add_multiple_body(column_of(a, k), own, -dot[0], -dot[1], 0, rows);
            if (coefficients.re) coefficients.re[j + k * coefficients.stride] = dot[0];
            if (coefficients.im) coefficients.im[j + k * coefficients.stride] = dot[1];
        }
    }
    return 0;
}
DISPATCHED(orthonormalize, (Matrix a, int64_t columns, int64_t measured, int64_t rows, Matrix coefficients),
           (a, columns, measured, rows, coefficients))

/* The lower triangle becomes its Cholesky factor, with zeros above. 0 unless it is positive definite. */
INLINE int small_cholesky_body(Matrix a, int64_t n) {
    const int64_t last = (n + 3) & ~3;
    for (int64_t j = 0; j < n; j++) {
        Matrix own = column_of(a, j);
        for (int64_t i = j & ~3; i < last; i += LANES) {
            lanes re = AT(own.re + i), im = {0}, more_re = {0}, more_im = {0};
            if (!a.im)
                for (int64_t k = 0; k < j * a.stride; k += a.stride) re -= AT(a.re + i + k) * a.re[j + k];
            else
                for (int64_t k = 0; k < j * a.stride; k += a.stride) {
                    re -= AT(a.re + i + k) * a.re[j + k];
                    more_re -= AT(a.im + i + k) * a.im[j + k];
                    im -= AT(a.im + i + k) * a.re[j + k];
                    more_im += AT(a.re + i + k) * a.im[j + k];
                }
            AT(own.re + i) = re + more_re;
            if (a.im) AT(own.im + i) += im + more_im;
        }
        if (!(own.re[j] > 0 && own.re[j] < INFINITY)) return 0;
        scale_column(own, 1 / sqrt(own.re[j]), j & ~3, last);
    }
    for (int64_t j = 0; j < n; j++) {
        memset(a.re + j * a.stride, 0, j * sizeof(double));
        if (a.im) memset(a.im + j * a.stride, 0, (j + 1) * sizeof(double));
    }
    return 1;
}
DISPATCHED(small_cholesky, (Matrix a, int64_t n), (a, n))

#endif
