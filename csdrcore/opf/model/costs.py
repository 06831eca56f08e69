"""MATPOWER's cost tables, checked for convexity."""

from dataclasses import dataclass

import numpy as np

from csdrcore.arrays import Flags, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import RowError, refuse

# Breakpoints printed with few digits can make equal slopes seem to fall by about this share.
_SLOPE_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Costs:
    """Per quantity in MW or MVAr: a quadratic, or breakpoints whose first and last segments go on for ever."""

    coefficients: Reals  # constant, linear, quadratic
    curves: dict[int, tuple[Reals, Reals]]  # breakpoints, and costs at them

    @classmethod
    def linear(cls, slopes: Reals) -> "Costs":
        return cls(np.outer(slopes, [0.0, 1.0, 0.0]), {})

    @classmethod
    def joined(cls, parts: list["Costs"]) -> "Costs":
        starts = np.cumsum([0, *(len(part.coefficients) for part in parts)])
        curves = {
            int(at + k): curve for at, part in zip(starts, parts, strict=False) for k, curve in part.curves.items()
        }
        return cls(np.concatenate([part.coefficients for part in parts]), curves)


def read_costs(table: Reals, used: Flags, name: str, owner: str, buses: Reals) -> Costs:
    """The costs in the used rows. Row k belongs to the `owner` at buses[k], counted again for reactive costs."""
    rows = np.arange(len(table))
    numbers, buses = rows % len(buses) + 1.0, np.resize(buses, len(table))

    def check(bad: Flags, problem: str) -> None:
        refuse(used & bad, name, f"the cost of {owner} {{}} (bus {{}}) {problem}", numbers, buses)

    model, count, data = table[:, col.MODEL], table[:, col.NCOST], table[:, col.COST :]
    is_curve = model == col.PW_LINEAR
    check(~is_curve & (model != col.POLYNOMIAL), "has a MODEL other than 1 or 2")
    check(~(count >= 2 * is_curve) | (count != np.floor(count)), "has an invalid NCOST")
    check(count > data.shape[1] / (1 + is_curve), "has fewer values than its NCOST calls for")
    power = count[:, None] * (1 + is_curve[:, None]) - 1 - np.arange(data.shape[1])
    check(((power >= 0) & ~(np.abs(data) < 1e100)).any(axis=1), "holds NaN or infinity")
    polynomial = ~is_curve[:, None]
    check((polynomial & (power > 2) & (data != 0)).any(axis=1), "is cubic or of higher degree, which is not supported")
    coefficients = np.column_stack([np.where(polynomial & (power == k), data, 0).sum(axis=1) for k in range(3)])
    check(coefficients[:, 2] < 0, "is not convex: its quadratic coefficient is negative")

    curves = {}
    for place, row in zip(np.flatnonzero(is_curve[used]), rows[used & is_curve], strict=True):
        points, values = data[row, : 2 * int(count[row])].reshape(-1, 2).T
        whose = f"the cost of {owner} {numbers[row]:.0f} (bus {buses[row]:.0f})"
        if (np.diff(points) <= 0).any():
            raise RowError(name, int(row), f"{whose} has breakpoints that do not increase")
        slopes = np.diff(values) / np.diff(points)
        if (np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes).max()).any():
            raise RowError(name, int(row), f"{whose} is not convex: its slope falls")
        curves[int(place)] = (points, values)
    return Costs(coefficients[used], curves)
