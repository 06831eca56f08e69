"""Drops inequalities that are expected to hold anyway. Their multipliers are zero."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Indices, Numbers, Reals, starts_of
from csdrcore.conversion.program import Entries, ProgramData
from csdrcore.conversion.vectors import Vectors, sorted_column, values_at

_FAR = 1e3  # times all nearer constants, and times 1


def _linear_constants(data: ProgramData) -> Reals:
    h, linear = data.h, data.cone.linear
    return np.bincount(h.rows[h.rows < linear], h.values.real[h.rows < linear], linear).astype(float)


def idle_rows(data: ProgramData) -> "DroppedRows | None":
    """Those that hold and have no variable. One with no slack would leave the program no interior."""
    G, is_idle = data.G, _linear_constants(data) >= 0
    is_idle[G.rows[(G.rows < len(is_idle)) & (G.values != 0)]] = False
    return DroppedRows.of(data, is_idle)


def stand_for_infinity(constants: Reals, is_bound: Flags, rows: Indices, coefficients: Numbers) -> Flags:
    """The bounds that lie beyond a wide gap. A distance is a constant over the largest coefficient in its row."""
    is_bound, largest = is_bound & (constants > _FAR), np.zeros(len(constants))
    np.maximum.at(largest, rows, np.abs(coefficients))
    distances = np.abs(constants) / np.where(largest > 0, largest, np.inf)
    if not distances[~is_bound].any():
        return np.zeros(len(constants), bool)  # they are all the data there is
    nearest = max(1.0, distances[~is_bound].max())
    ordered = np.append(nearest, np.sort(distances[distances > nearest]))
    beyond_gaps = ordered[1:][ordered[1:] > _FAR * ordered[:-1]]
    return distances >= beyond_gaps.min(initial=np.inf)


def far_rows(data: ProgramData) -> "DroppedRows | None":
    """Those that stand for infinity, by the look of their constants. Unlike idle ones, they may turn out to bind."""
    G, h, linear, constants = data.G, data.h, data.cone.linear, _linear_constants(data)
    if constants.max(initial=0.0) <= _FAR:
        return None
    # The cones count as one row.
    rows = np.append(np.minimum(G.rows, linear), linear + 1 + data.A.indices)
    constants = np.concatenate([constants, [np.abs(h.values[h.rows >= linear]).max(initial=0.0)], data.b])
    is_far = stand_for_infinity(constants, np.arange(len(constants)) < linear, rows, np.append(G.values, data.A.data))
    return DroppedRows.of(data, is_far[:linear])


@dataclass(frozen=True, eq=False)
class DroppedRows:
    data: ProgramData
    _given: ProgramData
    _is_dropped: Flags

    @classmethod
    def of(cls, data: ProgramData, is_dropped: Flags) -> "DroppedRows | None":
        if not is_dropped.any():
            return None
        linear, dropped_before = data.cone.linear, starts_of(is_dropped)

        def without(entries: Entries) -> Entries:
            kept = entries.where(~np.append(is_dropped, False)[np.minimum(entries.rows, linear)])
            return replace(kept, rows=kept.rows - dropped_before[np.minimum(kept.rows, linear)])

        cone = replace(data.cone, linear=linear - int(dropped_before[-1]))
        return cls(replace(data, G=without(data.G), h=without(data.h), cone=cone), data, is_dropped)

    def _filled(self, vector: sp.csc_array, front: Reals) -> sp.csc_array:
        """The dropped rows get their entries of `front`."""
        linear, dropped = self.data.cone.linear, int(self._is_dropped.sum())
        front, later = front.astype(vector.dtype), vector.indices >= linear
        front[~self._is_dropped] = values_at(vector, np.arange(linear))
        rows = np.append(np.arange(len(front)), vector.indices[later].astype(np.int64) + dropped)
        return sorted_column(rows, np.append(front, vector.data[later]), vector.shape[0] + dropped)

    def restored(self, vectors: Vectors) -> Vectors:
        G, linear, s, z = self._given.G, len(self._is_dropped), vectors.s, vectors.z
        if s is not None:
            image = (G.where(G.rows < linear).matrix(linear) @ vectors.x).real
            s = self._filled(s, np.maximum((not vectors.is_ray) * _linear_constants(self._given) - image, 0))
        return replace(vectors, s=s, z=None if z is None else self._filled(z, np.zeros(linear)))
