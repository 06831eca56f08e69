"""Elimination tree (Liu, 1986), postorder, and column counts (Gilbert, Ng and Peyton, 1994).

In: adjacency lists and an elimination order. Out: arrays indexed by vertex. Cost: almost linear in the edges.
"""

import numpy as np

from common cimport index


def tree(const index[::1] pointers, const index[::1] neighbours, const index[::1] order):
    """Each vertex's parent, or -1."""
    cdef index n = order.shape[0]
    cdef index[::1] parent = np.full(n, -1, np.int64)
    cdef index[::1] ancestor = np.full(n, -1, np.int64)  # -1 until eliminated, itself at a root
    cdef index step, k, v, u, above
    with nogil:
        for step in range(n):
            v = order[step]
            ancestor[v] = v
            for k in range(pointers[v], pointers[v + 1]):
                u = neighbours[k]
                while ancestor[u] >= 0 and ancestor[u] != v:
                    above = ancestor[u]
                    ancestor[u] = v
                    if above == u:
                        parent[u] = v
                    u = above
    return np.asarray(parent)


def postorder(const index[::1] parent, const index[::1] order):
    """Rearrange an order with children before parents so that subtrees are runs. Siblings keep their order."""
    cdef index n = order.shape[0]
    cdef index[::1] size = np.ones(n, np.int64)
    cdef index[::1] end = np.empty(n, np.int64)
    cdef index[::1] result = np.empty(n, np.int64)
    cdef index step, v, roots_end = n
    with nogil:
        for step in range(n):
            v = order[step]
            if parent[v] >= 0:
                size[parent[v]] += size[v]
        for step in range(n - 1, -1, -1):
            v = order[step]
            if parent[v] >= 0:
                end[v] = end[parent[v]] - 1
                end[parent[v]] -= size[v]
            else:
                end[v] = roots_end - 1
                roots_end -= size[v]
            result[end[v]] = v
    return np.asarray(result)


def column_counts(
    const index[::1] pointers,
    const index[::1] neighbours,
    const index[::1] weights,
    const index[::1] parent,
    const index[::1] post,
):
    """The weight of each column of the Cholesky factor, with its diagonal.

    Row u of the factor is a subtree. Its weight is added at each of its nodes met in postorder, and taken
    off where that node's path joins the last one's and above u. Sums over subtrees then give the counts.
    """
    cdef index n = post.shape[0]
    cdef index[::1] counts = np.zeros(n, np.int64)
    cdef index[::1] last_met = np.full(n, -1, np.int64)
    cdef index[::1] ancestor = np.arange(n, dtype=np.int64)
    cdef unsigned char[::1] done = np.zeros(n, np.uint8)
    cdef index step, k, v, u, join
    with nogil:
        for step in range(n):
            v = post[step]
            if last_met[v] < 0:
                counts[v] += weights[v]
            for k in range(pointers[v], pointers[v + 1]):
                u = neighbours[k]
                if done[u]:
                    continue
                counts[v] += weights[u]
                join = last_met[u]
                last_met[u] = v
                if join >= 0:
                    while ancestor[join] != join:
                        ancestor[join] = ancestor[ancestor[join]]
                        join = ancestor[join]
                    counts[join] -= weights[u]
            done[v] = True
            if parent[v] >= 0:
                ancestor[v] = parent[v]
                counts[parent[v]] += counts[v] - weights[v]
    return np.asarray(counts)
