"""Interior-point arithmetic on nonnegative rows and second-order cones, which come first in every vector.

A row's Nesterov-Todd scaling is the number beta, and a cone's is that of lorentz.pxd. Cost: linear.
"""

import numpy as np

cimport cython
from common cimport index
from libc.math cimport INFINITY, NAN, sqrt
from lorentz cimport boost, determinant, scale_cone, tail_dot, to_rotated, to_usual
from parallel cimport Crew, crew_of, run

cdef enum Operation:
    SCALE, UNSCALE, SLACK, SHORTFALL, CORRECT, RECENTRE, MOVE


cdef inline void copy(index n, double* target, const double* source) noexcept nogil:
    cdef index i
    for i in range(n):
        target[i] = source[i]


cdef inline void multiply(index n, double* result, const double* x, const double* y) noexcept nogil:
    """The Jordan product (x'y, x0 y1 + y0 x1)."""
    cdef index i
    result[0] = x[0] * y[0] + tail_dot(n, x, y)
    for i in range(1, n):
        result[i] = x[0] * y[i] + y[0] * x[i]


cdef inline void divide(index n, double* x, const double* y) noexcept nogil:
    """Undo `multiply` by an interior y."""
    cdef index i
    cdef double inverse = 1 / y[0]
    x[0] = (y[0] * x[0] - tail_dot(n, x, y)) / determinant(n, y)
    for i in range(1, n):
        x[i] = (x[i] - x[0] * y[i]) * inverse


cdef inline double shortfall(index n, const double* x, const double* point, double known, double* work) noexcept nogil:
    """The least t >= known for which t point + x lies in the cone."""
    cdef index i
    cdef double root
    for i in range(n):
        work[i] = known * point[i] + x[i]
    if work[0] >= 0 and work[0] * work[0] >= tail_dot(n, work, work):
        return known
    root = 1 / sqrt(determinant(n, point))
    for i in range(n):
        work[i], work[n + i] = x[i], point[i] * root
    boost(n, work + n, -1, root, work)
    return max(known, sqrt(tail_dot(n, work, work)) - work[0])


cdef inline void raise_eigenvalues(index n, double* x, double low) noexcept nogil:
    """x becomes what must be added to it so that no eigenvalue is below `low`."""
    cdef index i
    cdef double norm = sqrt(tail_dot(n, x, x))
    cdef double larger = max(low - x[0] - norm, 0), smaller = max(low - x[0] + norm, 0)
    cdef double factor = (larger - smaller) / (2 * norm) if norm > 0 else 0
    x[0] = (larger + smaller) / 2
    for i in range(1, n):
        x[i] *= factor


cdef struct Cone:
    index n
    double* w
    double* point
    double* beta
    double* balance


cdef bint move(Cone old, Cone new, double* s, double* z) noexcept nogil:
    """To the pair (s, z), which is given in the old scaling, where determinants cancel less than outside it."""
    cdef index i, n = old.n
    cdef double s_root = sqrt(determinant(n, s)), z_root = sqrt(determinant(n, z)), gamma, size, factor
    if not (s[0] > 0 and z[0] > 0 and s_root > 0 and z_root > 0 and s_root * z_root < INFINITY):
        return False
    gamma = sqrt((1 + (s[0] * z[0] + tail_dot(n, s, z)) / (s_root * z_root)) / 2)
    boost(n, old.w, 1, 1 / s_root, s)
    boost(n, old.w, -1, 1 / z_root, z)
    new.beta[0], new.balance[0] = old.beta[0] * sqrt(s_root / z_root), old.balance[0]
    factor = (s[0] + z[0] + s[1] - z[1]) / (s[0] + z[0] - s[1] + z[1]) if old.balance[0] else 0
    if 0 < factor < INFINITY:
        factor = sqrt(factor)
        new.balance[0] *= factor
        to_rotated(s, factor)
        to_usual(s, 1)
        to_rotated(z, 1 / factor)
        to_usual(z, 1)
    size = sqrt(s_root * z_root)
    new.point[0], factor = size * gamma, size / (s[0] + z[0] + 2 * gamma)
    for i in range(1, n):
        new.w[i] = (s[i] - z[i]) / (2 * gamma)
        new.point[i] = factor * ((gamma + z[0]) * s[i] + (gamma + s[0]) * z[i])
    new.w[0] = sqrt(1 + tail_dot(n, new.w, new.w))
    return determinant(n, new.point) > 0


@cython.final
cdef class Cones:
    """Each thread takes a chunk of consecutive cones at a time. See `Cones` in Python for what the methods compute."""

    cdef object team
    cdef Crew* crew
    cdef const index[::1] offsets, chunks
    cdef double[:, ::1] scratch
    cdef double[::1] outcomes
    # The arguments of the running operation.
    cdef Operation operation
    cdef const double[::1] first, second
    cdef double[::1] point, w, beta, balance, result, new_point, new_w, new_beta, new_balance
    cdef double step, level

    def __init__(self, offsets, chunks, team):
        self.team, self.crew, self.offsets, self.chunks = team, crew_of(team), offsets, chunks
        self.scratch = np.empty((self.crew.threads, 2 * np.max(np.diff(offsets), initial=0) + 16))
        self.outcomes = np.zeros(len(chunks) - 1)

    cdef inline double on_row(self, index k, index at, double outcome) noexcept nogil:
        cdef double point = self.point[at], s, z
        if self.operation == SCALE or self.operation == UNSCALE:
            self.result[at] = self.first[at] / self.beta[k]
        elif self.operation == SLACK:
            self.result[at] = point * self.beta[k]
        elif self.operation == SHORTFALL:
            s = -min(self.first[at], self.second[at])
            return s / point if s > outcome * point else outcome
        elif self.operation == CORRECT:
            self.result[at] = (self.level - self.first[at] * self.second[at]) / point - point
        else:
            s, z = point + self.step * self.first[at], point + self.step * self.second[at]
            if self.operation == RECENTRE:
                self.result[at] = max(self.level - s * z, 0) / point
            elif s > 0 and z > 0 and 0 < s * z < INFINITY:
                self.new_point[at] = sqrt(s * z)
                self.new_beta[k] = self.beta[k] * self.new_point[at] / z
                self.new_w[at], self.new_balance[k] = 1, 0
            else:
                return NAN
        return outcome

    cdef inline double on_cone(self, index k, index at, index n, double* work, double outcome) noexcept nogil:
        cdef index i
        cdef double* point = &self.point[at]
        cdef double* result
        if self.operation == SHORTFALL:
            return shortfall(n, &self.second[at], point, shortfall(n, &self.first[at], point, outcome, work), work)
        if self.operation == MOVE or self.operation == RECENTRE:
            for i in range(n):
                work[i] = point[i] + self.step * self.first[at + i]
                work[n + i] = point[i] + self.step * self.second[at + i]
        if self.operation == MOVE:
            return outcome if move(
                Cone(n, &self.w[at], point, &self.beta[k], &self.balance[k]),
                Cone(n, &self.new_w[at], &self.new_point[at], &self.new_beta[k], &self.new_balance[k]),
                work, work + n,
            ) else NAN
        result = &self.result[at]
        if self.operation == SCALE:
            copy(n, result, &self.first[at])
            scale_cone(n, &self.w[at], self.beta[k], self.balance[k], result)
        elif self.operation == UNSCALE:
            copy(n, result, &self.first[at])
            boost(n, &self.w[at], -1, 1 / self.beta[k], result)
            if self.balance[k]:
                to_rotated(result, self.balance[k])
        elif self.operation == SLACK:
            copy(n, result, point)
            boost(n, &self.w[at], 1, self.beta[k], result)
            if self.balance[k]:
                to_rotated(result, 1 / self.balance[k])
        elif self.operation == RECENTRE:
            multiply(n, result, work, work + n)
            raise_eigenvalues(n, result, self.level)
            divide(n, result, point)
        else:
            multiply(n, result, &self.first[at], &self.second[at])
            result[0] -= self.level
            divide(n, result, point)
            for i in range(n):
                result[i] = -result[i] - point[i]
        return outcome

    cdef void on_chunk(self, index chunk, index thread) noexcept nogil:
        cdef index k, at, n
        cdef double outcome = self.level
        for k in range(self.chunks[chunk], self.chunks[chunk + 1]):
            at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
            if n == 1:
                outcome = self.on_row(k, at, outcome)
            else:
                outcome = self.on_cone(k, at, n, &self.scratch[thread, 0], outcome)
        self.outcomes[chunk] = outcome

    cdef double perform(self, Operation operation, double level=0) except? -1:
        cdef index chunk
        self.operation, self.level = operation, level
        with nogil:
            run(self.crew, on_chunk, <void*> self, self.outcomes.shape[0])
        for chunk in range(self.outcomes.shape[0]):
            if level == level and not self.outcomes[chunk] <= level:
                level = self.outcomes[chunk]
        return level

    def use(self, scaling):
        self.point, self.w, self.beta, self.balance = scaling.point, scaling.w, scaling.beta, scaling.balance

    def scale(self, packed, scaled):
        self.first, self.result = packed, scaled
        self.perform(SCALE)

    def unscale(self, scaled, packed):
        self.first, self.result = scaled, packed
        self.perform(UNSCALE)

    def slack(self, result):
        self.result = result
        self.perform(SLACK)

    def shortfall(self, ds, dz, double known):
        self.first, self.second = ds, dz
        return self.perform(SHORTFALL, known)

    def correct(self, ds, dz, double target, result):
        self.first, self.second, self.result = ds, dz, result
        self.perform(CORRECT, target)

    def recentre(self, ds, dz, double step, double low, result):
        self.first, self.second, self.step, self.result = ds, dz, step, result
        self.perform(RECENTRE, low)

    def move(self, ds, dz, double step, moved):
        self.first, self.second, self.step = ds, dz, step
        self.new_point, self.new_w, self.new_beta, self.new_balance = moved.point, moved.w, moved.beta, moved.balance
        return self.perform(MOVE) == 0

    def start(self, const double[::1] z, const unsigned char[::1] rotated, scaling):
        """The scaling of z and its inverse, whose point is the identity. False unless z is interior."""
        cdef index k, i, at, n
        cdef double* w
        cdef double root
        self.use(scaling)
        for k in range(self.beta.shape[0]):
            at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
            w = &self.w[at]
            copy(n, w, &z[at])
            self.balance[k] = sqrt(w[1] / w[0]) if rotated[k] else 0
            if rotated[k]:
                to_usual(w, 1 / self.balance[k])
            root = sqrt(determinant(n, w))
            if not (w[0] > 0 and root > 0):
                return False
            self.beta[k] = 1 / root
            for i in range(n):
                w[i] /= -root if i else root
                self.point[at + i] = i == 0
        return True

    def extreme_directions(self, const index[::1] cones, double[::1] added, double[::1] taken):
        """For these cones, W^-1 W^-T is P'P / beta^2, plus the square of one vector, less that of the other."""
        cdef index k, i, at, n
        cdef double norm, large, more, less
        for k in cones:
            at, n = self.offsets[k], self.offsets[k + 1] - self.offsets[k]
            norm = sqrt(tail_dot(n, &self.w[at], &self.w[at]))
            large = self.w[at] + norm
            more = sqrt(norm * large) / self.beta[k]
            less = more / large
            added[at], taken[at] = more, less
            for i in range(at + 1, at + n):
                added[i], taken[i] = -more * self.w[i] / (norm + 1e-300), less * self.w[i] / (norm + 1e-300)
            if self.balance[k]:
                to_rotated(&added[at], self.balance[k])
                to_rotated(&taken[at], self.balance[k])


cdef void on_chunk(void* cones, index chunk, index thread) noexcept nogil:
    (<Cones> cones).on_chunk(chunk, thread)
