"""Finds a feasible state close to a rounded one, by a few steps of a primal-dual interior-point method.

An optimum has about as many binding limits as freedoms, and rounding hides which they are. A polish, which holds all
limits that are reached, then has no room, and an active-set method cycles.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from csdrcore.chordal.graph import Graph
from csdrcore.chordal.ordering import approximate_minimum_degree
from csdrcore.common.arrays import Indices, Reals
from csdrcore.common.matrices import triplets
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.linearization import Linearization, ranges_of, state_of, unknowns_of
from csdrcore.opf.point.state import State

_STEPS, _TARGET, _SOFTNESS, _TO_BOUNDARY = 25, 1e-7, 1e-14, 0.99
# The product of slack and multiplier: at first, its share in each next step, and the least. With that, a limit pushes
# the state less far than rounding did.
_FIRST_CENTRE, _CENTRING, _LEAST_CENTRE = 10, 0.3, 0.1
_LEAST_LENGTH = 1e-3  # of a step
_OVERSHOOT = 4  # times the reach, as the first steps keep far from the limits


class _Conditions:
    """The equations, and the limits and ranges in reach. Each is measured in how far the doubts can move it."""

    def __init__(self, model: Model, state: State, doubts: Reals, reach: Reals) -> None:
        self._model, (lower, upper) = model, ranges_of(model, state)
        self._ranges, is_free = (lower, upper), lower < upper
        self.start, self.freedom = np.where(is_free, unknowns_of(state), lower), doubts * is_free

        self.first = first = Linearization(model, self.start)
        slopes = abs(first.derivatives(np.ones(len(first.values), bool)).tocsr())
        changes = slopes @ reach
        self.may_be_met = bool((np.abs(first.errors) <= changes + _TARGET).all())
        self._held = first.is_equality | (first.values > -changes)
        sizes = np.sqrt(slopes.power(2) @ doubts**2)[self._held]

        low, high = (np.flatnonzero(is_free & (room < reach)) for room in (self.start - lower, upper - self.start))
        ranged, signs = np.append(low, high), np.repeat([-1.0, 1.0], [len(low), len(high)])
        self._of_ranges = sp.coo_array((signs, (np.arange(len(ranged)), ranged)), (len(ranged), len(doubts)))
        self._ends = np.append(-lower[low], upper[high])
        self._units = np.append(sizes + (sizes == 0), doubts[ranged])
        self.is_limit = np.append(~first.is_equality[self._held], np.ones(len(ranged), bool))

    def values(self, here: Linearization) -> Reals:
        of_ranges = self._of_ranges @ unknowns_of(here.state) - self._ends
        return np.append(here.values[self._held], of_ranges) / self._units

    def derivatives(self, here: Linearization) -> sp.csr_array:
        derivatives = sp.vstack([here.derivatives(self._held), self._of_ranges], format="coo")
        derivatives.data /= self._units[derivatives.row]
        return derivatives.tocsr()

    def are_met(self, values: Reals) -> bool:
        return bool((np.where(self.is_limit, values, np.abs(values)) * self._units <= _TARGET).all())

    def state(self, x: Reals) -> State:
        return state_of(self._model, np.clip(x, *self._ranges))


class _NormalEquations:
    """Their matrix is positive definite and keeps its pattern, so it needs one ordering and no pivoting."""

    def __init__(self, freedom: Reals) -> None:
        self._freedom = sp.diags_array(freedom)
        self._order: Indices | None = None

    def multipliers(self, derivatives: sp.csr_array, errors: Reals, softness: Reals) -> Reals:
        """Of the least step that leaves only `softness` times them of the errors."""
        weighted = derivatives @ self._freedom
        normal = weighted @ weighted.T + sp.diags_array(softness)
        if self._order is None:
            rows, columns, _ = triplets(normal)
            self._order = approximate_minimum_degree(Graph.from_entries(len(errors), rows, columns))
        order, options = self._order, {"SymmetricMode": True, "DiagPivotThresh": 0.0}
        ordered = normal[order].tocsc()[:, order]
        found = np.empty(len(errors))
        found[order] = splu(ordered, "NATURAL", relax=1, panel_size=4, options=options).solve(errors[order])
        return found


def _length(values: Reals, targets: Reals) -> float:
    """Of the step that keeps them positive."""
    return _TO_BOUNDARY / max(_TO_BOUNDARY, float(((values - targets) / values).max(initial=0.0)))


def projected(model: Model, state: State, doubts: Reals, reach: Reals) -> State | None:
    """Each unknown's change is weighed by its doubt, and should be within its reach. The caller checks the result."""
    conditions = _Conditions(model, state, doubts, reach)
    if not conditions.may_be_met:
        return None
    x, here, is_limit = conditions.start, conditions.first, conditions.is_limit
    values, equations = conditions.values(here), _NormalEquations(conditions.freedom)
    slacks = np.maximum(-values[is_limit], 1.0)
    multipliers, softness = _FIRST_CENTRE / slacks, np.full(len(values), _SOFTNESS)
    for _ in range(_STEPS):
        centre = max(_CENTRING * float(slacks @ multipliers) / max(len(slacks), 1), _LEAST_CENTRE)
        derivatives = conditions.derivatives(here)
        errors = values + derivatives @ (conditions.start - x)
        errors[is_limit] += slacks + centre / multipliers
        softness[is_limit] = slacks / multipliers
        try:
            found = equations.multipliers(derivatives, errors, softness)
        except RuntimeError:
            break
        new_multipliers = found[is_limit]
        new_slacks = slacks + centre / multipliers - softness[is_limit] * new_multipliers

        length = _length(slacks, new_slacks)
        x = x + length * (conditions.start - conditions.freedom**2 * (found @ derivatives) - x)
        slacks += length * (new_slacks - slacks)
        multipliers += _length(multipliers, new_multipliers) * (new_multipliers - multipliers)
        if not (np.abs(x - conditions.start) <= _OVERSHOOT * reach).all():
            return None
        here = Linearization(model, x)
        values = conditions.values(here)
        if conditions.are_met(values) or length < _LEAST_LENGTH:
            break
    return conditions.state(x)
