"""The dispatch as a sum of pieces, each with a range and a convex quadratic cost of its own."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from csdrcore.arrays import Reals
from csdrcore.matrices import repeated
from csdrcore.opf.model.dispatch import Dispatch


@dataclass(frozen=True, eq=False)
class Pieces:
    """A piecewise-linear cost gives one piece per segment. Being convex, it fills them in order."""

    to_quantities: sp.csr_array
    lower: Reals
    upper: Reals
    linear: Reals
    quadratic: Reals
    constants: Reals

    @classmethod
    def of(cls, dispatch: Dispatch, base_mva: float, periods: int) -> "Pieces":
        constant, linear, quadratic = (dispatch.costs.coefficients * base_mva ** np.arange(3)).T.copy()
        count, upper = len(constant), dispatch.upper.copy()
        later: list[tuple[int, float, float]] = []
        for quantity, (points, values) in dispatch.costs.curves.items():
            points = points / base_mva
            slopes, kinks = np.diff(values) / np.diff(points), points[1:-1]
            first = int(np.searchsorted(kinks, dispatch.lower[quantity], side="right"))
            ends = np.append(kinks[first:][kinks[first:] < upper[quantity]], upper[quantity])
            linear[quantity], upper[quantity] = slopes[first], ends[0]
            constant[quantity] = values[first] - slopes[first] * points[first]
            later += [
                (quantity, width, slope) for width, slope in zip(np.diff(ends), slopes[first + 1 :], strict=False)
            ]
        owners, widths, slopes = np.array(later).reshape(-1, 3).T
        owners = np.concatenate([np.arange(count), owners.astype(np.int64)])
        to_quantities = sp.csr_array(
            (np.ones(len(owners)), (owners, np.arange(len(owners)))), shape=(count, len(owners))
        )
        columns = (
            (dispatch.lower, 0 * slopes),
            (upper, widths),
            (linear, slopes),
            (quadratic, 0 * slopes),
            (constant,),
        )
        return cls(
            repeated(to_quantities, periods),
            *(np.tile(np.concatenate(column), periods) for column in columns),
        )
