"""The real embedding: a Hermitian block X becomes [[Re X, -Im X], [Im X, Re X]], of twice the order.

In: compressed columns in the rows of the converted program (see consistency.pyx for their layout).
Out: compressed columns in CVXOPT's rows, lower triangles only. Cost: a binary search per change of block.
"""

import numpy as np

from common cimport index, lower_bound


def embed(
    const index[::1] columns,
    const index[::1] rows,
    const double[::1] values,
    const index[::1] offsets,
    const index[::1] real_offsets,
    const index[::1] orders,
    const unsigned char[::1] hermitian,
):
    cdef index count = columns.shape[0] - 1
    cdef index[::1] pointers = np.zeros(count + 1, np.int64)
    cdef index[::1] new_rows = np.empty(2 * rows.shape[0], np.int64)
    cdef double[::1] new_values = np.empty(2 * rows.shape[0])
    cdef index column, k, row, order, i, j, base, block = 0, total = 0
    with nogil:
        for column in range(count):
            for k in range(columns[column], columns[column + 1]):
                row = rows[k]
                new_values[total] = values[k]
                if row < offsets[0]:
                    new_rows[total] = row
                    total += 1
                    continue
                if not offsets[block] <= row < offsets[block + 1]:
                    block = lower_bound(&offsets[0], 0, offsets.shape[0], row + 1) - 1
                base = real_offsets[block]
                if not hermitian[block]:
                    new_rows[total] = base + row - offsets[block]
                    total += 1
                    continue
                order = orders[block]
                j = (row - offsets[block]) // order
                i = row - offsets[block] - j * order
                if i >= j:
                    new_rows[total] = base + i + j * 2 * order
                    new_rows[total + 1] = base + order + i + (order + j) * 2 * order
                    new_values[total + 1] = values[k]
                else:
                    new_rows[total] = base + order + j + i * 2 * order
                    new_rows[total + 1] = base + order + i + j * 2 * order
                    new_values[total + 1] = -values[k]
                total += 2
            pointers[column + 1] = total
    return np.asarray(new_values)[:total], np.asarray(new_rows)[:total], np.asarray(pointers)
