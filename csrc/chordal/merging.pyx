"""Rules that merge a clique into its parent.

In: a forest numbered children first, with the sizes of its supernodes and separators.
Out: a flag for each clique that joins its parent. Merging changes no other separator. Cost: linear.
"""

import numpy as np

from common cimport index

# In entries of an update matrix: what a stored zero costs, and what a front costs however small it is.
cdef index ZERO_COST = 12, FRONT_COST = 200


def by_thresholds(
    const index[::1] parent, const index[::1] supernodes, const index[::1] separators, index t_size, index t_fill
):
    """The greedy rule of Andersen, Hansson and Vandenberghe: little fill, or two small supernodes."""
    cdef index[::1] size = np.array(supernodes)
    cdef unsigned char[::1] merged = np.zeros(parent.shape[0], np.uint8)
    cdef index k, above, fill
    with nogil:
        for k in range(parent.shape[0]):
            above = parent[k]
            if above < 0:
                continue
            fill = (size[above] + separators[above] - separators[k]) * size[k]
            if fill <= t_fill or max(size[k], size[above]) <= t_size:
                merged[k] = True
                size[above] += size[k]
    return np.asarray(merged)


def for_factorization(const index[::1] parent, const index[::1] supernodes, const index[::1] separators):
    """Merge where the zeros that the factor gains cost less than passing an update matrix to the parent."""
    cdef index[::1] size = np.array(supernodes)
    cdef unsigned char[::1] merged = np.zeros(parent.shape[0], np.uint8)
    cdef index k, above, zeros
    with nogil:
        for k in range(parent.shape[0]):
            above = parent[k]
            if above < 0:
                continue
            zeros = (size[above] + separators[above] - separators[k]) * size[k]
            if ZERO_COST * zeros <= separators[k] * separators[k] + FRONT_COST:
                merged[k] = True
                size[above] += size[k]
    return np.asarray(merged)


def survivors(const index[::1] parent, const unsigned char[::1] merged):
    """The new number of the clique that each old one ends up in."""
    cdef index[::1] target = np.empty(parent.shape[0], np.int64)
    cdef index k, number = 0
    with nogil:
        for k in range(parent.shape[0]):
            number += not merged[k]
        for k in range(parent.shape[0] - 1, -1, -1):
            if merged[k]:
                target[k] = target[parent[k]]
            else:
                number -= 1
                target[k] = number
    return np.asarray(target)
