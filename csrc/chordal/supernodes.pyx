"""Maximal supernodes and their tree (Pothen and Sun, 1990).

In: the elimination tree, its postorder and the column counts.
Out: each vertex's supernode; and per supernode, in postorder, its parent, weight and separator's weight.
Cost: linear.
"""

import numpy as np

from common cimport index


def partition(const index[::1] parent, const index[::1] post, const index[::1] counts, const index[::1] weights):
    cdef index n = post.shape[0]
    cdef index[::1] heir = np.full(n, -1, np.int64)  # the child whose supernode a vertex continues
    cdef index[::1] supernode_of = np.empty(n, np.int64)
    cdef index[::1] tree_parent = np.empty(n, np.int64)
    cdef index[::1] sizes = np.zeros(n, np.int64)
    cdef index[::1] separators = np.empty(n, np.int64)
    cdef index step, v, above, total = 0, number
    with nogil:
        for step in range(n):
            v = post[step]
            above = parent[v]
            if above >= 0 and heir[above] < 0 and counts[v] - weights[v] == counts[above]:
                heir[above] = v
            else:
                total += 1
        number = total
        for step in range(n - 1, -1, -1):
            v = post[step]
            above = parent[v]
            if above >= 0 and heir[above] == v:
                supernode_of[v] = supernode_of[above]
            else:
                number -= 1
                supernode_of[v] = number
                tree_parent[number] = supernode_of[above] if above >= 0 else -1
                separators[number] = counts[v] - weights[v]
            sizes[supernode_of[v]] += weights[v]
    return (
        np.asarray(supernode_of),
        np.asarray(tree_parent)[:total],
        np.asarray(sizes)[:total],
        np.asarray(separators)[:total],
    )
