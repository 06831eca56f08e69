"""The pairs of a bus k and a row a that cuts are about, and the ranged quantities of each. I = a'v."""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Indices, Numbers, Reals, ranges, run_numbers, starts_of, within_runs
from csdrcore.common.matrices import assembled
from csdrcore.common.memory import require_memory
from csdrcore.opf.model.equations import Model

_BYTES_PER_PAIR = 300


class Pairs(NamedTuple):
    """For each row, the pairs of its entries with first >= second, as places in the matrix's arrays."""

    row: Indices
    first: Indices
    second: Indices

    @classmethod
    def of(cls, currents: sp.csr_array) -> "Pairs":
        sizes = np.diff(currents.indptr).astype(np.int64)
        advice = "try cuts='lazy' (--cuts lazy)"
        require_memory(_BYTES_PER_PAIR * float(sizes @ sizes) / 2, None, "the cuts at buses with many branches", advice)
        counts = within_runs(sizes) + 1
        first, row = run_numbers(counts), run_numbers(sizes)
        return cls(row[first], first, ranges(starts_of(sizes)[row], counts))


@dataclass(frozen=True, eq=False)
class Terminals:
    """Each row has an entry, perhaps 0, at its own bus. They come in these groups:

    `ends`, the from and then the to ends of the branches, and `whole`, the buses, where I is a current;
    `across`, the from ends with I the voltage at the to end; and `own`, the buses with I their own voltage.
    """

    buses: Indices
    currents: sp.csr_array
    magnitudes: sp.csr_array  # of the terms that each of those entries was computed from
    scales: Reals  # a variance of I over this is about the power that it absorbs
    ends: Indices
    whole: Indices
    across: Indices
    own: Indices
    powers: Indices  # the quantities p and q of the terminals with a current, in two rows

    @classmethod
    def of(cls, model: Model) -> "Terminals":
        if model not in _KNOWN:
            _KNOWN[model] = cls._built(model)
        return _KNOWN[model]

    @classmethod
    def _built(cls, model: Model) -> "Terminals":
        network, source, target, bus = model.network, model.source, model.target, np.arange(model.buses)
        buses, pair, count = np.concatenate([source, target, bus, source, bus]), np.array([source, target]), len(source)
        ends, whole, across, own = np.split(np.arange(len(buses)), np.cumsum([2 * count, model.buses, count]))

        def rows(sent: Numbers, received: Numbers, shunt: Numbers) -> sp.csr_array:
            sent, received, shunt = map(model.tiled, (sent, received, shunt))
            return assembled(
                (len(buses), model.buses),
                (ends[:count], pair, sent), (ends[count:], pair, received),
                (whole[source], pair, sent), (whole[target], pair, received), (whole, bus, shunt),
                (across, pair, np.array([[0], [1]])), (own, bus, 1),
                dtype=sent.dtype,
            )  # fmt: skip

        sizes = np.array([network.magnitude] * 2)
        sent, received = np.array([network.from_from, network.from_to]), np.array([network.to_from, network.to_to])
        powers = np.array([np.r_[model.rows[f"{p}f"], model.rows[f"{p}t"], model.rows[p]] for p in "pq"])
        matrices = rows(sent, received, network.shunt), rows(sizes, sizes, np.abs(network.shunt))
        scales = abs(matrices[0]).sum(axis=1)
        scales[across] = 1 / model.tiled(network.magnitude)
        return cls(buses, *matrices, scales, ends, whole, across, own, powers)


_KNOWN = WeakKeyDictionary[Model, Terminals]()
