"""The maximal cliques of any graph (Bron and Kerbosch, 1973, with Tomita's pivot).

In: sorted adjacency lists, an order with low degrees first, and a budget of steps.
Out: the cliques in compressed rows, or None once the budget is spent: there can be exponentially many.
"""

import numpy as np

cimport cython
from common cimport IndexList, append, index, lower_bound
from libc.stdlib cimport free


@cython.final
cdef class Search:
    cdef const index[::1] pointers, neighbours
    cdef IndexList clique, sets, members, ends
    cdef index budget

    def __dealloc__(self):
        free(self.clique.items)
        free(self.sets.items)
        free(self.members.items)
        free(self.ends.items)

    cdef inline bint adjacent(self, index u, index v) except -1 nogil:
        cdef index at = lower_bound(&self.neighbours[0], self.pointers[u], self.pointers[u + 1], v)
        self.budget -= 1
        return at < self.pointers[u + 1] and self.neighbours[at] == v

    cdef index choose_pivot(self, index start, index split, index end) except -1 nogil:
        cdef index k, other, covered, best = -1, pivot = 0
        for k in range(start, end):
            covered = 0
            for other in range(split, end):
                covered += self.adjacent(self.sets.items[k], self.sets.items[other])
            if covered > best:
                best, pivot = covered, self.sets.items[k]
            if best >= end - split - 1:
                break
        return pivot

    cdef int extend(self, index start, index split) except -1 nogil:
        """sets[start:split] were tried already; the rest are the candidates to join the clique."""
        cdef index k, other, v, pivot, new_split, end = self.sets.size
        if start == end:
            for k in range(self.clique.size):
                append(&self.members, self.clique.items[k])
            self.budget -= 10 * self.clique.size
            return append(&self.ends, self.members.size)
        if split == end:
            return 0
        pivot = self.choose_pivot(start, split, end)
        for k in range(split, end):
            v = self.sets.items[k]
            if self.budget < 0 or self.adjacent(pivot, v):
                continue
            new_split = end
            for other in range(start, end):
                if self.adjacent(v, self.sets.items[other]):
                    append(&self.sets, self.sets.items[other])
                    new_split += other < split
            append(&self.clique, v)
            self.extend(end, new_split)
            self.clique.size -= 1
            self.sets.size = end
            self.sets.items[k] = self.sets.items[split]
            self.sets.items[split] = v
            split += 1
        return 0


def find(const index[::1] pointers, const index[::1] neighbours, const index[::1] order, index budget):
    cdef Search search = Search()
    cdef unsigned char[::1] tried = np.zeros(order.shape[0], np.uint8)
    cdef index step, v, k, split
    search.pointers, search.neighbours, search.budget = pointers, neighbours, budget
    with nogil:
        append(&search.ends, 0)
        for step in range(order.shape[0]):
            v = order[step]
            search.sets.size = search.clique.size = 0
            append(&search.clique, v)
            for k in range(pointers[v], pointers[v + 1]):
                if tried[neighbours[k]]:
                    append(&search.sets, neighbours[k])
            split = search.sets.size
            for k in range(pointers[v], pointers[v + 1]):
                if not tried[neighbours[k]]:
                    append(&search.sets, neighbours[k])
            search.extend(0, split)
            tried[v] = True
            if search.budget < 0:
                break
    if search.budget < 0:
        return None
    starts = np.array(<index[:search.ends.size]> search.ends.items)
    if search.members.size == 0:
        return starts, np.empty(0, np.int64)
    return starts, np.array(<index[:search.members.size]> search.members.items)
