"""Lower bounds and proofs of infeasibility from any multipliers, by weak duality.

The Lagrangian is minimized over the voltage magnitudes' and the pieces' ranges. Nothing here depends on the
conversion, the scaling or the solver, and every term is rounded downwards by more than its possible error.
"""

import math
from dataclasses import replace

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.common.matrices import column_sums, joined
from csdrcore.opf.bound.cuts import Cuts
from csdrcore.opf.bound.relaxation import HUGE
from csdrcore.opf.model.equations import Model
from csdrcore.solver.diagonal_floor import EPSILON, diagonal_floor, hermitian_from_lower

# Each datum takes fewer than this many roundings on its way from the case to a term of the bound.
_ROUNDING = 32 * EPSILON


def _times(factor: Reals, limit: Reals) -> Reals:
    """0 times infinity is 0: an absent limit has no multiplier."""
    return factor * np.where(factor == 0, 0.0, limit)


def _admissible(model: Model, multipliers: Reals) -> Reals:
    """Give inequalities' multipliers their sign, and drop those of absent limits."""
    y, rows = multipliers.copy(), model.rows
    for name in ("angle_min", "angle_max"):
        y[rows[name]] = np.maximum(y[rows[name]], 0) * model.tiled(model.network.convex_angles)
    for name in ("pf", "qf", "pt", "qt"):
        y[rows[name]] *= model.tiled(np.isfinite(model.network.rating)) * (
            name[0] == "p" or model.network.rates_reactive
        )
    y[rows["v2"]] = np.where(model.tiled(np.isinf(model.network.vmax)), np.minimum(y[rows["v2"]], 0), y[rows["v2"]])
    y[rows["side"]] = np.where(model.side.is_equality, y[rows["side"]], np.maximum(y[rows["side"]], 0))
    return y


def _without_arbitrage(model: Model, y: Reals) -> Reals:
    """Move each price to where a piece with a huge range and a linear cost cannot profit from it."""
    pieces, y = model.pieces, y.copy()
    straight = pieces.quadratic + pieces.cubic == 0
    no_floor, no_ceiling = straight & (pieces.lower < -HUGE), straight & (pieces.upper > HUGE)
    if not (no_floor | no_ceiling).any():
        return y
    injection, sides = model.injection.tocsc(), y[model.rows["side"]]
    simple, bus = (
        np.diff(injection.indptr) == 1,
        injection.indices[np.minimum(injection.indptr[:-1], injection.nnz - 1)],
    )
    side_cost, side_size = column_sums(model.side.matrix, sides), column_sums(model.side.matrix, sides, magnitudes=True)
    margin = 4 * _ROUNDING * (np.abs(pieces.linear) + side_size) * (side_cost != 0)
    np.minimum.at(y, bus[simple & no_ceiling], (pieces.linear + side_cost - margin)[simple & no_ceiling])
    np.maximum.at(y, bus[simple & no_floor], (pieces.linear + side_cost + margin)[simple & no_floor])
    return y


def _dispatch_terms(model: Model, y: Reals) -> Reals:
    """Each piece's least cost at these prices."""
    pieces, prices, sides = model.pieces, y[model.balance], y[model.rows["side"]]
    revenue, side_cost = column_sums(model.injection, prices), column_sums(model.side.matrix, sides)
    slope = pieces.linear - revenue + side_cost
    side_size = column_sums(model.side.matrix, sides, magnitudes=True)
    doubt = _ROUNDING * (np.abs(pieces.linear) + column_sums(model.injection, prices, magnitudes=True) + side_size)
    # A price that equals a generator's marginal cost does so exactly, so an infinite range then adds nothing.
    doubt[(slope == 0) & (side_size == 0) & (np.bincount(model.injection.indices, minlength=len(slope)) == 1)] = 0
    curved = pieces.quadratic > 0
    least = np.full(len(slope), np.inf)
    for bent in (slope - doubt, slope + doubt):
        flat = np.where(bent > 0, pieces.lower, np.where(bent < 0, pieces.upper, 0.0))
        best = np.clip(
            np.where(curved, -bent / np.where(curved, 2 * pieces.quadratic, 1), flat), pieces.lower, pieces.upper
        )
        if pieces.cubic.any():
            root = -bent / (pieces.quadratic + np.sqrt(pieces.quadratic**2 - 3 * pieces.cubic * bent))
            best = np.where(pieces.cubic > 0, np.minimum(np.where(bent < 0, root, 0), pieces.upper), best)
        linear, higher = _times(bent, best), _times(pieces.quadratic + _times(pieces.cubic, best), best * best)
        least = np.minimum(least, linear + higher - _ROUNDING * (np.abs(linear) + higher))
    return least


def _limit_terms(model: Model, y: Reals) -> Reals:
    rows, network = model.rows, model.network
    flows = np.hypot(y[rows["pf"]], y[rows["qf"]]) + np.hypot(y[rows["pt"]], y[rows["qt"]])
    return np.concatenate(
        [
            model.constant_costs,
            (y[model.balance] * model.demands).ravel(),
            -_times(flows, model.tiled(network.rating)),
            -y[rows["side"]] * model.side.limit,
        ]
    )


def _voltage_terms(model: Model, slopes: Reals) -> Reals:
    """The least of slopes * |v|^2 at each bus."""
    network = model.network
    return slopes * np.where(slopes >= 0, model.tiled(network.vmin**2), model.tiled(network.vmax**2))


def _weighted_cuts(model: Model, y: Reals, cuts: Cuts | None) -> tuple[Cuts, Reals] | None:
    """The cuts that have a positive multiplier, and those multipliers. By default they are rebuilt from the model."""
    on_cuts = y[model.rows["side"].stop :]
    if not (on_cuts > 0).any():
        return None
    cuts = Cuts.of(model) if cuts is None else cuts
    cuts = cuts.chosen(np.flatnonzero(on_cuts[cuts.places] > 0))
    return cuts, on_cuts[cuts.places]


def _quadratic_form_slopes(model: Model, y: Reals, weighted: tuple[Cuts, Reals] | None) -> Reals:
    """Slopes e with y' forms w + the weighted cuts >= e' |v|^2 for every v, but for the voltage limits' terms."""
    rows, network, n = model.rows, model.network, model.buses
    on_w = column_sums(model.forms, y[: rows["side"].start])
    used = np.flatnonzero(on_w)
    entries = [model.matrix_entries(used, on_w[used])]

    size = np.abs(y)
    price = size[rows["p"]] + size[rows["q"]]
    weight = price[model.source] + price[model.target] + sum(size[rows[name]] for name in ("pf", "qf", "pt", "qt"))
    on_branch = 2 * weight * model.tiled(network.magnitude) + size[rows["angle_min"]] + size[rows["angle_max"]]
    ends = np.concatenate([model.source, model.target])
    sizes = np.bincount(ends, np.tile(on_branch, 2), n) + price * model.tiled(np.abs(network.shunt)) + size[rows["v2"]]
    doubt = (_ROUNDING + 8 * EPSILON * np.bincount(ends, minlength=n)) * sizes
    if weighted is not None:
        cuts, on_cuts = weighted
        cut, first, second, values = cuts.matrix_entries()
        entries.append((first, second, on_cuts[cut] * values))
        # An admittance is a sum over a bus's branches, and an entry one over its cuts. Both also enter as products.
        summands = np.bincount(ends, minlength=n)
        roundings = 3 * _ROUNDING + EPSILON * (12 * summands + 4 * summands.max(initial=0))
        doubt += roundings * (cuts.sizes_at_buses(on_cuts) + sizes)
    matrix = hermitian_from_lower(n, *joined(entries, complex))
    must_reach = np.where(model.tiled(np.isinf(network.vmax)), y[rows["v2"]] + doubt, -np.inf)
    return diagonal_floor(matrix, must_reach) - doubt - y[rows["v2"]]


def _rounded_down(*terms: Reals) -> float:
    values = np.concatenate(terms)
    size = float(np.abs(values).sum())
    return math.fsum(values) - _ROUNDING * size if size < 1e300 else -math.inf


def least_lagrangian(model: Model, multipliers: Reals, cuts: Cuts | None, worthwhile: float = -math.inf) -> float:
    """-inf if it cannot exceed `worthwhile`, which is known before the costly part."""
    with np.errstate(all="ignore"):
        y = _without_arbitrage(model, _admissible(model, multipliers))
        terms, weighted = [_dispatch_terms(model, y), _limit_terms(model, y)], _weighted_cuts(model, y, cuts)
        if weighted is not None:
            terms.append(-weighted[0].limit * weighted[1])
        if (
            not np.abs(y).max() < 1e100
            or not _rounded_down(*terms, _voltage_terms(model, -y[model.rows["v2"]])) > worthwhile
        ):
            return -math.inf
        return _rounded_down(*terms, _voltage_terms(model, _quadratic_form_slopes(model, y, weighted)))


def lower_bound(model: Model, multipliers: Reals, cuts: Cuts | None = None) -> float:
    """Never below the bound of zero multipliers, which is each generator's least cost."""
    with np.errstate(all="ignore"):
        zero = np.zeros(len(multipliers))
        trivial = _rounded_down(_dispatch_terms(model, zero), model.constant_costs)
    return max(trivial, least_lagrangian(model, multipliers, cuts))


def proves_infeasible(model: Model, multipliers: Reals, cuts: Cuts | None = None) -> bool:
    """With all costs set to zero, a positive lower bound leaves no feasible point."""
    pieces = model.pieces
    none = np.zeros(len(pieces.lower))
    free = replace(pieces, constants=none, linear=none, quadratic=none, cubic=none)
    return least_lagrangian(replace(model, pieces=free, objective="cost"), multipliers, cuts, 0.0) > 0


def proved_bound(model: Model, multipliers: Reals, cuts: Cuts | None = None) -> float:
    return math.inf if proves_infeasible(model, multipliers, cuts) else lower_bound(model, multipliers, cuts)
