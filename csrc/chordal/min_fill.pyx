"""Minimum fill ordering: always eliminate the vertex whose neighbours lack the fewest edges.

In: adjacency lists, vertex weights, and a budget of list items to visit.
Out: the vertices in elimination order, or None once the budget is spent.
Cost: about one degree per edge of the filled graph, as the fill counts are updated edge by edge.
"""

import numpy as np

cimport cython
from common cimport IndexList, append, index
from libc.stdlib cimport calloc, free


@cython.final
cdef class EliminationGraph:
    cdef IndexList* adjacent
    cdef const index[::1] weights
    cdef index[::1] fill, degree, seen, heap, place, queued_fill, queued_degree
    cdef index n, queued, stamp, work

    def __cinit__(self, const index[::1] weights):
        self.weights = weights
        self.adjacent = <IndexList*> calloc(weights.shape[0] + 1, sizeof(IndexList))
        if self.adjacent == NULL:
            raise MemoryError()
        self.n = weights.shape[0]
        self.fill, self.degree, self.seen, self.heap = np.zeros((4, self.n), np.int64)
        self.place, self.queued_fill, self.queued_degree = np.zeros((3, self.n), np.int64)

    def __dealloc__(self):
        cdef index v
        for v in range(self.n):
            free(self.adjacent[v].items)
        free(self.adjacent)

    cdef inline bint precedes(self, index u, index v) except -1 nogil:
        if self.queued_fill[u] != self.queued_fill[v]:
            return self.queued_fill[u] < self.queued_fill[v]
        if self.queued_degree[u] != self.queued_degree[v]:
            return self.queued_degree[u] < self.queued_degree[v]
        return u < v

    cdef int requeue(self, index v) except -1 nogil:
        """Move v to the place in the heap that its present fill and degree call for."""
        cdef index child, at = self.place[v]
        self.queued_fill[v] = self.fill[v]
        self.queued_degree[v] = self.degree[v]
        while at > 0 and self.precedes(v, self.heap[(at - 1) // 2]):
            self.heap[at] = self.heap[(at - 1) // 2]
            self.place[self.heap[at]] = at
            at = (at - 1) // 2
        while 2 * at + 1 < self.queued:
            child = 2 * at + 1
            if child + 1 < self.queued and self.precedes(self.heap[child + 1], self.heap[child]):
                child += 1
            if not self.precedes(self.heap[child], v):
                break
            self.heap[at] = self.heap[child]
            self.place[self.heap[at]] = at
            at = child
        self.heap[at] = v
        self.place[v] = at
        return 0

    cdef index pop(self) except -1 nogil:
        cdef index best = self.heap[0]
        self.queued -= 1
        self.place[best] = -1
        if self.queued:
            self.place[self.heap[self.queued]] = 0
            self.requeue(self.heap[self.queued])
        return best

    cdef int mark_neighbours(self, index v) except -1 nogil:
        cdef index k
        self.stamp += 1
        self.work += self.adjacent[v].size
        for k in range(self.adjacent[v].size):
            self.seen[self.adjacent[v].items[k]] = self.stamp
        return 0

    cdef int connect(self, index marked, index v) except -1 nogil:
        """Add an edge between v and the vertex whose neighbours are marked."""
        cdef index k, other, shared = 0
        self.work += self.adjacent[v].size
        for k in range(self.adjacent[v].size):
            other = self.adjacent[v].items[k]
            if self.seen[other] == self.stamp:
                shared += self.weights[other]
                self.fill[other] -= self.weights[marked] * self.weights[v]
        self.fill[marked] += self.weights[v] * (self.degree[marked] - shared)
        self.fill[v] += self.weights[marked] * (self.degree[v] - shared)
        self.degree[marked] += self.weights[v]
        self.degree[v] += self.weights[marked]
        self.seen[v] = self.stamp
        append(&self.adjacent[marked], v)
        return append(&self.adjacent[v], marked)

    cdef int disconnect(self, index v, index gone) except -1 nogil:
        """Drop from v's neighbours one whose own neighbours form a clique."""
        cdef IndexList* around = &self.adjacent[v]
        cdef index k = 0
        while around.items[k] != gone:
            k += 1
        self.work += k
        around.size -= 1
        around.items[k] = around.items[around.size]
        self.degree[v] -= self.weights[gone]
        self.fill[v] -= self.weights[gone] * (self.degree[v] - self.degree[gone] + self.weights[v])
        return 0

    cdef int eliminate(self, index v) except -1 nogil:
        cdef IndexList* around = &self.adjacent[v]
        cdef index a, b, other
        cdef bint fills = self.fill[v] > 0
        for a in range(around.size):
            if self.fill[v] == 0:
                break
            self.mark_neighbours(around.items[a])
            for b in range(a + 1, around.size):
                if self.seen[around.items[b]] != self.stamp:
                    self.connect(around.items[a], around.items[b])
        for a in range(around.size):
            self.disconnect(around.items[a], v)
            self.requeue(around.items[a])
        for a in range(around.size if fills else 0):
            for b in range(self.adjacent[around.items[a]].size):
                other = self.adjacent[around.items[a]].items[b]
                if self.fill[other] != self.queued_fill[other]:
                    self.requeue(other)
        return 0


def order(
    const index[::1] pointers, const index[::1] neighbours, const index[::1] weights, index dense, index budget
):
    """Vertices with more than `dense` neighbours come last."""
    cdef EliminationGraph graph = EliminationGraph(weights)
    cdef index[::1] result = np.empty(graph.n, np.int64)
    cdef index v, u, k, last = graph.n
    with nogil:
        for v in range(graph.n):
            if pointers[v + 1] - pointers[v] > dense:
                last -= 1
                result[last] = v
                continue
            graph.stamp += 1
            for k in range(pointers[v], pointers[v + 1]):
                u = neighbours[k]
                if u < v and pointers[u + 1] - pointers[u] <= dense and graph.work <= budget:
                    graph.connect(v, u)
        for v in range(graph.n):
            if pointers[v + 1] - pointers[v] <= dense:
                graph.place[v] = graph.queued
                graph.queued += 1
                graph.requeue(v)
        for k in range(last):
            if graph.work > budget:
                break
            result[k] = graph.pop()
            graph.eliminate(result[k])
    return np.asarray(result) if graph.work <= budget else None
