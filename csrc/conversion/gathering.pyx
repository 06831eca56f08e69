"""Moves a constraint's entries among their copies, so that each clique holds whole terms of it.

A power or a current is a small difference of large entries. Where those lie in different cliques, each part is large
and the Schur matrix cancels as it is factored. The constraint also fills it along the path between the cliques.

- With `whole`, a constraint whose entries all fit into one clique goes there.
- Otherwise each diagonal entry is shared among the cliques of the other entries in its row, so that each part nearly
  vanishes at the matrix of all ones if the whole does. Every coupling ties diagonals, so this changes no optimum.

In: compressed columns, with each entry's vertices, original block, and rows in the clique that owns it.
Out: the same for the moved entries, of which several may share a row. Cost: a few binary searches per entry.
"""

import numpy as np

cimport cython
from common cimport index, lower_bound
from libc.math cimport fabs

cdef double MOST_SHARED = 100  # times the entry itself, which loses that many roundings


@cython.final
cdef class Gatherer:
    cdef const index[::1] first, second, direct, mirrored, cliques, offsets, starts, vertices
    cdef const double[:] real, imaginary
    cdef index[::1] new_direct, new_mirrored, diagonal_entry, home, place
    cdef double[::1] new_real, new_imaginary, largest, asked, given
    cdef index total

    def __init__(self, entries, located, cliques, offsets):
        self.first, self.second = entries.first, entries.second
        self.real, self.imaginary = entries.values.real, entries.values.imag
        self.direct, self.mirrored, self.cliques = located.direct, located.mirrored, located.cliques
        self.offsets, self.starts, self.vertices = offsets, cliques.starts, cliques.vertices
        n, count = np.max(cliques.vertices, initial=0) + 1, 3 * len(entries.first)
        self.new_direct, self.new_mirrored = np.empty((2, count), np.int64)
        self.new_real, self.new_imaginary = np.empty((2, count))
        self.diagonal_entry, self.home, self.place = np.full((3, n), -1, np.int64)
        self.largest, self.asked, self.given = np.zeros((3, n))

    cdef inline int emit(self, index direct, index mirrored, double real, double imaginary) except -1 nogil:
        self.new_direct[self.total], self.new_mirrored[self.total] = direct, mirrored
        self.new_real[self.total], self.new_imaginary[self.total] = real, imaginary
        self.total += 1
        return 0

    cdef bint keep_whole(self, index low, index high) except -1 nogil:
        """Only the lowest of the owners can hold them all."""
        cdef index k, order, start, i, j, clique = self.cliques[low]
        cdef bint fits = True
        for k in range(low, high):
            clique = min(clique, self.cliques[k])
        start, order = self.starts[clique], self.starts[clique + 1] - self.starts[clique]
        for k in range(order):
            self.place[self.vertices[start + k]] = k
        for k in range(low, high):
            fits &= self.place[self.first[k]] >= 0 and self.place[self.second[k]] >= 0
        for k in range(low, high if fits else low):
            i, j = self.place[self.first[k]], self.place[self.second[k]]
            self.emit(self.offsets[clique] + i + j * order, self.offsets[clique] + j + i * order, self.real[k],
                      self.imaginary[k])
        for k in range(order):
            self.place[self.vertices[start + k]] = -1
        return fits

    cdef inline index diagonal_row(self, index k, bint of_first) except -1 nogil:
        """Of one of an entry's two vertices, in the clique that owns the entry."""
        cdef index clique = self.cliques[k], order = self.starts[clique + 1] - self.starts[clique]
        cdef index at = (self.mirrored[k] if of_first else self.direct[k]) - self.offsets[clique]
        return self.offsets[clique] + at // order * (order + 1)

    cdef inline double share_of(self, index k) except? -1 nogil:
        cdef bint both = self.diagonal_entry[self.first[k]] >= 0 and self.diagonal_entry[self.second[k]] >= 0
        return -self.real[k] * (1 if both else 2)

    cdef int share_diagonals(self, index low, index high) except -1 nogil:
        cdef index k, end, vertex, row
        cdef double size
        for k in range(low, high):
            if self.first[k] == self.second[k]:
                vertex = self.first[k]
                self.diagonal_entry[vertex], self.home[vertex] = k, self.direct[k]
                self.largest[vertex] = self.asked[vertex] = self.given[vertex] = 0
        for k in range(low, high):
            for end in range(2 if self.first[k] != self.second[k] else 0):
                vertex, size = self.first[k] if end else self.second[k], fabs(self.real[k]) + fabs(self.imaginary[k])
                self.asked[vertex] += fabs(self.share_of(k))
                if size > self.largest[vertex]:
                    self.largest[vertex], self.home[vertex] = size, self.diagonal_row(k, end)
        for k in range(low, high):
            if self.first[k] == self.second[k]:
                continue
            self.emit(self.direct[k], self.mirrored[k], self.real[k], self.imaginary[k])
            for end in range(2):
                vertex, row = self.first[k] if end else self.second[k], self.diagonal_row(k, end)
                if (
                    self.diagonal_entry[vertex] >= 0 and row != self.home[vertex]
                    and self.asked[vertex] <= MOST_SHARED * fabs(self.real[self.diagonal_entry[vertex]])
                ):
                    self.emit(row, row, self.share_of(k), 0)
                    self.given[vertex] += self.share_of(k)
        for k in range(low, high):
            if self.first[k] == self.second[k]:
                vertex = self.first[k]
                self.emit(self.home[vertex], self.home[vertex], self.real[k] - self.given[vertex], 0)
                self.diagonal_entry[vertex] = -1
        return 0


def gather(entries, located, cliques, offsets, const index[::1] vertex_starts, bint whole):
    """Returns the new column starts, rows, mirrored rows, real parts and imaginary parts."""
    cdef Gatherer gatherer = Gatherer(entries, located, cliques, offsets)
    cdef const index[::1] columns = entries.columns
    cdef index[::1] pointers = np.zeros(columns.shape[0], np.int64)
    cdef index j, low, high, end
    with nogil:
        for j in range(columns.shape[0] - 1):
            low = columns[j]
            while low < columns[j + 1]:
                high = low + 1
                if gatherer.first[low] >= 0:
                    end = vertex_starts[
                        lower_bound(&vertex_starts[0], 0, vertex_starts.shape[0], gatherer.first[low] + 1)
                    ]
                    while high < columns[j + 1] and gatherer.first[high] < end:
                        high += 1
                if high == low + 1:
                    gatherer.emit(gatherer.direct[low], gatherer.mirrored[low], gatherer.real[low],
                                  gatherer.imaginary[low])
                elif not (whole and gatherer.keep_whole(low, high)):
                    gatherer.share_diagonals(low, high)
                low = high
            pointers[j + 1] = gatherer.total
    parts = [gatherer.new_direct, gatherer.new_mirrored, gatherer.new_real, gatherer.new_imaginary]
    return [np.asarray(pointers)] + [np.asarray(part)[: gatherer.total] for part in parts]
