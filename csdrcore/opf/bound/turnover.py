"""How much power a solution is likely to move, which sizes the starting point."""

import numpy as np

from csdrcore.opf.model.equations import Model


def dispatched_turnover(model: Model, most: float) -> float:
    """The real power that generators and dispatchable loads would trade at one bus, in a period and in per unit.

    It stands in for the fixed load where that is small. A trade above `most` only shows that limits are missing.
    """
    dispatch = model.dispatch
    part = dispatch.parts["pg"]
    prices = dispatch.costs.slopes_at(np.zeros(len(dispatch.lower)))[part]
    order = np.argsort(prices)
    prices, lower, upper = prices[order], dispatch.lower[part][order], dispatch.upper[part][order]
    offered = np.cumsum(np.maximum(upper, 0))  # at each price or below
    wanted = np.cumsum(np.maximum(-lower, 0)[::-1])[::-1]  # at each price or above
    profitable = np.minimum(offered[:-1], wanted[1:])[prices[:-1] < prices[1:]]
    forced = [np.maximum(lower, 0).sum(), np.maximum(-upper, 0).sum()]
    amounts = np.append(profitable, forced)
    return float(amounts[amounts <= most].max(initial=0))
