"""The dispatch as a sum of pieces, each with a range and a convex polynomial cost of its own.

Differences of breakpoints and of coefficients can cancel, so they are computed in fractions and rounded once.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Reals
from csdrcore.common.matrices import repeated
from csdrcore.opf.model.dispatch import Dispatch

_Exact = Any  # a Fraction, but an infinite limit stays a float


class _Piece(NamedTuple):
    """In MW or MVAr. It adds `sign` times its value to the quantity."""

    lower: _Exact
    upper: _Exact
    constant: _Exact = 0
    linear: _Exact = 0
    quadratic: _Exact = 0
    cubic: _Exact = 0
    sign: int = 1


def _envelope(points: Reals, values: Reals) -> tuple[list[tuple[Fraction, Fraction]], list[Fraction]]:
    """The slopes and intercepts of the segments' lines that are the highest somewhere, and the kinks between them."""
    corners = [(Fraction(x), Fraction(y)) for x, y in zip(points.tolist(), values.tolist(), strict=True)]
    every = sorted((slope := (y1 - y0) / (x1 - x0), y0 - slope * x0) for (x0, y0), (x1, y1) in pairwise(corners))
    lines: list[tuple[Fraction, Fraction]] = []
    kinks: list[Fraction] = []
    for slope, intercept in dict(every).items():  # of parallel lines, the highest
        while lines:
            kink = (lines[-1][1] - intercept) / (slope - lines[-1][0])
            if not kinks or kink > kinks[-1]:
                kinks.append(kink)
                break
            del lines[-1], kinks[-1]
        lines.append((slope, intercept))
    return lines, kinks


def _segments(points: Reals, values: Reals, lower: _Exact, upper: _Exact) -> list[_Piece]:
    """Being convex, the cost fills them in order."""
    lines, kinks = _envelope(points, values)
    first, ends = sum(kink <= lower for kink in kinks), [*(kink for kink in kinks if lower < kink < upper), upper]
    later = zip(pairwise(ends), lines[first + 1 :], strict=False)
    return [
        _Piece(lower, ends[0], lines[first][1], lines[first][0]),
        *(_Piece(0, end - start, linear=slope) for (start, end), (slope, _) in later),
    ]


def _from_the_flat_end(coefficients: Reals, lower: _Exact, upper: _Exact) -> list[_Piece]:
    """A cubic, as the end of its range where it bends least, and the distance from there. Each term is then convex."""
    c0, c1, c2, c3 = map(Fraction, coefficients.tolist())
    end, sign = (lower, 1) if c3 > 0 else (upper, -1)
    slope, bend = c1 + (2 * c2 + 3 * c3 * end) * end, max(c2 + 3 * c3 * end, 0)
    return [
        _Piece(end, end, c0 + (c1 + (c2 + c3 * end) * end) * end),
        _Piece(0, upper - lower, 0, sign * slope, bend, abs(c3), sign),
    ]


def _rounded(value: _Exact) -> float:
    return float(value) if abs(value) < 1e300 else math.inf if value > 0 else -math.inf


@dataclass(frozen=True, eq=False)
class Pieces:
    """In per unit. A piece with a cubic term starts at 0."""

    to_quantities: sp.csr_array
    lower: Reals
    upper: Reals
    constants: Reals
    linear: Reals
    quadratic: Reals
    cubic: Reals

    def filled(self, quantities: Reals) -> Reals:
        """The pieces of one period that come closest to these quantities, the cheaper ones first."""
        count, by_piece = len(quantities), self.to_quantities.tocsc()
        first = np.clip(quantities, self.lower[:count], self.upper[:count])
        owners, signs, widths = by_piece.indices[count:], by_piece.data[count:], self.upper[count:]
        finite = np.where(np.isfinite(widths), widths, 0)  # only a quantity's last piece may be unlimited
        earlier = np.cumsum(finite) - finite
        earlier -= earlier[np.searchsorted(owners, owners)]
        return np.append(first, np.clip(signs * (quantities - first)[owners] - earlier, 0, widths))

    @classmethod
    def of(cls, dispatch: Dispatch, base_mva: float, periods: int) -> "Pieces":
        costs, count = dispatch.costs, len(dispatch.lower)
        table = np.column_stack([*dispatch.ranges, costs.coefficients, np.ones(count)])
        owners, later = list(range(count)), []
        for quantity in sorted([*costs.curves, *np.flatnonzero(costs.coefficients[:, 3]).tolist()]):
            ends = [Fraction(end) if math.isfinite(end) else end for end in table[quantity, :2].tolist()]
            curve, polynomial = costs.curves.get(quantity), costs.coefficients[quantity]
            pieces = _segments(*curve, *ends) if curve else _from_the_flat_end(polynomial, *ends)
            table[quantity], *rest = ([_rounded(value) for value in piece] for piece in pieces)
            owners += [quantity] * len(rest)
            later += rest
        table = np.vstack([table, *later]).T
        to_quantities = sp.csr_array((table[-1], (owners, np.arange(len(owners)))), shape=(count, len(owners)))
        columns = *(table[:2] / base_mva), *(table[2:6] * base_mva ** np.arange(4)[:, None])
        return cls(repeated(to_quantities, periods), *(np.tile(column, periods) for column in columns))
