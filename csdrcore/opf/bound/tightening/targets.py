"""Which ranges to narrow or split, and which cuts to hold then.

The gap comes from the variances at the terminals. Each is worth what its cuts' multipliers say, or without those, a
share of the price of the power that it absorbs. A range is to blame for as much of a variance as its secant allows.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Indices, Reals
from csdrcore.common.matrices import assembled
from csdrcore.opf.bound.cuts import Cuts, wall_start
from csdrcore.opf.bound.moments import Moments
from csdrcore.opf.bound.proof import Weights
from csdrcore.opf.bound.ranges import Ranges, angles_of, quantity_count
from csdrcore.opf.bound.terminals import Terminals
from csdrcore.opf.model.equations import Model

_SURE_SHARE, _HOPED_SHARE = 0.02, 0.5  # of the absorbed power's price, that a variance is worth beside its multipliers
_NOISE = 1e-6  # per unit of absorbed power
_NEW_ENTRIES = 200  # that the cuts which join at once may add to the pattern


class Targets(NamedTuple):
    """For each quantity, its value in the solution, and two guesses at what the bound would gain if that were known.

    The `sure` one rests mainly on the cuts that bind. The `hoped` one also counts on those that narrowing will create.
    """

    values: Reals
    sure: Reals
    hoped: Reals


def _values(model: Model, ranges: Ranges, moments: Moments) -> Reals:
    terminals, angles, values = Terminals.of(model), angles_of(model), np.empty(quantity_count(model))
    power = moments.power[: terminals.powers.shape[1]]
    values[terminals.powers], values[model.rows["v2"]] = (power.real, power.imag), moments.w[terminals.own]
    middles = np.nan_to_num((ranges.low + ranges.high)[angles] / 2, posinf=0, neginf=0)
    values[angles] = middles + np.angle(moments.power[terminals.across] * np.exp(-1j * middles))
    return np.clip(values, ranges.low, ranges.high)


def _worths(model: Model, cuts: Cuts, weights: Weights) -> tuple[Reals, Reals]:
    """Of a unit of variance at each terminal: by its cuts' multipliers, and by the price at its bus."""
    terminals, y, rows = Terminals.of(model), weights.multipliers(model), model.rows
    on_cuts = np.maximum(y[rows["side"].stop + cuts.places], 0) * cuts.on_current
    by_cuts = np.bincount(cuts.terminals, on_cuts, len(terminals.buses)).astype(float)
    by_price = np.hypot(y[rows["p"]], y[rows["q"]])[terminals.buses] / (terminals.scales + 1e-300)
    # A branch's terminals say much the same, so only the end with the higher multipliers counts.
    sent, received = terminals.ends.reshape(2, -1)
    by_price[np.where(by_cuts[received] > by_cuts[sent], sent, received)] = by_price[terminals.across] = 0
    return by_cuts, by_price


def _blame(model: Model, ranges: Ranges, values: Reals, moments: Moments) -> sp.csr_array:
    """For each quantity and terminal, how much of the variance the quantity's range allows."""
    terminals, angles, squares = Terminals.of(model), np.r_[angles_of(model)], np.r_[model.rows["v2"]]
    with_current, (p, q) = np.arange(terminals.powers.shape[1]), terminals.powers
    own, allowed = squares[terminals.buses[with_current]], np.nan_to_num((values - ranges.low) * (ranges.high - values))
    unexplained = moments.variance[with_current] - allowed[p] - allowed[q]
    parts = [
        (p, with_current, allowed[p]),
        (q, with_current, allowed[q]),
        (own, with_current, np.fmax(unexplained, allowed[own] * moments.squared_currents[with_current])),
        (angles, terminals.across, allowed[angles] * ((ranges.high - ranges.low)[angles] < np.pi)),
        *((squares[end], terminals.across, allowed[squares[end]] / 4) for end in (model.source, model.target)),
    ]
    variances = np.maximum(moments.variance, 0)
    capped = ((quantities, at, np.clip(np.nan_to_num(shares), 0, variances[at])) for quantities, at, shares in parts)
    return assembled((len(values), len(variances)), *capped)


@np.errstate(all="ignore")
def targets_of(model: Model, ranges: Ranges, cuts: Cuts, weights: Weights, moments: Moments) -> Targets:
    values = _values(model, ranges, moments)
    blame = _blame(model, ranges, values, moments)
    by_cuts, by_price = (blame @ worths for worths in _worths(model, cuts, weights))
    return Targets(values, by_cuts + _SURE_SHARE * by_price, by_cuts + _HOPED_SHARE * by_price)


def places_after(model: Model, places: Indices, ranges: Ranges, moments: Moments, changed: Indices) -> Indices:
    """With the cuts that the new ranges leave violated, and those on the quantities that have `changed`."""
    terminals, cuts = Terminals.of(model), Cuts.of(model, ranges, np.arange(wall_start(model)))
    is_changed = np.zeros(len(terminals.buses), bool)
    is_changed[: terminals.powers.shape[1]] = np.isin(terminals.powers, changed).any(axis=0)
    is_changed[terminals.across] = np.isin(np.r_[angles_of(model)], changed)
    scores = moments.violations(cuts) / terminals.scales[cuts.terminals]
    violated = np.flatnonzero((scores > _NOISE) & ~np.isin(cuts.places, places))
    violated = violated[np.argsort(-scores[violated], kind="stable")]
    missing = moments.missing[cuts.terminals[violated]]
    affordable = violated[(missing == 0) | (np.cumsum(missing) - missing < _NEW_ENTRIES)]
    return np.union1d(places, np.append(cuts.places[affordable], cuts.places[is_changed[cuts.terminals]]))
