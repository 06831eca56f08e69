"""The scaling of one second-order cone of dimension 2 or more.

It is W^-T = B(w)^-1 P / beta, where B(w) = [[w0, w1'], [w1, I + w1 w1' / (1 + w0)]] and det(w) = w0^2 - |w1|^2 = 1.
P is the identity, unless the cone is stored rotated, as (u, v, x) with 2 u v >= |x|^2. Then P takes (u, v) to
(u / balance + v balance, u / balance - v balance) / sqrt(2). The balance absorbs however much larger u is than v, as
for a large sum of squares, which the usual coordinates would lose to cancellation. A balance of 0 means not rotated.
"""

from common cimport index
from libc.math cimport M_SQRT1_2, sqrt


cdef inline double tail_dot(index n, const double* x, const double* y) noexcept nogil:
    cdef index k
    cdef double total = 0
    for k in range(1, n):
        total += x[k] * y[k]
    return total


cdef inline double determinant(index n, const double* x) noexcept nogil:
    cdef double norm = sqrt(tail_dot(n, x, x))
    return (x[0] - norm) * (x[0] + norm)


cdef inline void boost(index n, const double* w, double sign, double factor, double* x) noexcept nogil:
    """x := factor B(w) x. With sign -1 it applies the inverse."""
    cdef index k
    cdef double along = sign * tail_dot(n, w, x)
    cdef double shift = sign * (x[0] + along / (1 + w[0]))
    x[0] = factor * (w[0] * x[0] + along)
    for k in range(1, n):
        x[k] = factor * (x[k] + shift * w[k])


cdef inline void to_usual(double* x, double balance) noexcept nogil:
    """x := P x."""
    cdef double u = M_SQRT1_2 * x[0] / balance, v = M_SQRT1_2 * x[1] * balance
    x[0], x[1] = u + v, u - v


cdef inline void to_rotated(double* x, double balance) noexcept nogil:
    """x := P' x."""
    x[0], x[1] = M_SQRT1_2 * (x[0] + x[1]) / balance, M_SQRT1_2 * (x[0] - x[1]) * balance


cdef inline void scale_cone(index n, const double* w, double beta, double balance, double* x) noexcept nogil:
    """x := W^-T x."""
    if balance:
        to_usual(x, balance)
    boost(n, w, -1, 1 / beta, x)
