"""The index type, a binary search and a growing list, shared by the kernels."""

from libc.stdint cimport int64_t
from libc.stdlib cimport realloc

ctypedef int64_t index


cdef inline index lower_bound(const index* values, index low, index high, index wanted) noexcept nogil:
    """The first place in the sorted values[low:high] that holds at least `wanted`."""
    cdef index middle
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


# Starts as all zeros. Its owner frees `items`.
cdef struct IndexList:
    index* items
    index size
    index capacity


cdef inline int append(IndexList* target, index value) except -1 nogil:
    cdef index* grown
    if target.size == target.capacity:
        grown = <index*> realloc(target.items, (2 * target.capacity + 8) * sizeof(index))
        if grown == NULL:
            raise MemoryError()
        target.items = grown
        target.capacity = 2 * target.capacity + 8
    target.items[target.size] = value
    target.size += 1
    return 0
