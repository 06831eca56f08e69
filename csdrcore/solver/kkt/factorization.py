"""The interface of a factorization of the reduced KKT matrix, and the package's own."""

from typing import NamedTuple, Protocol

import numpy as np

from csdrcore._kernels import multifrontal
from csdrcore.arrays import Indices, Reals, roots_of, starts_of
from csdrcore.solver.kkt.structure import Structure, factorization_flops
from csdrcore.workers import Workers

_WORTH_THREADS = 2e7  # nanoseconds
_BETWEEN_INTERRUPTS = 2e8  # nanoseconds
_FRONT_COST, _ENTRY_COST, _FLOP_RATE = 200, 6.0, 30  # nanoseconds per front and per entry, and flops per nanosecond
_PARALLEL_BLAS_FLOPS = 3e8
_RUINED = 1e-15  # a pivot below this share of its original size is all rounding error


class Factorization(Protocol):
    """Vectors are in elimination order."""

    bytes_needed: float
    """Beyond the panels. Known before anything large is allocated."""

    def factor(self, panels: Reals, sizes: Reals) -> None:
        """Factor the matrix in `panels`, which may be overwritten, or one close to it if it is singular.

        `sizes` gives each pivot's magnitude before cancellation, and is set to 0 where a pivot is replaced.
        """

    def solve(self, rhs: Reals) -> Reals:
        """Solve with the last factor. `rhs` may be overwritten."""


class FrontTree(NamedTuple):
    """Per supernode: its rows, their places in the parent's, its children, and how many pivots are positive."""

    row_starts: Indices
    rows: Indices
    places: Indices
    child_starts: Indices
    children: Indices
    widths: Indices
    positives: Indices


class FrontStorage(NamedTuple):
    offsets: Indices
    panels: Reals
    update_offsets: Indices
    updates: Reals


def _share_subtrees(parent: Indices, work: Reals, threads: int) -> Indices:
    """The thread of each supernode, or `threads` for those at the top, which wait for all the others."""
    best, shortest = np.full(len(parent), threads), work.sum()
    if threads == 1 or shortest < _WORTH_THREADS:
        return best
    below = multifrontal.subtree_sums(parent, work)
    for share in (1.3, 1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1):
        top = below > share * work.sum() / threads
        root = roots_of(np.where(top[parent] | top, -1, parent))
        subtrees = np.flatnonzero((root == np.arange(len(root))) & ~top)
        subtrees = subtrees[np.argsort(-below[subtrees], kind="stable")]
        thread = np.full(len(parent), threads)
        large, small = subtrees[: 16 * threads], subtrees[16 * threads :]
        thread[small] = np.arange(len(small)) % threads
        load = np.bincount(thread[small], below[small], threads).astype(float)
        for subtree in large:
            thread[subtree] = load.argmin()
            load[thread[subtree]] += below[subtree]
        if (span := load.max() + work[top].sum()) < shortest:
            best, shortest = thread[root], span
    return best


class Multifrontal:
    """Threads take separate subtrees, and then BLAS takes all threads for the large fronts at the top."""

    def __init__(self, structure: Structure, workers: Workers) -> None:
        self._structure, self._workers = structure, workers
        separators = structure.heights - structure.widths
        flops = factorization_flops(structure.widths, separators)
        self._work = (
            _FRONT_COST + flops / _FLOP_RATE + separators**2 + _ENTRY_COST * structure.heights * structure.widths
        )
        thread = _share_subtrees(structure.parent, self._work, workers.threads)
        self._top = np.flatnonzero(thread == workers.threads)
        self._subtrees = [np.flatnonzero(thread == k) for k in range(workers.threads)]
        self._threads = range(workers.threads if len(self._top) < len(thread) else 1)
        self._parallel_top = bool(flops[self._top].max(initial=0) > _PARALLEL_BLAS_FLOPS)
        self._thread_of_unknown = thread[structure.supernode_of]
        self._update_offsets, self._update_size = multifrontal.plan_updates(
            structure.parent, separators, thread, workers.threads + 1
        )
        self.bytes_needed = 8.0 * self._update_size
        self._fronts: list[multifrontal.Fronts] = []

    def _allocate(self, panels: Reals) -> None:
        structure = self._structure
        by_parent = np.argsort(structure.parent, kind="stable")
        child_starts = starts_of(np.bincount(structure.parent + 1, minlength=len(by_parent) + 1))[1:]
        tree = FrontTree(
            structure.row_starts,
            structure.rows,
            structure.places_in_parent(),
            child_starts,
            by_parent,
            structure.widths,
            structure.positives,
        )
        storage = FrontStorage(structure.offsets, panels, self._update_offsets, np.empty(self._update_size))
        self._fronts = [multifrontal.Fronts(tree, storage) for _ in self._threads]

    def _factor_nodes(self, thread: int, nodes: Indices, sizes: Reals, ruined: float) -> None:
        stops = np.flatnonzero(np.diff(np.cumsum(self._work[nodes]) // _BETWEEN_INTERRUPTS)) + 1
        for chunk in np.split(nodes, stops):
            if not self._workers.interrupted.is_set():
                self._fronts[thread].factor(chunk, sizes, ruined)

    def factor(self, panels: Reals, sizes: Reals, ruined: float = _RUINED) -> None:
        """Pivots below the share `ruined` of their sizes are replaced."""
        if not self._fronts:
            self._allocate(panels)
        self._workers.map(lambda k: self._factor_nodes(k, self._subtrees[k], sizes, ruined), self._threads)
        with self._workers.parallel_blas(self._parallel_top):
            self._factor_nodes(0, self._top, sizes, ruined)

    def solve(self, rhs: Reals) -> Reals:
        def forward(thread: int) -> Reals:
            # Each thread collects its own contributions to the top.
            x = np.where(self._thread_of_unknown == thread, rhs, 0.0)
            self._fronts[thread].forward(self._subtrees[thread], x)
            return x

        x = np.where(self._thread_of_unknown == self._workers.threads, rhs, 0.0)
        for part in self._workers.map(forward, self._threads):
            x += part
        self._fronts[0].forward(self._top, x)
        self._fronts[0].backward(self._top, x)
        self._workers.map(lambda k: self._fronts[k].backward(self._subtrees[k], x), self._threads)
        return x
