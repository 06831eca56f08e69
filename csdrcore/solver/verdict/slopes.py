"""Finds out whether a loose bound leaves room for a better x than a point that has passed.

Where z misses an equation by r, moving that variable by d may gain r d. This is within the tolerance for moves of the
data's size, but not for one of 1e9. An equation that holds beside its own terms is harmless however far x moves, as it
is exact for slightly other data. So is one whose multipliers can all be set to zero. Far down a decay, neither is so.
"""

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.conversion.units import LOOSE, loosest
from csdrcore.solver.verdict.sheet import Reading, Sheet
from csdrcore.solver.verdict.trimming import Trimmed, trim_z

_UNSETTLED = 1e-3  # share of an equation's terms; a slope that is lost leaves an error of their whole size
_FAR = 1e3  # times the data
_ROUNDS = 3  # of trimming, which along a decay only moves the error one step on


def has_loose_bound(sheet: Sheet) -> bool:
    return loosest(sheet.clean.h, sheet.vertices) > LOOSE


def residual_of(sheet: Sheet, z: Reading) -> Reals:
    return sheet.column_sums(sheet.matrix, z.values) + sheet.c


def settled(sheet: Sheet, z: Reading) -> Trimmed:
    """Without the entries that only make equations miss beside their own terms."""
    return trim_z(sheet, z, sheet.clean.c, _UNSETTLED, _ROUNDS)


def possible_gain(sheet: Sheet, z: Reading, reach: float) -> float:
    """An estimate of how much better x could do so far out."""
    trimmed = settled(sheet, z)
    if not trimmed.fails.any():
        return 0.0
    is_touched = trimmed.fails | (sheet.column_terms(np.abs(z.values - trimmed.values)) > 0)
    return float(np.abs(residual_of(sheet, z))[is_touched].sum()) * reach


def has_followed_slope(sheet: Sheet, z: Reading, x: Reals, other: Reals) -> bool:
    """Whether another x lies far from this one at the very equations that z leaves in doubt."""
    in_doubt = settled(sheet, z).fails
    return bool((np.abs(other - x)[in_doubt] > _FAR).any())
