"""Supernodal symbolic Cholesky factorization: the members of every clique.

In: adjacency lists, an elimination order, and supernodes numbered children first.
Out: an equivalent order in which each supernode is a run, and each clique as sorted positions in it.
Cost: linear in the edges plus the output.
"""

import numpy as np

from common cimport index


def cliques(
    const index[::1] pointers,
    const index[::1] neighbours,
    const index[::1] order,
    const index[::1] supernode_of,
    const index[::1] parent,
):
    cdef index n = order.shape[0], count = parent.shape[0]
    cdef index[::1] new_order = np.empty(n, np.int64)
    cdef index[::1] cursor = np.zeros(count + 1, np.int64)
    cdef index[::1] starts = np.zeros(count + 1, np.int64)
    cdef index[::1] last_row = np.empty(count, np.int64)
    cdef index[::1] members = np.empty(0, np.int64)
    cdef index k, v, position, clique, home
    cdef bint writing
    with nogil:
        for v in range(n):
            cursor[supernode_of[v] + 1] += 1
        for k in range(count):
            cursor[k + 1] += cursor[k]
        for k in range(n):
            home = supernode_of[order[k]]
            new_order[cursor[home]] = order[k]
            cursor[home] += 1
    for writing in (False, True):
        if writing:
            starts = np.concatenate([np.zeros(1, np.int64), np.cumsum(cursor[:count])])
            members = np.empty(starts[count], np.int64)
        with nogil:
            cursor[:] = starts
            last_row[:] = -1
            # A vertex lies in the cliques on the paths from its earlier neighbours' supernodes to its own.
            for position in range(n):
                v = new_order[position]
                home = supernode_of[v]
                if writing:
                    members[cursor[home]] = position
                cursor[home] += 1
                for k in range(pointers[v], pointers[v + 1]):
                    clique = supernode_of[neighbours[k]]
                    while clique < home and last_row[clique] != position:
                        last_row[clique] = position
                        if writing:
                            members[cursor[clique]] = position
                        cursor[clique] += 1
                        clique = parent[clique]
    return np.asarray(new_order), np.asarray(starts), np.asarray(members)
