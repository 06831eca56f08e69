"""The consistency constraints between each clique and its parent.

In: a clique tree, where its blocks start, and a coupling.
Out: per constraint, the row in the child and the row in the parent that must be equal; and where each
clique's constraints start. Cost: the sum of the separators' squared sizes.

A block of order p at offset o holds the real part of entry (i, j), i >= j, in row o + i + j p, and the
imaginary part in the mirrored row. A separator's constraints run down its lower triangle, column by column,
each real part before its imaginary part.
"""

import numpy as np

from common cimport index, lower_bound


def places_in_parent(const index[::1] starts, const index[::1] members, const index[::1] parent,
                     const index[::1] separators):
    """For each member of a separator, its index in the parent clique; -1 for members of supernodes."""
    cdef index[::1] places = np.full(members.shape[0], -1, np.int64)
    cdef index clique, above, k, at
    with nogil:
        for clique in range(parent.shape[0]):
            above = parent[clique]
            if above < 0:
                continue
            at = starts[above]
            for k in range(starts[clique + 1] - separators[clique], starts[clique + 1]):
                at = lower_bound(&members[0], at, starts[above + 1], members[k])
                places[k] = at - starts[above]
    return np.asarray(places)


def constraints(
    const index[::1] starts,
    const index[::1] vertices,
    const index[::1] places,
    const index[::1] parent,
    const index[::1] separators,
    const index[::1] offsets,
    const unsigned char[::1] hermitian,
    const index[::1] pointers,
    const index[::1] neighbours,
    index band,
    index arrow,
    bint sparse,
    bint dropped,
):
    """Keep a half-bandwidth `band`, the last `arrow` rows and, if `sparse`, the graph's edges.

    With `dropped`, return all the others instead.
    """
    cdef index count = parent.shape[0]
    cdef index[::1] firsts = np.zeros(count + 1, np.int64)
    cdef index[:, ::1] rows = np.empty((0, 2), np.int64)
    cdef index clique, above, size, order, parent_order, base, a, b, u, at, total
    cdef bint kept, writing
    for writing in (False, True):
        if writing:
            rows = np.empty((firsts[count], 2), np.int64)
        with nogil:
            total = 0
            for clique in range(count):
                size = separators[clique]
                above = max(parent[clique], 0)
                order = starts[clique + 1] - starts[clique]
                parent_order = starts[above + 1] - starts[above]
                base = starts[clique]
                for b in range(order - size, order):
                    u = vertices[base + b]
                    for a in range(b, order):
                        kept = a - b <= band or a >= order - arrow
                        if sparse and not kept:
                            at = lower_bound(&neighbours[0], pointers[u], pointers[u + 1], vertices[base + a])
                            kept = at < pointers[u + 1] and neighbours[at] == vertices[base + a]
                        if kept == dropped:
                            continue
                        if writing:
                            rows[total, 0] = offsets[clique] + a + b * order
                            rows[total, 1] = offsets[above] + places[base + a] + places[base + b] * parent_order
                        total += 1
                        if a == b or not hermitian[clique]:
                            continue
                        if writing:
                            rows[total, 0] = offsets[clique] + b + a * order
                            rows[total, 1] = offsets[above] + places[base + b] + places[base + a] * parent_order
                        total += 1
                firsts[clique + 1] = total
    return np.asarray(rows), np.asarray(firsts)
