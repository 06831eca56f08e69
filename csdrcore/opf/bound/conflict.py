"""Names the loads and limits that a proof of infeasibility rests on most.

The proof is a weighted sum of constraints. Each weighs by how much of the proof a small relative change of it undoes.
A limit on power may be tiny or 0, so its change is relative to its sum with the load that weighs most.
"""

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.opf.bound.relaxation import HUGE
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.names import LIMITS, owner_of
from csdrcore.opf.model.prices import Prices, limit_prices
from csdrcore.opf.model.ranking import leading
from csdrcore.opf.result import Cause

_LEAST = 0.01  # share of the heaviest one's weight


def _described(model: Model, kind: str, prices: Prices, period: int, index: int) -> str:
    case, row = model.case, int(prices.rows[index])
    owner = owner_of(case, prices.table, row)
    if kind == "load":
        load, island = model.loads[period, index] * case.base_mva, model.network.island
        sources = island[np.flatnonzero(np.diff(model.dispatch.injection.indptr)) % len(island)]
        alone = "" if island[index] in sources else ", which is cut off from all generators"
        return f"the load of {load.real:.6g} MW and {load.imag:.6g} MVAr at {owner}{alone}"
    if kind == "flow":
        is_current = prices.limits[index] == model.network.current_rating[0, index]
        unit = "MVA at 1 p.u." if is_current else "MW" if case.rating == "real" else "MVA"
        return f"the rating of {owner}, {prices.limits[index] * case.base_mva:.6g} {unit}"
    if kind not in LIMITS:
        return f"the {'capability curve' if kind == 'capability' else 'ramp limit'} of {owner}"
    name, unit, column = LIMITS[kind]
    return f"the {name} of {owner}, {getattr(case, prices.table)[row, column]:.6g} {unit}"


def _ramp_prices(model: Model, ray: Reals) -> Prices:
    """Under the earlier of the two periods."""
    side, dispatch = model.side, model.dispatch
    ramps = np.arange(model.periods * len(dispatch.side.limit), len(side.limit))
    values, limits = np.zeros((2, len(model.pieces.lower)))
    first_pieces = side.matrix.sorted_indices().indices[side.matrix.indptr[ramps]]
    np.add.at(values, first_pieces, np.abs(ray[model.rows["side"]][ramps]))
    limits[first_pieces], count = side.limit[ramps], len(dispatch.gen_rows)
    return Prices("gen", dispatch.gen_rows, values.reshape(model.periods, -1)[:, :count], limits[:count])


def _weighted(model: Model, ray: Reals) -> dict[str, Prices]:
    """With weights in place of the prices."""
    found = limit_prices(model, ray, None) | {"ramp": _ramp_prices(model, ray)}
    sent, received = found.pop("flow_from"), found.pop("flow_to")
    found["flow"] = sent._replace(values=sent.values + received.values)
    on_loads = np.maximum((ray[model.balance] * model.demands[0]).reshape(2, model.periods, -1).sum(axis=0), 0)
    heaviest = np.abs(model.loads).flat[on_loads.argmax()]
    for kind, prices in found.items():
        sizes = np.abs(prices.limits) + (0 if kind.startswith(("v", "angle")) else heaviest)
        found[kind] = prices._replace(values=prices.values * np.where(np.abs(prices.limits) < HUGE, sizes, 0))
    return found | {"load": Prices("bus", model.network.bus_rows, on_loads, on_loads[0])}


def conflict(model: Model, ray: Reals) -> tuple[Cause, ...]:
    found, causes = list(_weighted(model, ray).items()), []
    weights = [prices.values for _, prices in found]
    total, heaviest = sum(part.sum() for part in weights), max(part.max(initial=0) for part in weights)
    for number, place in leading(weights, _LEAST * heaviest):
        kind, prices = found[number]
        period, index = divmod(place, len(prices.rows))
        share, text = float(prices.values[period, index] / total), _described(model, kind, prices, period, index)
        causes.append(Cause(kind, int(prices.rows[index]), period, share, text))
    return tuple(causes)
