"""Removes the last of the mismatch from a state that is nearly feasible, by Newton steps of least size."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from csdrcore.common.arrays import Reals
from csdrcore.common.matrices import assembled
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.linearization import Linearization, ranges_of, unknowns_of
from csdrcore.opf.point.state import State

_NEAR = 0.05  # per unit of mismatch; a state beyond it does not come from an exact relaxation
_VOLTAGE_ERROR = 1e-5  # per unit, that an exact relaxation may leave
_TARGET = 1e-10
_STEPS, _FREEDOM = 8, 0.01
_ACTIVE = 1e-5


def stiffness(model: Model) -> Reals:
    """Per bus, the power that a unit of error in the voltages may make."""
    ends = np.append(model.source, model.target)
    return np.bincount(ends, np.tile(model.tiled(model.network.magnitude), 2), model.buses).astype(float)


def _least_step(derivatives: sp.coo_array, errors: Reals, freedom: Reals) -> Reals:
    n, every = len(freedom), np.arange(len(freedom) + len(errors))
    rows, columns, values = n + derivatives.row, derivatives.col, derivatives.data * freedom[derivatives.col]
    diagonal = (every, every, np.where(every < n, 1e-3, -1e-14))
    system = assembled((len(every), len(every)), diagonal, (rows, columns, values), (columns, rows, values))
    return freedom * splu(system.T).solve(np.append(np.zeros(n), errors))[:n]


def polish(model: Model, state: State) -> State | None:
    """The state with the least mismatch met on the way, or None if none came near."""
    n, (lower, upper) = model.buses, ranges_of(model, state)
    x, near = np.clip(unknowns_of(state), lower, upper), _NEAR + _VOLTAGE_ERROR * stiffness(model)
    best, least = None, _NEAR
    for _ in range(_STEPS):
        here = Linearization(model, x)
        errors, held = here.errors, here.is_equality | (here.values > -_ACTIVE)
        if (error := np.abs(errors).max()) < least:
            best, least = here.state, error
        if not (_TARGET < error < near.max() and (np.abs(errors[: 2 * n]).reshape(2, n) < near).all()):
            break
        # A variable moves less the nearer it is to a limit.
        freedom = np.minimum(np.minimum(x - lower, upper - x), _FREEDOM)
        try:
            x = np.clip(x - _least_step(here.derivatives(held), errors[held], freedom), lower, upper)
        except RuntimeError:
            break
    return best
