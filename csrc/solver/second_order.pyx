"""Interior-point arithmetic on second-order cones. A nonnegative variable is such a cone of dimension 1.

The Nesterov-Todd scaling of a cone is W = beta [[w0, w1'], [w1, I + w1 w1' / (1 + w0)]] with det(w) = 1,
where det(x) = x0^2 - |x1|^2, such that W z = W^-1 s = point. Cost: linear.
"""

import numpy as np

cimport cython
from common cimport index
from libc.math cimport INFINITY, sqrt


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
    """x := factor W x for beta = 1. With sign -1 it applies the inverse."""
    cdef index k
    cdef double along = sign * tail_dot(n, w, x)
    cdef double shift = sign * (x[0] + along / (1 + w[0]))
    x[0] = factor * (w[0] * x[0] + along)
    for k in range(1, n):
        x[k] = factor * (x[k] + shift * w[k])


@cython.final
cdef class Cones:
    cdef const index[::1] offsets
    cdef double[::1] beta, w, point, left, right

    def __init__(self, offsets, beta, w, point):
        self.offsets, self.beta, self.w, self.point = offsets, beta, w, point
        self.left, self.right = np.empty((2, np.max(np.diff(offsets), initial=1)))

    def scale(self, double[::1] x, bint inverted):
        cdef index k, at, n
        cdef double factor
        with nogil:
            for k in range(self.beta.shape[0]):
                at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
                factor = 1 / self.beta[k] if inverted else self.beta[k]
                if n == 1:
                    x[at] *= factor
                else:
                    boost(n, &self.w[at], -1 if inverted else 1, factor, &x[at])

    def multiply(self, double[::1] x, const double[::1] y):
        """The Jordan product: x := (x'y, x0 y1 + y0 x1)."""
        cdef index k, i, at, n
        cdef double head
        with nogil:
            for k in range(self.beta.shape[0]):
                at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
                head = x[at] * y[at] + tail_dot(n, &x[at], &y[at])
                for i in range(at + 1, at + n):
                    x[i] = x[at] * y[i] + y[at] * x[i]
                x[at] = head

    def divide(self, double[::1] x, const double[::1] y):
        """Undo `multiply` by an interior y."""
        cdef index k, i, at, n
        with nogil:
            for k in range(self.beta.shape[0]):
                at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
                x[at] = (y[at] * x[at] - tail_dot(n, &x[at], &y[at])) / determinant(n, &y[at])
                for i in range(at + 1, at + n):
                    x[i] = (x[i] - x[at] * y[i]) / y[at]

    def shortfall(self, const double[::1] x):
        """The least t for which t point + x lies in every cone."""
        cdef index k, i, at, n
        cdef double root, worst = -INFINITY
        cdef double* unit = &self.left[0]
        cdef double* moved = &self.right[0]
        with nogil:
            for k in range(self.beta.shape[0]):
                at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
                if n == 1:
                    worst = max(worst, -x[at] / self.point[at])
                    continue
                root = 1 / sqrt(determinant(n, &self.point[at]))
                for i in range(n):
                    unit[i] = self.point[at + i] * root
                    moved[i] = x[at + i]
                boost(n, unit, -1, root, moved)
                worst = max(worst, sqrt(tail_dot(n, moved, moved)) - moved[0])
        return worst

    def rescale(self, const double[::1] s, const double[::1] z):
        """Move the scaling to the pair (s, z), given in the present scaling. False unless both are interior."""
        cdef index k, i, at, n
        cdef double s_root, z_root, gamma, size
        cdef double* s_unit = &self.left[0]
        cdef double* z_unit = &self.right[0]
        cdef bint interior = True
        with nogil:
            for k in range(self.beta.shape[0]):
                at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
                # Determinants and the inner product cancel less in the present scaling than outside it.
                s_root, z_root = sqrt(determinant(n, &s[at])), sqrt(determinant(n, &z[at]))
                interior &= s[at] > 0 and z[at] > 0 and s_root > 0 and z_root > 0
                size = sqrt(s_root * z_root)
                self.beta[k] *= sqrt(s_root / z_root)
                if n == 1:
                    self.point[at] = size
                    continue
                for i in range(n):
                    s_unit[i], z_unit[i] = s[at + i] / s_root, z[at + i] / z_root
                gamma = sqrt((1 + s_unit[0] * z_unit[0] + tail_dot(n, s_unit, z_unit)) / 2)
                boost(n, &self.w[at], 1, 1, s_unit)
                boost(n, &self.w[at], -1, 1, z_unit)
                self.point[at] = size * gamma
                for i in range(1, n):
                    self.w[at + i] = (s_unit[i] - z_unit[i]) / (2 * gamma)
                    self.point[at + i] = (
                        size * ((gamma + z_unit[0]) * s_unit[i] + (gamma + s_unit[0]) * z_unit[i])
                        / (s_unit[0] + z_unit[0] + 2 * gamma)
                    )
                self.w[at] = sqrt(1 + tail_dot(n, &self.w[at], &self.w[at]))
        return interior
