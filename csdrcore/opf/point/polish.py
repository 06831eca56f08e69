"""Removes the last of the mismatch from a state that is nearly feasible, by Newton steps of least size."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from csdrcore.arrays import Reals
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.state import State, reference_buses

_NEAR = 0.05  # per unit of mismatch; a state beyond it does not come from an exact relaxation
_TARGET = 1e-10
_STEPS = 8
_ACTIVE = 1e-5


def _product_derivatives(model: Model, state: State) -> sp.csr_array:
    """Of w, by the magnitudes and then the angles."""
    n, count, source, target = model.buses, len(model.source), model.source, model.target
    turn, vm = np.exp(1j * (state.angles[source] - state.angles[target])), state.magnitudes
    across = vm[source] * vm[target] * turn
    values = np.concatenate([vm[target] * turn, vm[source] * turn, 1j * across, -1j * across])
    places = (np.tile(np.arange(count), 4), np.concatenate([source, target, n + source, n + target]))
    branches = sp.csr_array((values, places), shape=(count, 2 * n))
    return sp.vstack([sp.diags_array(2 * vm, shape=(n, 2 * n)), branches.real, branches.imag], format="csr")


def _linearize(model: Model, state: State) -> tuple[sp.csr_array, Reals]:
    """The equalities, and the limits that are reached: their derivatives, and by how much each is violated."""
    rows, side = model.rows, model.side
    values, slopes = model.forms @ state.products(model), model.forms @ _product_derivatives(model, state)
    on_voltages = [slopes[model.balance]]
    errors = [values[model.balance] + model.demand - model.injection @ state.pieces]
    for p, q in ((rows["pf"], rows["qf"]), (rows["pt"], rows["qt"])):
        size = np.hypot(values[p], values[q])
        excess = size - model.tiled(model.network.rating)
        k = np.flatnonzero((excess > -_ACTIVE) & (size > 0))
        on_voltages.append(sum(sp.diags_array(values[part][k] / size[k]) @ slopes[part][k] for part in (p, q)))
        errors.append(np.maximum(excess[k], 0))
    for part in (rows["angle_min"], rows["angle_max"]):
        k = np.flatnonzero((values[part] > -_ACTIVE) & model.tiled(model.network.convex_angles))
        on_voltages.append(slopes[part][k])
        errors.append(np.maximum(values[part][k], 0))
    excess = side.matrix @ state.pieces - side.limit
    k = np.flatnonzero(side.is_equality | (excess > -_ACTIVE))
    errors.append(np.where(side.is_equality, excess, np.maximum(excess, 0))[k])
    voltages = sp.vstack([*on_voltages, sp.csr_array((len(k), 2 * model.buses))])
    gap = sp.csr_array((voltages.shape[0] - len(k) - 2 * model.buses, len(state.pieces)))
    return sp.hstack([voltages, sp.vstack([-model.injection, gap, side.matrix[k]])], format="csr"), np.concatenate(
        errors
    )


def polish(model: Model, state: State) -> State:
    """The state with the least mismatch met on the way, which may be the given one."""
    n, network, free = model.buses, model.network, np.full(model.buses, np.inf)
    lower = np.concatenate([model.tiled(network.vmin), -free, model.pieces.lower])
    upper = np.concatenate([model.tiled(network.vmax), free, model.pieces.upper])
    references = reference_buses(model)
    lower[n + references] = upper[n + references] = state.angles[references]
    x = np.clip(np.concatenate([state.magnitudes, state.angles, state.pieces]), lower, upper)
    best, least = state, _NEAR
    for _ in range(_STEPS):
        state = State(*np.split(x, [n, 2 * n]))
        jacobian, errors = _linearize(model, state)
        if np.abs(errors).max() < least:
            best, least = state, np.abs(errors).max()
        if not _TARGET < np.abs(errors).max() < _NEAR:
            break
        # A variable moves less the nearer it is to a limit.
        freedom = np.minimum(np.minimum(x - lower, upper - x), 0.01)
        scaled = jacobian @ sp.diags_array(freedom)
        system = sp.block_array([[1e-3 * sp.eye_array(len(x)), scaled.T], [scaled, -1e-14 * sp.eye_array(len(errors))]])
        try:
            step = splu(sp.csc_array(system)).solve(np.concatenate([0 * x, errors]))[: len(x)]
        except RuntimeError:
            break
        x = np.clip(x - freedom * step, lower, upper)
    return best
