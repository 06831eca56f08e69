"""The feasible states that a case's own point may stand for, given the digits that it was written with."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import Case, in_service
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.check import FEASIBLE
from csdrcore.opf.point.given import as_given, given_state, has_negative_magnitude, point_columns
from csdrcore.opf.point.linearization import unknowns_of
from csdrcore.opf.point.polish import stiffness
from csdrcore.opf.point.projection import projected
from csdrcore.opf.point.state import State

# How far a number may move and leave the point the same: so many rounding errors, but within these ends. They are
# in p.u. or radians. The lower ones allow for the tolerance of the solver that wrote it.
_ROUNDINGS, _VOLTAGE_REACH, _POWER_REACH = 5, (1e-4, 2e-3), (5e-4, 1e-2)
_MOST_DIGITS, _LEAST_DOUBT = 6, 1e-6
_ROUNDED_VOLTAGE = 1.5e-3  # p.u., the error of three decimals at both ends of a branch, behind a tap
_SAME_POWER = 5e-6  # share of PG that a solver's tolerance may explain
# What a polish may change of the cost: a share of it, or if it is a small difference, of its terms, up to a larger one.
_SHARE_OF_COST, _SHARE_OF_TERMS, _MOST_SHARE_OF_COST = 1e-3, 1e-4, 1e-2
_AT_A_LIMIT = 0.2  # share of its doubt that a piece keeps there, as it was most likely at that limit before


def _last_units(values: Reals, first_units: Reals) -> Reals:
    """Of the fewest digits after `first_units` that write all values, or 0 if these are too many."""
    for digits in range(_MOST_DIGITS):
        units = first_units * 10.0**-digits
        # A change of units, as from a net's tables, leaves an error in the last place.
        if (np.abs(values / units - np.round(values / units)) < 1e-6).all():
            return units
    return np.zeros(values.shape)


def _rounding(values: Reals) -> Reals:
    """Half a unit of each one's last digit, whether they have a fixed number of decimals or of significant digits."""
    values = np.where(np.abs(values) < _LEAST_DOUBT, 0, values)
    leading = 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), _LEAST_DOUBT)))
    of_decimals, of_significant = _last_units(values, np.ones(values.shape)), _last_units(values, leading)
    return np.maximum(np.maximum(of_decimals, of_significant), 10.0**-_MOST_DIGITS) / 2


class _Errors(NamedTuple):
    """Of rounding, in p.u. or radians."""

    voltages: Reals  # the magnitudes, and then the angles
    quantities: Reals

    @classmethod
    def of(cls, model: Model) -> "_Errors":
        case, dispatch = model.case, model.dispatch
        vm, va = map(_rounding, point_columns(case, "bus")[:, model.network.bus_rows])
        pg, qg = map(_rounding, point_columns(case, "gen")[:, dispatch.gen_rows])
        sent, _, *reactive = _rounding(point_columns(case, "dcline")[:, dispatch.dcline_rows])
        voltages, powers = np.append(vm, np.deg2rad(va)), np.concatenate([pg, qg, sent, *reactive]) / case.base_mva
        # Numbers that are round by chance, such as limits, seem to have fewer digits than any table has.
        return cls(np.minimum(voltages, _VOLTAGE_REACH[1] / 2), np.minimum(powers, _POWER_REACH[1] / 2))


def _is_nearly_balanced(model: Model, v: Numbers, pieces: Reals) -> bool:
    """Most files hold no solution, and this finds that out quickly."""
    powers = (model.forms @ State(np.abs(v), np.angle(v), pieces).products(model))[model.balance]
    mismatch = np.abs(powers + model.demand - model.injection @ pieces).reshape(2, -1)
    return bool((mismatch <= _POWER_REACH[1] + _ROUNDED_VOLTAGE * stiffness(model)).all())


def _dc_loss_errors(case: Case) -> Reals:
    """In p.u. The model has only the sending end's power."""
    (sent, received, *_), lines = point_columns(case, "dcline"), case.dcline
    errors = received - (sent - lines[:, col.DC_LOSS0] - lines[:, col.DC_LOSS1] * sent)
    return errors[in_service(case, "dcline")] / case.base_mva


def _cost_terms(model: Model, amounts: Reals) -> Reals:
    pieces = model.pieces
    return (pieces.linear + (pieces.quadratic + pieces.cubic * amounts) * amounts) * amounts


def _keeps_cost(model: Model, given: Reals, quantities: Reals, open_cost: float = np.inf) -> bool:
    """Of the given pieces. A polish may leave a cheap piece unused beside a dear one, so its own are filled anew."""
    terms = _cost_terms(model, given)
    cost, change = terms.sum(), (_cost_terms(model, model.pieces.filled(quantities)) - terms).sum()
    size = abs(cost + model.constant_costs.sum())
    most = np.clip(_SHARE_OF_TERMS * np.abs(terms).sum(), _SHARE_OF_COST * size, _MOST_SHARE_OF_COST * size)
    return bool(abs(change) <= min(most, open_cost))


def keeps_given_cost(model: Model, state: State) -> bool:
    """Whether its cost may still pass for that of the case's own point."""
    pieces = model.pieces
    return _keeps_cost(model, pieces.filled(as_given(model)[1]), pieces.to_quantities @ state.pieces)


class _Surroundings:
    """The states that count as the given one."""

    def __init__(self, model: Model, state: State, quantities: Reals) -> None:
        self._model, self._state, self._quantities, self._errors = model, state, quantities, _Errors.of(model)
        pieces, given = model.pieces, state.pieces
        self._owners = abs(pieces.to_quantities)
        self._slopes = pieces.linear + (2 * pieces.quadratic + 3 * pieces.cubic * given) * given
        self._voltage_reach = np.clip(_ROUNDINGS * self._errors.voltages, *_VOLTAGE_REACH)
        self._power_reach = np.clip(_ROUNDINGS * self._errors.quantities, *_POWER_REACH)

    @property
    def reach(self) -> Reals:
        return np.append(self._voltage_reach, self._power_reach @ self._owners)

    @cached_property
    def _price(self) -> float:
        """The highest of any piece in use. One that is idle, to a solver's tolerance, may cost far more."""
        is_in_use = np.abs(self._state.pieces) > _POWER_REACH[0]
        return float(np.abs(self._slopes[is_in_use]).max(initial=0.0))

    def doubts(self) -> Reals:
        """How readily each unknown moves."""
        pieces, given, slopes = self._model.pieces, self._state.pieces, np.abs(self._slopes)
        of_pieces = np.maximum(self._errors.quantities @ self._owners, _LEAST_DOUBT)
        of_pieces[np.minimum(given - pieces.lower, pieces.upper - given) < _LEAST_DOUBT] *= _AT_A_LIMIT
        if self._price:
            of_pieces *= self._price / np.maximum(slopes, self._price)
        return np.append(np.maximum(self._errors.voltages, _LEAST_DOUBT), of_pieces)

    def _costs_the_same(self, quantities: Reals) -> bool:
        """But for a unit in the last digit of each power. Otherwise the cost would not be the caller's."""
        model, given = self._model, self._state.pieces
        open_power = np.maximum(self._errors.quantities, _LEAST_DOUBT) + _SAME_POWER * np.abs(self._quantities)
        beyond_limits = np.abs(model.pieces.to_quantities @ given - self._quantities) - open_power
        prices = np.minimum(np.abs(self._slopes), self._price or np.inf)
        open_cost = 2 * prices @ (open_power @ self._owners)
        is_inside = (beyond_limits[model.dispatch.parts["pg"]] <= FEASIBLE).all()
        return bool(is_inside) and _keeps_cost(model, given, quantities, open_cost)

    def allow_dc_losses(self) -> bool:
        """Whether what the DC lines deliver fits what they take."""
        model = self._model
        return bool((np.abs(_dc_loss_errors(model.case)) <= self._power_reach[model.dispatch.parts["dc_pf"]]).all())

    def hold(self, other: State) -> bool:
        model, count = self._model, len(self._voltage_reach)
        voltages = np.abs(unknowns_of(other) - unknowns_of(self._state))[:count]
        quantities = model.pieces.to_quantities @ other.pieces
        powers = np.abs(quantities - self._quantities)
        is_near = (voltages <= self._voltage_reach).all() and (powers <= self._power_reach).all()
        return bool(is_near) and self._costs_the_same(quantities)


def given_states(model: Model) -> Iterator[State]:
    """As it is, and then with what its last digits leave open used to meet the equations. None if it is far off."""
    if model.periods > 1 or not model.case.origin.holds_point or has_negative_magnitude(model.case).any():
        return
    with np.errstate(all="ignore"):
        v, quantities = as_given(model)
        if not _is_nearly_balanced(model, v, pieces := model.pieces.filled(quantities)):
            return
    state, network = given_state(model, v, pieces), model.network
    around = _Surroundings(model, state, quantities)
    within_limits = State(np.clip(state.magnitudes, network.vmin, network.vmax), state.angles, pieces)
    if not (around.allow_dc_losses() and around.hold(within_limits)):
        return
    yield state
    nearest = projected(model, state, around.doubts(), around.reach)
    if nearest is not None and around.hold(nearest):
        yield nearest
