"""Removes the last of the mismatch from a state that is nearly feasible, by Newton steps of least size."""

import numpy as np
from scipy.sparse.linalg import splu

from csdrcore.common.arrays import Indices, Reals
from csdrcore.common.matrices import Triplets, assembled, joined, triplets
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.state import State, reference_buses

_NEAR = 0.05  # per unit of mismatch; a state beyond it does not come from an exact relaxation
_VOLTAGE_ERROR = 1e-5  # per unit, that an exact relaxation may leave
_TARGET = 1e-10
_STEPS, _FREEDOM = 8, 0.01
_ACTIVE = 1e-5


class _Active:
    """The equalities and the limits that are reached, and by how much each is violated."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._state = model, state
        rows, side, values = model.rows, model.side, model.forms @ state.products(model)
        self._errors = [values[model.balance] + model.demand - model.injection @ state.pieces]
        self._on_forms: list[Triplets] = [(np.arange(2 * model.buses),) * 2 + (1.0,)]
        size, allowed = model.ratings.sides(values)
        if (reached := (size - allowed > -_ACTIVE) & (size > 0)).any():
            ends, size, allowed = model.ratings.chosen(reached), size[reached], allowed[reached]
            on_voltage = np.where(ends.is_current, -(ends.limit**2) / (2 * allowed), 0)
            slopes = np.array([values[ends.p] / size, ends.on_q * values[ends.q] / size, on_voltage])
            self._add(np.maximum(size - allowed, 0), np.array([ends.p, ends.q, ends.v2]), slopes)
        is_fixed = model.tiled(model.network.fixed_angles)
        for part in (rows["angle_min"], rows["angle_max"]):
            k = np.flatnonzero((values[part] > -_ACTIVE) & model.tiled(model.network.convex_angles) & ~is_fixed)
            self._add(np.maximum(values[part][k], 0), part.start + k, 1.0)
        fixed = rows["angle_min"].start + np.flatnonzero(is_fixed)
        self._add(values[fixed], fixed, 1.0)
        excess = side.matrix @ state.pieces - side.limit
        self._sides = np.flatnonzero(side.is_equality | (excess > -_ACTIVE))
        self.errors = np.concatenate(
            [*self._errors, np.where(side.is_equality, excess, np.maximum(excess, 0))[self._sides]]
        )

    def _add(self, excess: Reals, forms: Indices, coefficients: Reals | float) -> None:
        self._on_forms.append((sum(map(len, self._errors)) + np.arange(len(excess)), forms, coefficients))
        self._errors.append(excess)

    def derivatives(self) -> list[Triplets]:
        """By the magnitudes, the angles and the pieces."""
        model, count = self._model, len(self.errors) - len(self._sides)
        on_products = assembled((count, model.forms.shape[0]), *self._on_forms) @ model.forms
        buses, pieces, shares = triplets(model.injection)
        sides, constrained, coefficients = triplets(model.side.matrix, self._sides)
        return [
            triplets(on_products @ self._state.product_derivatives(model)),
            (buses, 2 * model.buses + pieces, -shares),
            (count + sides, 2 * model.buses + constrained, coefficients),
        ]


def _least_step(active: _Active, freedom: Reals) -> Reals:
    n, every = len(freedom), np.arange(len(freedom) + len(active.errors))
    rows, columns, values = joined(active.derivatives())
    values = values * freedom[columns]
    diagonal = (every, every, np.where(every < n, 1e-3, -1e-14))
    system = assembled((len(every), len(every)), diagonal, (n + rows, columns, values), (columns, n + rows, values))
    return freedom * splu(system.T).solve(np.append(np.zeros(n), active.errors))[:n]


def polish(model: Model, state: State, voltage_error: float = _VOLTAGE_ERROR, give: float = 1.0) -> State | None:
    """The state with the least mismatch met on the way, or None if none came near.

    `give` says how readily the dispatch moves, beside the voltages.
    """
    n, network, free = model.buses, model.network, np.full(model.buses, np.inf)
    lower = np.concatenate([model.tiled(network.vmin), -free, model.pieces.lower])
    upper = np.concatenate([model.tiled(network.vmax), free, model.pieces.upper])
    references = reference_buses(model)
    lower[n + references] = upper[n + references] = state.angles[references]
    x = np.clip(np.concatenate([state.magnitudes, state.angles, state.pieces]), lower, upper)
    # Across a tiny impedance, the least error in the voltages is a large one in power.
    ends, stiffness = np.append(model.source, model.target), np.tile(model.tiled(network.magnitude), 2)
    near = _NEAR + voltage_error * np.bincount(ends, stiffness, n)
    best, least = None, _NEAR
    most = _FREEDOM * np.append(np.ones(2 * n), np.full(len(state.pieces), give))
    for _ in range(_STEPS):
        state = State(*np.split(x, [n, 2 * n]))
        active = _Active(model, state)
        if (error := np.abs(active.errors).max()) < least:
            best, least = state, error
        if not (_TARGET < error < near.max() and (np.abs(active.errors[: 2 * n]).reshape(2, n) < near).all()):
            break
        try:
            # A variable moves less the nearer it is to a limit.
            x = np.clip(x - _least_step(active, np.minimum(np.minimum(x - lower, upper - x), most)), lower, upper)
        except RuntimeError:
            break
    return best
