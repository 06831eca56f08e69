"""A starting point that suits power networks: flat voltages, blurred less across stiffer branches."""

import numpy as np

from csdrcore.chordal.graph import components
from csdrcore.common.arrays import Flags, Indices, Numbers, Reals, starts_of
from csdrcore.conversion.cone import Cone
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.factored import Factored
from csdrcore.conversion.pattern import Pattern
from csdrcore.conversion.representation import Representation
from csdrcore.opf.bound.relaxation import HUGE, RelaxedModel
from csdrcore.opf.bound.turnover import dispatched_turnover
from csdrcore.opf.model.equations import Model
from csdrcore.solver.method import FactorStart, Start

# A branch's voltage difference has a variance of about the blur over its admittance. The blur follows the mean load
# of a bus, as the first mu does, so that s starts near the prices.
_BLUR_PER_LOAD, _BLUR_RANGE = 8.0, (0.3, 3.5)
_MOST_BLUR = 0.1
_WORTH_SCREENING = 100  # branches, from which idle limits cost more than a second analysis
_STIFFEST = 1e9
_CENTRALITY, _FACTOR_CENTRALITY = 6.0, 4.0  # the first mu, in units of the cost per bus


def _covariance(model: Model, first: Indices, second: Indices) -> Reals:
    """Entries of a positive definite matrix close to the inverse of the admittances' Laplacian.

    The optimal s is about that Laplacian times a price, and is then matched in scale on every branch, though
    admittances span many orders. Each term lets the buses that stiffer branches join move as one.
    """
    admittance = np.minimum(model.tiled(model.network.magnitude), _STIFFEST)
    load = max(np.abs(model.loads.real).mean(), dispatched_turnover(model, HUGE) / len(model.network.bus_rows))
    blur = float(np.clip(_BLUR_PER_LOAD * load, *_BLUR_RANGE))
    entries, level = np.ones(len(first)), blur / _MOST_BLUR
    if not len(first):
        return entries
    while True:
        stiff = admittance > level
        cluster = components(model.buses, model.source[stiff], model.target[stiff])
        entries += blur / level * (cluster[first] == cluster[second])
        if not stiff.any():
            return entries
        level *= 3


def cost_and_price(relaxation: RelaxedModel) -> tuple[float, float]:
    """Of the starting dispatch. Only their sizes matter."""
    pieces, amounts = relaxation.model.pieces, np.abs(relaxation.pieces(relaxation.start))[relaxation.free]
    linear, quadratic, cubic = (part[relaxation.free] for part in (pieces.linear, pieces.quadratic, pieces.cubic))
    prices = np.abs(linear) + (quadratic + cubic * amounts) * amounts
    cost = float(prices @ amounts) or 1.0
    return cost, cost / max(float(amounts[prices > 0].sum()), 1e-3)


def _optional(relaxation: RelaxedModel, cone: Cone) -> Flags:
    heads = starts_of(cone.vector_sizes)[:-1]
    return np.isin(heads, relaxation.limit_variables) & (len(relaxation.model.source) >= _WORTH_SCREENING)


def _on_cliques(relaxation: RelaxedModel, converted: Decomposition) -> Start:
    model, layout = relaxation.model, converted.layout
    first, second, direct, mirrored = layout.lower_entries()
    z = np.zeros(layout.cone.size)
    z[: len(relaxation.start)] = relaxation.start
    covariance = _covariance(model, first, second)
    z[np.minimum(direct, mirrored)] = covariance * np.median(model.network.starting_magnitudes) ** 2
    mu = _CENTRALITY * cost_and_price(relaxation)[0] / model.buses
    z = converted.second_order.from_blocks(z) if converted.second_order else z
    return Start(z, mu, _optional(relaxation, converted.form.cone))


def _as_factor(relaxation: RelaxedModel, pattern: Pattern, guess: Numbers | None) -> Start:
    """The slack is the admittances' Laplacian times a price, plus what makes its product with the voltages mu."""
    model, (cost, price) = relaxation.model, cost_and_price(relaxation)
    mu, voltage = _FACTOR_CENTRALITY * cost / model.buses, np.median(model.network.starting_magnitudes) or 1.0
    first, second = np.maximum(model.source, model.target), np.minimum(model.source, model.target)
    weights = price * np.minimum(model.tiled(model.network.magnitude), _STIFFEST)
    # Where a branch's terms cancel in every constraint, the pattern does not have it.
    kept = pattern.has(first, second)
    first, second, weights = first[kept], second[kept], weights[kept]
    centre = np.full(model.buses, voltage) if guess is None else voltage * np.exp(1j * np.angle(guess))
    slack = pattern.packed(first, second, -weights * centre[first] * centre[second].conj() / voltage**2)
    slack[: model.buses] = np.bincount(np.append(first, second), np.tile(weights, 2), model.buses) + mu / voltage**2
    blocks = FactorStart(centre, slack)
    return Start(relaxation.start, mu, _optional(relaxation, relaxation.program.cone), blocks)


def starting_point(relaxation: RelaxedModel, representation: Representation, guess: Numbers | None) -> Start:
    """The low-rank method takes the angles of a `guess` at the voltages."""
    if isinstance(representation, Factored):
        return _as_factor(relaxation, representation.pattern, guess if representation.pattern.planes == 2 else None)
    assert isinstance(representation, Decomposition)
    return _on_cliques(relaxation, representation)
