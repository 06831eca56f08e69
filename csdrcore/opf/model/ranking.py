"""Chooses the few items that a report names."""

from collections.abc import Sequence

import numpy as np

from csdrcore.common.arrays import Reals

_MOST = 10


def leading(kinds: Sequence[Reals], least: float) -> list[tuple[int, int]]:
    """The kind and flat index of the heaviest items above `least`.

    One kind may have many heavy ones, so the k-th of each counts 1 / k^2 in the order.
    """
    ranked = []
    for kind, weights in enumerate(kinds):
        for rank, index in enumerate(np.argsort(-weights, None, kind="stable")[:_MOST].tolist(), 1):
            if weights.flat[index] > least:
                ranked.append((-weights.flat[index] / rank**2, kind, index))
    return [(kind, index) for _, kind, index in sorted(ranked)[:_MOST]]
