"""Splitting the program's data over the cliques: each entry goes to one block.

In: compressed columns whose semidefinite entries are named by two vertices (-1 in the other cones).
Out: real compressed columns in the rows of the converted program. Cost: a binary search per entry.
"""

import numpy as np

from common cimport index, lower_bound


def locate(
    const index[::1] rows,
    const index[::1] first,
    const index[::1] second,
    const index[::1] position,
    const index[::1] supernode_of,
    const index[::1] starts,
    const index[::1] members,
    const index[::1] offsets,
):
    """Each entry's row and mirrored row in the topmost clique that holds it, or -1 if none does."""
    cdef index[::1] direct = np.empty(rows.shape[0], np.int64)
    cdef index[::1] mirrored = np.empty(rows.shape[0], np.int64)
    cdef index k, clique, start, order, u, v, low, high
    with nogil:
        for k in range(rows.shape[0]):
            if first[k] < 0:
                direct[k] = mirrored[k] = rows[k]
                continue
            u, v = position[first[k]], position[second[k]]
            clique = min(supernode_of[first[k]], supernode_of[second[k]])
            start = starts[clique]
            order = starts[clique + 1] - start
            # A supernode is a run of positions at the front of its clique.
            low = min(u, v) - members[start]
            high = lower_bound(&members[start], low, order, max(u, v))
            if high == order or members[start + high] != max(u, v):
                direct[k] = mirrored[k] = -1
                continue
            if u < v:
                low, high = high, low
            direct[k] = offsets[clique] + high + low * order
            mirrored[k] = offsets[clique] + low + high * order
    return np.asarray(direct), np.asarray(mirrored)


def split(
    const index[::1] columns,
    const index[::1] direct,
    const index[::1] mirrored,
    const double[:] real,
    const double[:] imaginary,
    const index[:, ::1] consistency,
):
    """Real parts go below the diagonal and imaginary parts above. Consistency columns come last."""
    cdef index count = columns.shape[0] - 1, extra = consistency.shape[0]
    cdef index capacity = 2 * (columns[count] - columns[0] + extra)
    cdef index[::1] pointers = np.zeros(count + extra + 1, np.int64)
    cdef index[::1] rows = np.empty(capacity, np.int64)
    cdef double[::1] values = np.empty(capacity)
    cdef index j, k, total = 0
    with nogil:
        for j in range(count):
            for k in range(columns[j], columns[j + 1]):
                if real[k] != 0:
                    rows[total] = min(direct[k], mirrored[k])
                    values[total] = real[k]
                    total += 1
                if imaginary[k] != 0:
                    rows[total] = max(direct[k], mirrored[k])
                    # An entry that the reordering moves above the diagonal is stored as its conjugate.
                    values[total] = imaginary[k] if direct[k] < mirrored[k] else -imaginary[k]
                    total += 1
            pointers[j + 1] = total
        for j in range(extra):
            rows[total], rows[total + 1] = consistency[j, 0], consistency[j, 1]
            values[total], values[total + 1] = 1.0, -1.0
            total += 2
            pointers[count + j + 1] = total
    return np.asarray(values)[:total], np.asarray(rows)[:total], np.asarray(pointers)
