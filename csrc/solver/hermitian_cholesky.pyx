"""Row-by-row Cholesky factorization of a sparse Hermitian matrix, for many shifts of its diagonal (Liu, 1986).

In: both triangles by columns, and an elimination order. Out: L by columns, with its rows under the matrix's own
numbers. Cost: that of sparse Cholesky without supernodes, which suits the thin factors of networks.
"""

import numpy as np

cimport cython
from common cimport index
from libc.math cimport sqrt


@cython.final
cdef class Cholesky:
    cdef const index[::1] pointers, rows, order
    cdef const double complex[::1] entries
    cdef index[::1] place, parent, marks, stack, ends
    cdef double complex[::1] row
    cdef readonly index[::1] starts, factor_rows
    cdef readonly double complex[::1] factor_entries

    def __init__(self, pointers, rows, entries, order):
        cdef index i, j, k, p, above, n = len(order)
        cdef index[::1] ancestor = np.full(n, -1, np.int64)
        self.pointers, self.rows, self.entries, self.order = pointers, rows, entries, order
        self.place, self.parent, self.marks = np.argsort(order), np.full(n, -1, np.int64), np.full(n, -1, np.int64)
        self.stack, self.ends, self.row = np.empty(n, np.int64), np.ones(n, np.int64), np.zeros(n, complex)
        with nogil:
            for k in range(n):
                for p in range(self.pointers[self.order[k]], self.pointers[self.order[k] + 1]):
                    i = self.place[self.rows[p]]
                    while 0 <= i < k:
                        above = ancestor[i]
                        ancestor[i] = k
                        if above < 0:
                            self.parent[i] = k
                        i = above
                for j in range(self.pattern(k), n):
                    self.ends[self.stack[j]] += 1
        self.starts = np.append(0, np.cumsum(self.ends))
        self.factor_rows, self.factor_entries = np.zeros(self.starts[n], np.int64), np.zeros(self.starts[n], complex)

    cdef index pattern(self, index k) noexcept nogil:
        """Puts the columns of row k of L at the end of `stack`, each before its parent. Returns where they start."""
        cdef index i, p, length, top = self.order.shape[0]
        self.marks[k] = k
        for p in range(self.pointers[self.order[k]], self.pointers[self.order[k] + 1]):
            i, length = self.place[self.rows[p]], 0
            while i < k and self.marks[i] != k:
                self.stack[length], self.marks[i] = i, k
                i, length = self.parent[i], length + 1
            while length:
                top, length = top - 1, length - 1
                self.stack[top] = self.stack[length]
        return top

    def factor(self, const double[::1] shift, const index[::1] component, index components):
        """Factor the matrix plus diag(shift). Returns for each connected component whether it is positive definite."""
        cdef index j, k, p, q, vertex, n = self.order.shape[0]
        cdef unsigned char[::1] works = np.ones(components, np.uint8)
        cdef double complex entry
        cdef double pivot
        with nogil:
            for k in range(n):
                vertex, self.ends[k] = self.order[k], self.starts[k] + 1
                if not works[component[vertex]]:
                    continue
                # `row` holds the conjugate of row k, which is the matrix's column.
                for p in range(self.pointers[vertex], self.pointers[vertex + 1]):
                    if self.place[self.rows[p]] <= k:
                        self.row[self.rows[p]] = self.row[self.rows[p]] + self.entries[p]
                pivot, self.row[vertex] = self.row[vertex].real + shift[vertex], 0
                for q in range(self.pattern(k), n):
                    j = self.stack[q]
                    entry = self.row[self.order[j]] * (1 / self.factor_entries[self.starts[j]].real)
                    self.row[self.order[j]] = 0
                    for p in range(self.starts[j] + 1, self.ends[j]):
                        self.row[self.factor_rows[p]] = self.row[self.factor_rows[p]] - self.factor_entries[p] * entry
                    pivot -= entry.real * entry.real + entry.imag * entry.imag
                    self.factor_rows[self.ends[j]], self.factor_entries[self.ends[j]] = vertex, entry.conjugate()
                    self.ends[j] += 1
                works[component[vertex]] = pivot > 0
                self.factor_rows[self.starts[k]], self.factor_entries[self.starts[k]] = vertex, sqrt(max(pivot, 0))
        return np.asarray(works).view(bool)
