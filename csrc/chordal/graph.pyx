"""Adjacency lists and connected components from a list of entries.

In: the two ends of each entry, in any order, with repeats. Loops and entries marked -1 are skipped.
Out: sorted neighbours without repeats, in compressed rows. Cost: linear.
"""

import numpy as np

from common cimport index


def adjacency(index n, const index[::1] first, const index[::1] second):
    cdef index[::1] start = np.zeros(n + 1, np.int64)
    cdef index[::1] end = np.empty(n, np.int64)
    cdef index[::1] unsorted = np.empty(2 * first.shape[0], np.int64)
    cdef index k, u, v, kept
    cdef bint is_sorted = True
    with nogil:
        for k in range(first.shape[0]):
            if first[k] != second[k]:
                start[first[k] + 1] += 1
                start[second[k] + 1] += 1
        for v in range(n):
            start[v + 1] += start[v]
            end[v] = start[v]
        for k in range(first.shape[0]):
            u, v = first[k], second[k]
            if u != v:
                is_sorted &= end[u] == start[u] or unsorted[end[u] - 1] < v
                is_sorted &= end[v] == start[v] or unsorted[end[v] - 1] < u
                unsorted[end[u]] = v
                unsorted[end[v]] = u
                end[u] += 1
                end[v] += 1
    if is_sorted:  # as it is for one triangle of a matrix in canonical form
        return np.asarray(start), np.asarray(unsorted)[:start[n]]
    cdef index[::1] seen = np.full(n, -1, np.int64)
    pointers_array = np.zeros(n + 1, np.int64)
    cdef index[::1] pointers = pointers_array
    with nogil:
        for v in range(n):
            kept = start[v]
            for k in range(start[v], end[v]):
                u = unsorted[k]
                unsorted[kept] = u
                kept += seen[u] != v
                seen[u] = v
            end[v] = kept
            pointers[v + 1] = pointers[v] + kept - start[v]
    neighbours_array = np.empty(pointers[n], np.int64)
    cdef index[::1] neighbours = neighbours_array
    cdef index[::1] cursor = pointers_array.copy()
    with nogil:
        # Transposing a symmetric pattern sorts it.
        for v in range(n):
            for k in range(start[v], end[v]):
                u = unsorted[k]
                neighbours[cursor[u]] = v
                cursor[u] += 1
    return pointers_array, neighbours_array


cdef inline index root_of(index* above, index v) noexcept nogil:
    while above[v] != v:
        above[v] = above[above[v]]
        v = above[v]
    return v


def components(index n, const index[::1] first, const index[::1] second):
    """Each vertex's component, numbered by their lowest vertices. By union and find, with path halving."""
    labels = np.arange(n + 1, dtype=np.int64)
    cdef index[::1] above = labels
    cdef index k, u, v, count = 0
    with nogil:
        for k in range(first.shape[0]):
            u, v = root_of(&above[0], first[k]), root_of(&above[0], second[k])
            above[max(u, v)] = min(u, v)
        for v in range(n):
            if above[v] == v:
                above[v], count = count, count + 1
            else:
                above[v] = above[above[v]]
    return labels[:n]
