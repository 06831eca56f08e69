/* Eigenvalues of a small symmetric or Hermitian matrix: Householder's reduction to a real tridiagonal matrix, and
 * then the implicit QR algorithm with Wilkinson's shift (Golub and Van Loan, Matrix Computations, section 8.3).
 */
#ifndef CSDRCORE_EIGEN_H
#define CSDRCORE_EIGEN_H

#include "planes.h"

/* y = factor * A[:, from:n] v[from:n], on the rows from `first` to `last`. */
INLINE void apply_to(Matrix y, Matrix a, Matrix v, double factor, int64_t from, int64_t n, int64_t first,
                     int64_t last) {
    for (int64_t i = first; i < last; i += LANES) {
        lanes re = {0}, im = {0}, more_re = {0}, more_im = {0};
        if (!a.im)
            for (int64_t j = from; j < n; j++) re += AT(a.re + i + j * a.stride) * v.re[j];
        else
            for (int64_t j = from; j < n; j++) {
                re += AT(a.re + i + j * a.stride) * v.re[j];
                more_re += AT(a.im + i + j * a.stride) * v.im[j];
                im += AT(a.im + i + j * a.stride) * v.re[j];
                more_im += AT(a.re + i + j * a.stride) * v.im[j];
            }
        AT(y.re + i) = (re - more_re) * factor;
        if (a.im) AT(y.im + i) = (im + more_im) * factor;
    }
}

/* A[:, from:n] -= y v[from:n]^H, likewise. */
INLINE void subtract_outer(Matrix a, Matrix y, Matrix v, int64_t from, int64_t n, int64_t first, int64_t last) {
    for (int64_t i = first; i < last; i += LANES) {
        lanes re = AT(y.re + i);
        if (!a.im) {
            for (int64_t j = from; j < n; j++) AT(a.re + i + j * a.stride) -= re * v.re[j];
            continue;
        }
        lanes im = AT(y.im + i);
        for (int64_t j = from; j < n; j++) {
            double v_re = v.re[j], v_im = v.im[j];
            AT(a.re + i + j * a.stride) = AT(a.re + i + j * a.stride) - re * v_re - im * v_im;
            AT(a.im + i + j * a.stride) = AT(a.im + i + j * a.stride) - im * v_re + re * v_im;
        }
    }
}

INLINE void turn_column(Matrix x, double re, double im, int64_t last) {
    if (!x.im) {
        scale_column(x, re, 0, last);
        return;
    }
    for (int64_t i = 0; i < last; i += LANES) {
        lanes x_re = AT(x.re + i), x_im = AT(x.im + i);
        AT(x.re + i) = x_re * re - x_im * im;
        AT(x.im + i) = x_im * re + x_re * im;
    }
}

INLINE void tridiagonalize(Matrix a, int64_t n, double *diagonal, double *beside, Matrix basis, Matrix w) {
    const int64_t last = (n + 3) & ~3;
    double dot[2], phase_re = 1, phase_im = 0;
    for (int64_t k = 0; k < n; k++) {
        Matrix v = column_of(a, k);
        const int64_t first = (k + 1) & ~3;
        diagonal[k] = v.re[k];
        if (k == n - 1) break;
        for (int64_t i = first; i <= k; i++) {
            v.re[i] = 0;
            if (a.im) v.im[i] = 0;
        }
        inner_product_body(v, v, first, last, dot);
        double re = v.re[k + 1], im = a.im ? v.im[k + 1] : 0;
        double length = dot[0] > 1e-100 ? sqrt(dot[0]) : 0, head = sqrt(re * re + im * im);
        re = head > 1e-100 ? re / head : 1;
        im = head > 1e-100 ? im / head : 0;
        beside[k] = length;
        if (length > 0 && k < n - 2) {
            double factor = 1 / (length * (length + head));
            v.re[k + 1] += re * length;
            if (a.im) v.im[k + 1] += im * length;
            apply_to(w, a, v, factor, k + 1, n, first, last);
            inner_product_body(v, w, first, last, dot);
            add_multiple_body(w, v, -factor * dot[0] / 2, 0, first, last);
            subtract_outer(a, v, w, k + 1, n, first, last);
            subtract_outer(a, w, v, k + 1, n, first, last);
            if (basis.re) {
                apply_to(w, basis, v, factor, k + 1, n, 0, last);
                subtract_outer(basis, w, v, k + 1, n, 0, last);
            }
            re = -re;
            im = -im;
        }
        /* A phase on each column makes the entry beside the diagonal real. */
        double turned = phase_re * re - phase_im * im;
        phase_im = phase_im * re + phase_re * im;
        phase_re = turned;
        if (basis.re) turn_column(column_of(basis, k + 1), phase_re, phase_im, last);
    }
}

INLINE void rotate(double *x, int64_t stride, double cosine, double sine, int64_t last) {
    for (int64_t i = 0; i < last; i += LANES) {
        lanes left = AT(x + i), right = AT(x + stride + i);
        AT(x + i) = left * cosine + right * sine;
        AT(x + stride + i) = right * cosine - left * sine;
    }
}

/* The entries must be at most about 1. `basis` has `rows` padded rows. 0 if it does not converge. */
INLINE int diagonalize(int64_t n, double *diagonal, double *beside, Matrix basis, int64_t rows) {
    int64_t sweeps = 40 * n;
    for (int64_t high = n - 1; high > 0;) {
        int64_t low = high;
        while (low > 0 && !(fabs(beside[low - 1]) <= 1e-16 * (fabs(diagonal[low - 1]) + fabs(diagonal[low])) + 1e-30))
            low--;
        if (low == high) {
            high--;
            continue;
        }
        if (!sweeps--) return 0;
        double half = (diagonal[high - 1] - diagonal[high]) / 2, square = beside[high - 1] * beside[high - 1];
        double shift = diagonal[high] - square / (half + copysign(sqrt(half * half + square), half));
        double x = diagonal[low] - shift, bulge = beside[low], top = diagonal[low], off = beside[low];
        for (int64_t k = low; k < high; k++) {
            double squared = x * x + bulge * bulge, cosine = 1, sine = 0, length = x;
            if (squared > 1e-280) {
                length = sqrt(squared);
                double inverse = length * (1 / squared);
                cosine = x * inverse;
                sine = bulge * inverse;
            }
            if (k > low) beside[k - 1] = length;
            double mixed = (diagonal[k + 1] - top) * sine + 2 * off * cosine, moved = sine * mixed;
            diagonal[k] = top + moved;
            top = diagonal[k + 1] - moved;
            x = cosine * mixed - off;
            if (k + 1 < high) {
                bulge = sine * beside[k + 1];
                off = cosine * beside[k + 1];
            }
            if (basis.re) rotate(basis.re + k * basis.stride, basis.stride, cosine, sine, rows);
            if (basis.im) rotate(basis.im + k * basis.stride, basis.stride, cosine, sine, rows);
        }
        diagonal[high] = top;
        beside[high - 1] = x;
    }
    return 1;
}

/* A = Q diag(values) Q^H, in no particular order. A holds both triangles, and is destroyed. Unless `basis` is absent,
 * it is multiplied by Q from the right. `work` holds three padded columns. */
INLINE int small_eigenvalues_body(Matrix a, int64_t n, double *values, Matrix basis, double *work) {
    const int64_t last = (n + 3) & ~3;
    Matrix w = {work + last, a.im ? work + 2 * last : NULL, last};
    lanes total = {0};
    for (int64_t i = 0; i < n * a.stride; i += LANES) {
        total += AT(a.re + i) * AT(a.re + i);
        if (a.im) total += AT(a.im + i) * AT(a.im + i);
    }
    double size = sqrt(SUM(total)) + 1e-290;
    if (!(size < INFINITY)) return 0;
    scale_column(a, 1 / size, 0, n * a.stride);
    tridiagonalize(a, n, values, work, basis, w);
    if (!diagonalize(n, values, work, basis, last)) return 0;
    for (int64_t k = 0; k < n; k++) values[k] *= size;
    return 1;
}
DISPATCHED(small_eigenvalues, (Matrix a, int64_t n, double *values, Matrix basis, double *work),
           (a, n, values, basis, work))

#endif
