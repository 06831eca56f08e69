"""The ranges that the cuts rest on. They are rounded outwards, and only a proof may narrow them.

A quantity has the number of its row in the model's forms: p, q and |v|^2 of each bus, then both powers at both ends of
each branch. The angles across the branches follow.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Indices, Reals, run_numbers
from csdrcore.opf.model.equations import Model
from csdrcore.solver.diagonal_floor import EPSILON

USELESS = 1e4  # per unit; a range of power or voltage that reaches beyond it gives no cut
ROUNDINGS = 32  # that a number takes on its way from the case


class End(NamedTuple):
    quantity: int
    is_upper: bool
    value: float


class Ranges(NamedTuple):
    low: Reals
    high: Reals

    @classmethod
    def of(cls, model: Model) -> "Ranges":
        """As the case has them."""
        network = model.network
        rating = model.tiled(network.rating) * (1 + 4 * EPSILON)
        flows = np.tile(np.append(rating, rating if network.rates_reactive else np.full(len(rating), np.inf)), 2)
        angles = model.tiled(network.angle_min), model.tiled(network.angle_max)
        parts = _injections(model), _squared_voltages(model), (-flows, flows), angles
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, quantities: Indices | slice) -> "Ranges":
        return Ranges(self.low[quantities], self.high[quantities])

    def narrowed(self, ends: Iterable[End]) -> "Ranges":
        """An end that is NaN, or lies outside, changes nothing."""
        low, high = self.low.copy(), self.high.copy()
        for quantity, is_upper, value in ends:
            if is_upper and value < high[quantity]:
                high[quantity] = value
            elif not is_upper and value > low[quantity]:
                low[quantity] = value
        return Ranges(low, high)


def quantity_count(model: Model) -> int:
    return angles_of(model).stop


def angles_of(model: Model) -> slice:
    return model.rows["angle_min"]


def _squared_voltages(model: Model) -> Ranges:
    low, high = model.tiled(model.network.vmin**2), model.tiled(model.network.vmax**2)
    return Ranges(low * (1 - 4 * EPSILON), np.where(high < USELESS, high * (1 + 4 * EPSILON), np.inf))


def _injections(model: Model) -> Ranges:
    dispatch, injection = model.dispatch, model.dispatch.injection
    row = run_numbers(np.diff(injection.indptr))
    terms = injection.data * np.array([dispatch.lower, dispatch.upper])[:, injection.indices]
    losses, loads = dispatch.dc_losses.reshape(2, 1, -1), np.array([model.loads.real, model.loads.imag])

    def total(values: Reals) -> Reals:
        return np.bincount(row, values, injection.shape[0]).astype(float).reshape(2, 1, -1)

    sizes = total(np.abs(terms).max(axis=0)) + np.abs(losses) + np.abs(loads)
    doubt = EPSILON * (ROUNDINGS + total(np.ones(len(row)))) * sizes
    low, high = total(terms.min(axis=0)) - losses - loads - doubt, total(terms.max(axis=0)) - losses - loads + doubt
    return Ranges(low.ravel(), high.ravel())
