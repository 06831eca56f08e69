"""A nonchordal embedding with cliques of bounded size, by mini-bucket elimination (Dechter and Rish, 2003).

In: sets of at most `cap` vertices, each sorted, with the vertices numbered in elimination order.
Out: cliques of at most `cap` vertices, such that each set lies in one.

Eliminating a vertex joins all the sets that start with it, as symbolic Cholesky does. Where their union
would pass the cap they are packed into several cliques, and the edges between those are left out.
"""

import numpy as np

cimport cython
from common cimport IndexList, append, index
from libc.stdlib cimport free


@cython.final
cdef class Buckets:
    cdef index cap
    cdef index[::1] newest, union
    cdef IndexList pool  # the members of every set
    cdef IndexList sets  # per set: start in the pool, size, next in its bucket, whether a clique holds it
    cdef IndexList packed  # per clique being formed: size, size of its largest held set, then `cap` members
    cdef IndexList members, ends

    def __dealloc__(self):
        free(self.pool.items)
        free(self.sets.items)
        free(self.packed.items)
        free(self.members.items)
        free(self.ends.items)

    cdef int add_set(self, const index* members, index size, bint held) except -1 nogil:
        cdef index k
        append(&self.sets, self.pool.size)
        append(&self.sets, size)
        append(&self.sets, self.newest[members[0]])
        append(&self.sets, held)
        self.newest[members[0]] = self.sets.size - 4
        for k in range(size):
            append(&self.pool, members[k])
        return 0

    cdef index unite(self, const index* clique, const index* item) except -1 nogil:
        """Leave the sorted union in `union`, and return its size."""
        cdef const index* left = clique + 2
        cdef const index* right = self.pool.items + item[0]
        cdef index a = 0, b = 0, size = 0
        while a < clique[0] or b < item[1]:
            if b == item[1] or (a < clique[0] and left[a] < right[b]):
                self.union[size] = left[a]
                a += 1
            else:
                a += a < clique[0] and left[a] == right[b]
                self.union[size] = right[b]
                b += 1
            size += 1
        return size

    cdef int pack(self, const index* item) except -1 nogil:
        """Put a set into the clique that it enlarges least."""
        cdef index k, size, at = 0, best = self.packed.size, least = self.cap + 1
        cdef index* clique
        while at < self.packed.size and least:
            size = self.unite(self.packed.items + at, item)
            if size <= self.cap and size - self.packed.items[at] < least:
                best, least = at, size - self.packed.items[at]
            at += self.cap + 2
        while self.packed.size < best + self.cap + 2:
            append(&self.packed, 0)
        clique = self.packed.items + best
        clique[0] = self.unite(clique, item)
        clique[1] = max(clique[1], item[1] * item[3])
        for k in range(clique[0]):
            clique[2 + k] = self.union[k]
        return 0

    cdef int eliminate(self, index v) except -1 nogil:
        cdef index k, at, size, smaller = self.cap
        cdef index* clique
        self.packed.size = 0
        while smaller:  # largest sets first
            size, smaller, at = smaller, 0, self.newest[v]
            while at >= 0:
                if self.sets.items[at + 1] == size:
                    self.pack(self.sets.items + at)
                elif self.sets.items[at + 1] < size:
                    smaller = max(smaller, self.sets.items[at + 1])
                at = self.sets.items[at + 2]
        for at in range(self.packed.size // (self.cap + 2)):
            clique = self.packed.items + at * (self.cap + 2)
            if clique[0] > clique[1]:
                for k in range(clique[0]):
                    append(&self.members, clique[2 + k])
                append(&self.ends, self.members.size)
            if clique[0] > 2:
                self.add_set(clique + 3, clique[0] - 1, True)
        return 0


def embed(index n, const index[::1] starts, const index[::1] members, index cap):
    cdef Buckets buckets = Buckets()
    cdef index k
    buckets.cap = cap
    buckets.newest = np.full(n, -1, np.int64)
    buckets.union = np.empty(2 * cap, np.int64)
    with nogil:
        append(&buckets.ends, 0)
        for k in range(starts.shape[0] - 1):
            buckets.add_set(&members[starts[k]], starts[k + 1] - starts[k], False)
        for k in range(n):
            buckets.eliminate(k)
    new_starts = np.array(<index[:buckets.ends.size]> buckets.ends.items)
    if buckets.members.size == 0:
        return new_starts, np.empty(0, np.int64)
    return new_starts, np.array(<index[:buckets.members.size]> buckets.members.items)
