"""A matrix in compressed rows, times a vector. Threads take whole rows, so the result does not depend on them."""

import numpy as np

cimport cython
from common cimport index, lower_bound
from parallel cimport Crew, crew_of, run

cdef index WORTH_A_PART = 20_000  # entries

cdef struct Product:
    const index* pointers
    const index* columns
    const double* values
    const double* x
    double* image
    index height
    index parts


cdef void multiply(void* context, index part, index thread) noexcept nogil:
    cdef Product* task = <Product*> context
    cdef index row, k, total = task.pointers[task.height] + 1
    cdef index first = lower_bound(task.pointers, 0, task.height, total * part // task.parts)
    cdef index last = lower_bound(task.pointers, 0, task.height, total * (part + 1) // task.parts)
    cdef double entry
    for row in range(first, last):
        entry = 0
        for k in range(task.pointers[row], task.pointers[row + 1]):
            entry += task.values[k] * task.x[task.columns[k]]
        task.image[row] = entry


@cython.final
@cython.boundscheck(False)  # only addresses are taken, also of empty arrays
cdef class Rows:
    cdef readonly const index[::1] pointers, columns
    cdef readonly const double[::1] values
    cdef readonly index width

    def __init__(self, pointers, columns, values, width):
        self.pointers, self.columns, self.values, self.width = pointers, columns, values, width

    def times(self, const double[::1] x, team=None):
        if x.shape[0] != self.width:
            raise ValueError(f"expected {self.width} entries, not {x.shape[0]}")
        result = np.empty(self.pointers.shape[0] - 1)
        cdef double[::1] image = result
        cdef Product task = Product(
            &self.pointers[0], &self.columns[0], &self.values[0], &x[0], &image[0], image.shape[0], 1
        )
        if team is not None:
            task.parts += self.values.shape[0] // WORTH_A_PART
        cdef Crew* crew = crew_of(team) if task.parts > 1 else NULL
        with nogil:
            if crew:
                run(crew, multiply, &task, task.parts)
            else:
                multiply(&task, 0, 0)
        return result
