"""Multifrontal factorization L D L' with D = diag(+-1), in place in the panels (Duff and Reid, 1983).

In: per supernode its rows and a dense panel of the matrix's lower triangle. Within a supernode the positive
pivots come first. A pivot that rounding or a dependent constraint has ruined is replaced on its own, so the
result is the exact factor of a nearby matrix. Out: L, and solves with it.
Cost: that of sparse Cholesky, nearly all of it in level-3 BLAS.

Each call takes a list of supernodes, children first, so that threads can work on separate subtrees.
"""

import numpy as np

cimport cython
from common cimport index
from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk, dtrsm, dtrsv

cdef enum:
    NARROW = 32  # the widest panel that is factored without splitting
    SMALL = 600  # products with fewer multiplications are quicker in a loop than through BLAS

# The share of its size that replaces a ruined pivot. A smaller one would amplify the rounding error in its column.
cdef double REPLACEMENT = 1e-6


cdef void factor_unblocked(index height, index width, double* a, index stride, double* sizes,
                           double ruined) noexcept nogil:
    cdef index i, j, k
    cdef double factor
    cdef double* column
    for j in range(width):
        column = a + j * stride
        for k in range(j):
            factor = a[j + k * stride]
            for i in range(j, height):
                column[i] -= factor * a[i + k * stride]
        if not column[j] > ruined * sizes[j]:
            column[j] = max(fabs(column[j]), REPLACEMENT * sizes[j])
            sizes[j] = 0
        factor = 1 / sqrt(column[j])
        for i in range(j, height):
            column[i] *= factor


cdef void add_products(
    int height, int width, int inner, double sign, double* left, double* target, int stride
) noexcept nogil:
    """target += sign left left[:width]', on and below the diagonal."""
    cdef double one = 1
    cdef int below = height - width
    dsyrk(b"L", b"N", &width, &inner, &sign, left, &stride, &one, target, &stride)
    if below:
        dgemm(b"N", b"T", &below, &width, &inner, &sign, left + width, &stride, left, &stride, &one,
              target + width, &stride)


cdef void factor_panel(int height, int width, double* a, int stride, double* sizes, double ruined) noexcept nogil:
    """Cholesky of a tall panel, by halves."""
    cdef int half = (width // 2 + 7) // 8 * 8, below = height - width
    cdef double one = 1
    cdef double* right = a + half + <index> half * stride
    if width > NARROW:
        factor_panel(height, half, a, stride, sizes, ruined)
        add_products(height - half, width - half, half, -1, a + half, right, stride)
        factor_panel(height - half, width - half, right, stride, sizes + half, ruined)
    elif width < 3 or <index> below * width * width < SMALL:
        factor_unblocked(height, width, a, stride, sizes, ruined)
    else:
        factor_unblocked(width, width, a, stride, sizes, ruined)
        dtrsm(b"R", b"L", b"T", b"N", &below, &width, &one, a, &stride, a + width, &stride)


cdef void form_update(
    int size, int inner, double sign, double keep, double* left, int stride, double* update
) noexcept nogil:
    """update := keep update + sign left left', on and below the diagonal, with keep 0 or 1."""
    cdef index i, j, k
    cdef double factor
    cdef double* column
    if <index> size * size * inner > 2 * SMALL:
        dsyrk(b"L", b"N", &size, &inner, &sign, left, &stride, &keep, update, &size)
        return
    for j in range(size):
        column = update + j * size
        if keep == 0:
            for i in range(j, size):
                column[i] = 0
        for k in range(inner):
            factor = sign * left[j + k * stride]
            for i in range(j, size):
                column[i] += factor * left[i + k * stride]


def plan_updates(const index[::1] parent, const index[::1] separators, const index[::1] group, index groups):
    """Where each update matrix lives, and the space for all.

    Each group has two stacks, for even and odd depths, so a parent never overwrites its children.
    """
    cdef index k, stack, count = parent.shape[0]
    cdef index[::1] stacks = np.empty(count, np.int64)
    cdef index[::1] offsets = np.empty(count, np.int64)
    cdef index[::1] freed = np.zeros(count, np.int64)
    cdef index[::1] top = np.zeros(2 * groups, np.int64)
    cdef index[::1] peak = np.zeros(2 * groups, np.int64)
    with nogil:
        for k in range(count - 1, -1, -1):
            stacks[k] = 2 * group[k] + (0 if parent[k] < 0 else 1 - stacks[parent[k]] % 2)
        for k in range(count):
            stack = stacks[k]
            offsets[k] = top[stack]
            top[stack] += separators[k] * separators[k]
            peak[stack] = max(peak[stack], top[stack])
            top[stack ^ 1] -= freed[k]
            if parent[k] >= 0 and group[parent[k]] == group[k]:
                freed[parent[k]] += separators[k] * separators[k]
    return np.asarray(offsets) + (np.cumsum(peak) - peak)[stacks], int(np.sum(peak))


def subtree_sums(const index[::1] parent, const double[::1] values):
    cdef double[::1] sums = np.array(values)
    cdef index k
    with nogil:
        for k in range(parent.shape[0]):
            if parent[k] >= 0:
                sums[parent[k]] += sums[k]
    return np.asarray(sums)


@cython.final
cdef class Fronts:
    cdef const index[::1] row_starts, rows, places, widths, positives, offsets, child_starts, children
    cdef const index[::1] update_offsets
    cdef double[::1] values, updates, work

    def __init__(self, tree, storage):
        self.row_starts, self.rows, self.places = tree.row_starts, tree.rows, tree.places
        self.child_starts, self.children = tree.child_starts, tree.children
        self.widths, self.positives = tree.widths, tree.positives
        self.offsets, self.values = storage.offsets, storage.panels
        self.update_offsets, self.updates = storage.update_offsets, storage.updates
        self.work = np.empty(np.max(np.diff(self.row_starts), initial=1))

    cdef int extend_add(self, index node, index low, index high, double* target, index stride) except -1 nogil:
        """Add the children's updates to the front's columns low..high, which `target` holds from row `low`."""
        cdef index k, child, size, i, j
        cdef const index* places
        cdef const double* source
        cdef double* column
        for k in range(self.child_starts[node], self.child_starts[node + 1]):
            child = self.children[k]
            size = self.row_starts[child + 1] - self.row_starts[child] - self.widths[child]
            places = &self.places[self.row_starts[child + 1] - size]
            for j in range(size):
                if low <= places[j] < high:
                    source = &self.updates[self.update_offsets[child] + j * size]
                    column = target + (places[j] - low) * stride - low
                    for i in range(j, size):
                        column[places[i]] += source[i]
        return 0

    cdef int eliminate(self, index node, double* sizes, double ruined) except -1 nogil:
        cdef index height = self.row_starts[node + 1] - self.row_starts[node]
        cdef index width = self.widths[node], positive = self.positives[node], i, j
        cdef double* panel = &self.values[self.offsets[node]]
        cdef double* negative = panel + positive * height
        cdef double* update
        self.extend_add(node, 0, width, panel, height)
        if positive:
            factor_panel(height, positive, panel, height, sizes, ruined)
        if positive < width:
            if positive:
                add_products(height - positive, width - positive, positive, -1, panel + positive,
                             negative + positive, height)
            for j in range(positive, width):
                for i in range(j, height):
                    panel[i + j * height] = -panel[i + j * height]
            factor_panel(height - positive, width - positive, negative + positive, height, sizes + positive, ruined)
        if height > width:
            update = &self.updates[self.update_offsets[node]]
            form_update(height - width, positive, -1, 0, panel + width, height, update)
            if positive < width:
                form_update(height - width, width - positive, 1, 1, negative + width, height, update)
            self.extend_add(node, width, height, update, height - width)
        return 0

    def factor(self, const index[::1] nodes, double[::1] sizes, double ruined):
        """`sizes` gives each pivot's magnitude before any cancellation. It is set to 0 where one is replaced."""
        cdef index k
        with nogil:
            for k in range(nodes.shape[0]):
                self.eliminate(nodes[k], &sizes[self.rows[self.row_starts[nodes[k]]]], ruined)

    def forward(self, const index[::1] nodes, double[::1] x):
        """These supernodes' part of x := D L^-1 x."""
        cdef index k, i, j, node
        cdef int height, width, below, step = 1
        cdef double one = 1, zero = 0
        cdef const index* rows
        cdef double* panel
        cdef double* own
        cdef double* work = &self.work[0]
        with nogil:
            for k in range(nodes.shape[0]):
                node = nodes[k]
                height, width = self.row_starts[node + 1] - self.row_starts[node], self.widths[node]
                rows, panel = &self.rows[self.row_starts[node]], &self.values[self.offsets[node]]
                own, below = &x[rows[0]], height - width
                if <index> height * width < SMALL // 4:
                    for j in range(width):
                        own[j] /= panel[j + j * height]
                        for i in range(j + 1, height):
                            x[rows[i]] -= panel[i + j * height] * own[j]
                else:
                    dtrsv(b"L", b"N", b"N", &width, panel, &height, own, &step)
                    dgemv(b"N", &below, &width, &one, panel + width, &height, own, &step, &zero, work, &step)
                    for i in range(below):
                        x[rows[width + i]] -= work[i]
                for j in range(self.positives[node], width):
                    own[j] = -own[j]

    def backward(self, const index[::1] nodes, double[::1] x):
        """These supernodes' part of x := L'^-1 x."""
        cdef index k, i, j, node
        cdef int height, width, below, step = 1
        cdef double total, one = 1, minus_one = -1
        cdef const index* rows
        cdef double* panel
        cdef double* own
        cdef double* work = &self.work[0]
        with nogil:
            for k in range(nodes.shape[0] - 1, -1, -1):
                node = nodes[k]
                height, width = self.row_starts[node + 1] - self.row_starts[node], self.widths[node]
                rows, panel = &self.rows[self.row_starts[node]], &self.values[self.offsets[node]]
                own, below = &x[rows[0]], height - width
                if <index> height * width < SMALL // 4:
                    for j in range(width - 1, -1, -1):
                        total = own[j]
                        for i in range(j + 1, height):
                            total -= panel[i + j * height] * x[rows[i]]
                        own[j] = total / panel[j + j * height]
                else:
                    for i in range(below):
                        work[i] = x[rows[width + i]]
                    dgemv(b"T", &below, &width, &minus_one, panel + width, &height, work, &step, &one, own, &step)
                    dtrsv(b"L", b"T", b"N", &width, panel, &height, own, &step)
