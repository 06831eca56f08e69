/* The innermost loop of the blocks' assembly, for slots whose terms run down one column of a separator. */
#ifndef CSDRCORE_STRIPS_H
#define CSDRCORE_STRIPS_H

#include "planes.h"

/* With N = u v^H + v u^H, each slot d from `slot` to `count` gets the sum of 2 Re(conj(coefficient) N[k, l]) over its
 * terms. A strip is a run of slots with one term each, the same l and rising k, and for a Hermitian block the real
 * and the imaginary part in turns. strips[d] is the number of k's from slot d on. Up to 3 of them too many are read,
 * and their results overwritten later or left in the slack of `column`. */
INLINE int against_terms_body(double *column, Matrix u, Matrix v, int64_t slot, int64_t count, const int64_t *starts,
                              const int *strips, const int *ks, const int *ls, const double *coefficients) {
    while (slot < count) {
        const int64_t first = starts[slot], length = strips[slot];
        if (length > 1) {
            const int64_t k = ks[first], l = ls[first];
            const double factor = 2 * coefficients[2 * first], u_re = factor * u.re[l], v_re = factor * v.re[l];
            if (!u.im) {
                for (int64_t i = 0; i < length; i += LANES)
                    AT(column + slot + i) = AT(u.re + k + i) * v_re + AT(v.re + k + i) * u_re;
                slot += length;
                continue;
            }
            const double u_im = factor * u.im[l], v_im = factor * v.im[l];
            for (int64_t i = k; i < k + length; i += LANES) {
                lanes re = AT(u.re + i) * v_re + AT(u.im + i) * v_im + AT(v.re + i) * u_re + AT(v.im + i) * u_im;
                lanes im = AT(u.im + i) * v_re - AT(u.re + i) * v_im + AT(v.im + i) * u_re - AT(v.re + i) * u_im;
                double *target = column + slot + 2 * (i - k);
#if LANES == 4
                AT(target) = (lanes){re[0], im[0], re[1], im[1]};
                AT(target + 4) = (lanes){re[2], im[2], re[3], im[3]};
#else
                target[0] = re;
                target[1] = im;
#endif
            }
            slot += 2 * length;
            continue;
        }
        double total = 0;
        for (int64_t term = first; term < starts[slot + 1]; term++) {
            const int64_t k = ks[term], l = ls[term];
            double re = u.re[k] * v.re[l] + v.re[k] * u.re[l];
            if (u.im) {
                re += u.im[k] * v.im[l] + v.im[k] * u.im[l];
                total += coefficients[2 * term + 1] *
                         (u.im[k] * v.re[l] - u.re[k] * v.im[l] + v.im[k] * u.re[l] - v.re[k] * u.im[l]);
            }
            total += coefficients[2 * term] * re;
        }
        column[slot++] = 2 * total;
    }
    return 0;
}
DISPATCHED(against_terms,
           (double *column, Matrix u, Matrix v, int64_t slot, int64_t count, const int64_t *starts, const int *strips,
            const int *ks, const int *ls, const double *coefficients),
           (column, u, v, slot, count, starts, strips, ks, ls, coefficients))

#endif
