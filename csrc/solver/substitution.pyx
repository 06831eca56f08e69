"""Solves with the factor of multifrontal.pyx, for one or two vectors at once.

In: vectors in the unknowns' own order, which the solutions replace. Cost: reading the factor twice.

Each group of subtrees goes to one thread, and collects its contributions to the top of the tree in a vector of its own.
"""

import numpy as np

cimport cython
from common cimport index
from parallel cimport Crew, crew_of, run
from tiles cimport substitute


@cython.final
cdef class Solver:
    cdef object team
    cdef Crew* crew
    cdef const index[::1] row_starts, rows, widths, offsets, nodes, group_starts, order
    cdef const double[::1] signs, values
    cdef double[:, :, ::1] passed
    cdef double[:, ::1] vectors, solution, scratch

    def __init__(self, tree, storage, order, team):
        self.team, self.crew, self.order = team, crew_of(team), order
        self.row_starts, self.rows, self.widths, self.signs = tree.row_starts, tree.rows, tree.widths, tree.signs
        self.nodes, self.group_starts = tree.nodes, tree.group_starts
        self.offsets, self.values = storage.offsets, storage.panels
        self.passed = np.zeros((len(tree.group_starts) - 1, 2, len(order)))
        self.solution = np.empty((2, len(order)))
        self.scratch = np.empty((self.crew.threads, 2 * np.max(np.diff(tree.row_starts), initial=0) + 16))

    cdef void forward(self, index group, index thread) noexcept nogil:
        """D L^-1 x. The last group is the top, which collects from all. What is collected is cleared."""
        cdef index k, i, vector, node, height, width, other, count = self.vectors.shape[0]
        cdef index first_source = 0 if group == self.passed.shape[0] - 1 else group
        cdef const index* rows
        cdef double* work = &self.scratch[thread, 0]
        cdef double* own
        for k in range(self.group_starts[group], self.group_starts[group + 1]):
            node = self.nodes[k]
            height, width = self.row_starts[node + 1] - self.row_starts[node], self.widths[node]
            rows = &self.rows[self.row_starts[node]]
            for vector in range(count):
                own = work + vector * height
                for i in range(width):
                    own[i] = self.vectors[vector, self.order[rows[i]]]
                for other in range(first_source, group + 1):
                    for i in range(width):
                        own[i] += self.passed[other, vector, rows[i]]
                        self.passed[other, vector, rows[i]] = 0
                for i in range(width, height):
                    own[i] = self.passed[group, vector, rows[i]]
            substitute(&self.values[self.offsets[node]], height, width, work, count, False)
            for vector in range(count):
                own = work + vector * height
                for i in range(width):
                    self.solution[vector, rows[i]] = own[i] * self.signs[rows[i]]
                for i in range(width, height):
                    self.passed[group, vector, rows[i]] = own[i]

    cdef void backward(self, index group, index thread) noexcept nogil:
        cdef index k, i, vector, node, height, count = self.vectors.shape[0]
        cdef const index* rows
        cdef double* work = &self.scratch[thread, 0]
        for k in range(self.group_starts[group + 1] - 1, self.group_starts[group] - 1, -1):
            node = self.nodes[k]
            height, rows = self.row_starts[node + 1] - self.row_starts[node], &self.rows[self.row_starts[node]]
            for vector in range(count):
                for i in range(height):
                    work[i + vector * height] = self.solution[vector, rows[i]]
            substitute(&self.values[self.offsets[node]], height, self.widths[node], work, count, True)
            for vector in range(count):
                for i in range(self.widths[node]):
                    self.solution[vector, rows[i]] = work[i + vector * height]
                    self.vectors[vector, self.order[rows[i]]] = work[i + vector * height]

    def solve(self, vectors):
        cdef index top = self.passed.shape[0] - 1
        self.vectors = vectors
        with nogil:
            run(self.crew, forward_group, <void*> self, top)
            self.forward(top, 0)
            self.backward(top, 0)
            run(self.crew, backward_group, <void*> self, top)


cdef void forward_group(void* solver, index group, index thread) noexcept nogil:
    (<Solver> solver).forward(group, thread)


cdef void backward_group(void* solver, index group, index thread) noexcept nogil:
    (<Solver> solver).backward(group, thread)
