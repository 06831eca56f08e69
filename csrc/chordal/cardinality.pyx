"""Maximum cardinality search (Tarjan and Yannakakis, 1984).

In: adjacency lists. Out: an elimination order that causes no fill in any chordal component. Cost: linear.
"""

import numpy as np

from common cimport index


def order(const index[::1] pointers, const index[::1] neighbours):
    cdef index n = pointers.shape[0] - 1
    cdef index[::1] result = np.empty(n, np.int64)
    cdef index[::1] visited_neighbours = np.zeros(n, np.int64)
    # One stack per count. A vertex is pushed again when its count rises, and stale entries are skipped.
    cdef index[::1] top = np.full(n + 1, -1, np.int64)
    cdef index[::1] below = np.empty(n + neighbours.shape[0], np.int64)
    cdef index[::1] vertex = np.empty(n + neighbours.shape[0], np.int64)
    cdef index v, u, k, pushed = n, left = n, highest = 0
    with nogil:
        for v in range(n):
            vertex[v] = v
            below[v] = v - 1
        top[0] = n - 1
        while left:
            if top[highest] < 0:
                highest -= 1
                continue
            v = vertex[top[highest]]
            top[highest] = below[top[highest]]
            if visited_neighbours[v] != highest:
                continue
            visited_neighbours[v] = -1
            left -= 1
            result[left] = v
            for k in range(pointers[v], pointers[v + 1]):
                u = neighbours[k]
                if visited_neighbours[u] >= 0:
                    visited_neighbours[u] += 1
                    vertex[pushed] = u
                    below[pushed] = top[visited_neighbours[u]]
                    top[visited_neighbours[u]] = pushed
                    pushed += 1
                    highest = max(highest, visited_neighbours[u])
    return np.asarray(result)
