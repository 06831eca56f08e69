"""The AC equations and limits near one state, for Newton's method. Its unknowns are magnitudes, angles and pieces."""

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Reals, starts_of
from csdrcore.common.matrices import Triplets, assembled, joined, triplets
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.state import State, reference_buses


def unknowns_of(state: State) -> Reals:
    return np.concatenate([state.magnitudes, state.angles, state.pieces])


def state_of(model: Model, unknowns: Reals) -> State:
    n = model.buses
    return State(unknowns[:n], unknowns[n : 2 * n], unknowns[2 * n :])


def ranges_of(model: Model, state: State) -> tuple[Reals, Reals]:
    """Of the unknowns. The reference angles stay as they are."""
    network, free, references = model.network, np.full(model.buses, np.inf), reference_buses(model)
    lower = np.concatenate([model.tiled(network.vmin), -free, model.pieces.lower])
    upper = np.concatenate([model.tiled(network.vmax), free, model.pieces.upper])
    lower[model.buses + references] = upper[model.buses + references] = state.angles[references]
    return lower, upper


class Linearization:
    """Each of `values` must be zero if it `is_equality`, and else at most zero.

    They are the power balances, the ratings, the angle limits, and the side constraints.
    """

    def __init__(self, model: Model, unknowns: Reals) -> None:
        n, rows, side = model.buses, model.rows, model.side
        self._model, self.state = model, state_of(model, unknowns)
        self._forms = forms = model.forms @ self.state.products(model)
        self._size, self._allowed = model.ratings.sides(forms)
        is_fixed, is_convex = model.tiled(model.network.fixed_angles), model.tiled(model.network.convex_angles)
        least, most = np.flatnonzero(is_convex | is_fixed), np.flatnonzero(is_convex & ~is_fixed)
        self._angle_rows = np.append(rows["angle_min"].start + least, rows["angle_max"].start + most)
        parts = (
            forms[model.balance] + model.demand - model.injection @ self.state.pieces,
            self._size - self._allowed,
            forms[self._angle_rows],
            side.matrix @ self.state.pieces - side.limit,
        )
        self.values, self._starts = np.concatenate(parts), starts_of(np.array([len(part) for part in parts]))
        self.is_equality = np.zeros(len(self.values), bool)
        self.is_equality[: 2 * n], self.is_equality[self._starts[3] :] = True, side.is_equality
        self.is_equality[self._starts[2] :][: len(least)] = is_fixed[least]

    @property
    def errors(self) -> Reals:
        return np.where(self.is_equality, self.values, np.maximum(self.values, 0))

    def _ratings_by_forms(self, chosen: Flags, first_row: int) -> Triplets:
        ends, forms = self._model.ratings.chosen(chosen), self._forms
        size = np.maximum(self._size[chosen], 1e-30)
        on_voltage = np.where(ends.is_current, -(ends.limit**2) / (2 * self._allowed[chosen]), 0)
        slopes = np.array([forms[ends.p] / size, ends.on_q * forms[ends.q] / size, on_voltage])
        return first_row + np.arange(len(size)), np.array([ends.p, ends.q, ends.v2]), slopes

    def derivatives(self, held: Flags) -> sp.coo_array:
        """Of these values, which include all equalities."""
        model, (_, ratings, angles, sides) = self._model, np.split(held, self._starts[1:-1])
        balances, angle_rows = np.arange(2 * model.buses), self._angle_rows[angles]
        first_angle = len(balances) + int(ratings.sum())
        first_side = first_angle + len(angle_rows)
        by_forms = assembled(
            (first_side, model.forms.shape[0]),
            (balances, balances, 1.0),
            self._ratings_by_forms(ratings, len(balances)),
            (np.arange(first_angle, first_side), angle_rows, 1.0),
        )
        buses, pieces, shares = triplets(model.injection)
        side_rows, constrained, coefficients = triplets(model.side.matrix, np.flatnonzero(sides))
        rows, columns, values = joined(
            [
                triplets(by_forms @ model.forms @ self.state.product_derivatives(model)),
                (buses, len(balances) + pieces, -shares),
                (first_side + side_rows, len(balances) + constrained, coefficients),
            ]
        )
        return sp.coo_array((values, (rows, columns)), (int(held.sum()), len(balances) + len(self.state.pieces)))
