"""A starting point that suits power networks: flat voltages, blurred less across stiffer branches."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from csdrcore.arrays import Indices, Reals
from csdrcore.conversion.converted import ConvertedProgram
from csdrcore.opf.model import Model
from csdrcore.opf.relaxation import Relaxation, starting_magnitudes
from csdrcore.solver.solve import Start

_BLUR = 3.0  # a branch's voltage difference has a variance of about this over its admittance
_MOST_BLUR = 0.1
_STIFFEST = 1e9
_CENTRALITY = 50.0  # the first mu, in units of the cost per bus


def _covariance(model: Model, first: Indices, second: Indices) -> Reals:
    """Entries of a positive definite matrix close to the inverse of the admittances' Laplacian.

    The optimal s is about that Laplacian times a price, and is then matched in scale on every branch, though
    admittances span many orders. Each term lets the buses that stiffer branches join move as one.
    """
    admittance = np.minimum(model.tiled(model.network.magnitude), _STIFFEST)
    entries, level = np.ones(len(first)), _BLUR / _MOST_BLUR
    while True:
        stiff = admittance > level
        links = sp.coo_array((admittance[stiff], (model.source[stiff], model.target[stiff])), shape=(model.buses,) * 2)
        cluster = connected_components(links, directed=False)[1]
        entries += _BLUR / level * (cluster[first] == cluster[second])
        if not stiff.any():
            return entries
        level *= 3


def starting_point(relaxation: Relaxation, converted: ConvertedProgram) -> Start:
    model, layout = relaxation._model, converted._layout
    first, second, direct, mirrored = layout.lower_entries()
    z = np.zeros(layout.cone.size)
    z[: len(relaxation._start)] = relaxation._start
    z[np.minimum(direct, mirrored)] = _covariance(model, first, second) * np.median(starting_magnitudes(model)) ** 2
    amounts = np.abs(relaxation._pieces(z))
    cost = ((np.abs(model.pieces.linear) + model.pieces.quadratic * amounts) * amounts)[relaxation._free].sum()
    mu = _CENTRALITY * (float(cost) or 1.0) / model.buses
    return Start(converted._second_order.from_blocks(z) if converted._second_order else z, mu)
