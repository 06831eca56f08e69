"""The Nesterov-Todd scaling of a whole cone, and the arithmetic that an interior-point step needs.

Vectors have the cone's rows, with those off a block's diagonal multiplied by sqrt(2). Their plain dot
product is then the cone's inner product.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from csdrcore._kernels import second_order, semidefinite
from csdrcore.arrays import Bytes, Indices, Reals, as_bytes, run_numbers, starts_of, within_runs
from csdrcore.conversion.cone import Cone
from csdrcore.workers import Stopwatch, Workers

T = TypeVar("T")
_PARALLEL_BLAS_ORDER = 150
_BLOCK_COST, _ENTRY_COST, _PRODUCT_COST = 400, 8, 0.15  # nanoseconds per block, entry and cubed order


class BlockArrays(NamedTuple):
    """Per block: its order, and where it starts in a vector, in the point and in the two factors."""

    orders: Indices
    hermitian: Bytes
    offsets: Indices
    point_offsets: Indices
    factor_offsets: Indices
    forward: Reals
    inverse: Reals
    point: Reals


class Scaling:
    """W with W z = W^-T s = point. It starts as the identity."""

    def __init__(self, cone: Cone, workers: Workers, stopwatch: Stopwatch) -> None:
        self.cone, self._workers, self._stopwatch = cone, workers, stopwatch
        self._before = int(cone.offsets[0])
        self._diagonal = cone.diagonal_rows()
        starts = starts_of(cone.vector_sizes)
        self.heads = starts[:-1]
        self.beta = np.ones(len(self.heads))
        self.w = np.zeros(self._before)
        self.w[self.heads] = 1
        # As in conelp, `point` holds only the diagonal of each block.
        self.point = np.concatenate([self.w, np.ones(len(self._diagonal))])
        self._vectors = second_order.Cones(starts, self.beta, self.w, self.point)

        width = 1 + cone.hermitian
        self.factor_offsets = starts_of(cone.orders**2 * width)
        self.inverse = np.zeros(self.factor_offsets[-1])
        block = run_numbers(cone.orders)
        self.inverse[self.factor_offsets[block] + within_runs(cone.orders) * ((cone.orders + 1) * width)[block]] = 1
        work = _BLOCK_COST + cone.orders**2 * (_ENTRY_COST + _PRODUCT_COST * cone.orders * width**2)
        self._parallel_blas = bool(cone.orders.max(initial=0) >= _PARALLEL_BLAS_ORDER and 2 * work.max() > work.sum())
        self.blocks = BlockArrays(
            cone.orders, as_bytes(cone.hermitian), cone.offsets, self._before + cone.vertex_starts, self.factor_offsets,
            self.inverse.copy(), self.inverse, self.point,
        )  # fmt: skip
        self._parts = [
            semidefinite.Blocks(self.blocks, low, high)
            for low, high in pairwise([0, len(work)] if self._parallel_blas else workers.split(work))
        ]

    def _run(self, on_vectors: Callable[[], T], on_blocks: Callable[[Any], T]) -> list[T]:
        with self._stopwatch("cones"), self._workers.parallel_blas(self._parallel_blas):
            return [on_vectors(), *self._workers.map(on_blocks, self._parts)]

    def apply(self, x: Reals, *, transposed: bool = False, inverted: bool = False) -> Reals:
        """Multiply x in place by W, its transpose, its inverse or its inverse transpose, and return it."""
        self._run(lambda: self._vectors.scale(x, inverted), lambda blocks: blocks.scale(x, transposed, inverted))
        return x

    def multiply(self, x: Reals, y: Reals) -> None:
        """The Jordan product, into x."""
        self._run(lambda: self._vectors.multiply(x, y), lambda blocks: blocks.multiply(x, y))

    def divide_by_point(self, x: Reals) -> None:
        self._run(lambda: self._vectors.divide(x, self.point), lambda blocks: blocks.divide(x))

    def squared_point(self) -> Reals:
        square = self.point.copy()
        self._vectors.multiply(square, self.point)
        square[self._before :] **= 2
        return square

    def shortfall(self, x: Reals) -> float:
        """The least t for which t * point + x lies in the cone."""
        diagonal = np.max(-x[self._diagonal] / self.point[self._before :], initial=-np.inf)
        known = max(self._vectors.shortfall(x), diagonal)
        return float(np.max(self._run(lambda: known, lambda blocks: blocks.shortfall(x, known))))

    def add_point(self, x: Reals) -> Reals:
        x[: self._before] += self.point[: self._before]
        x[self._diagonal] += self.point[self._before :]
        return x

    def move_to(self, s: Reals, z: Reals) -> None:
        """Become the scaling of a new pair, which is given in the present scaling."""
        if not all(self._run(lambda: self._vectors.rescale(s, z), lambda blocks: blocks.rescale(s, z))):
            raise ArithmeticError("the iterate left the cone")

    def inverse_of(self, z: Reals) -> Reals:
        """The s that is perfectly centred against z."""
        s = z.copy()
        s[: self._before] = 0
        s[self.heads] = 1
        self._vectors.divide(s, z)
        if not all(self._run(lambda: True, lambda blocks: blocks.invert(s))):
            raise ArithmeticError("the starting point is not inside the cone")
        return s

    def load(self, W: dict[str, Any]) -> None:
        """Take over what a KKT solve needs from the scaling that stock conelp passes. All blocks must be real."""
        linear = self.cone.linear
        self.beta[:linear] = np.asarray(W["d"]).ravel()
        if W["beta"]:
            self.beta[linear:] = W["beta"]
            v = np.concatenate([np.asarray(part).ravel() for part in W["v"]])
            # conelp keeps the square root v of w.
            self.w[linear:] = 2 * v * np.repeat(v[self.heads[linear:] - linear], self.cone.second_order)
            self.w[self.heads[linear:]] -= 1
        if W["rti"]:
            np.concatenate([np.asarray(factor).ravel(order="F") for factor in W["rti"]], out=self.inverse)
