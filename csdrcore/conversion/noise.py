"""Finds the numbers of a program that are zero but for rounding, such as 0.3 - (0.1 + 0.2) or cos(pi / 2).

Equilibration would take them at their word, and could scale one up until it is a contradiction. No rule that ignores
the caller's units can tell them from small numbers that are meant, so these rules use them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.chordal.graph import components
from csdrcore.common.arrays import Flags, Indices, Reals, run_numbers, starts_of
from csdrcore.conversion.program import Entries, ProgramData


class _Limit(NamedTuple):
    """Noise is below this share of the largest number beside it. Above `most`, it counts as meant all the same."""

    share: float
    most: float

    def beside(self, sizes: Reals) -> float:
        return min(self.share * sizes.max(initial=0.0), self.most)


_BESIDE_FORCING = _Limit(1e-13, 1e-9), _Limit(2e-15, 1e-7)
_BESIDE_BOUNDS = _Limit(1e-13, 1e-12)  # a bound may be 1e20 and mean nothing by it
_BESIDE_BOTH = _Limit(2e-15, 1e-7), _Limit(1e-10, 1e-7)  # beside the bounds, and also beside the others
_SUSPECT = _Limit(2e-15, np.inf)
_COEFFICIENT = _Limit(2e-15, 1e-3)  # a companion matrix in SI units has ones beside 1e30
# What cancellation leaves: its most binary digits, its range as a share of the operands, and the most that it can be.
_REMAINDER_BITS, _REMAINDER_RANGE, _LARGEST_REMAINDER = 10, (1e-22, 1e-13), 1e-10


def _maxima(places: Indices, sizes: Reals, count: int) -> Reals:
    """1 where there is nothing."""
    largest = np.zeros(count)
    np.maximum.at(largest, places, sizes)
    return largest + (largest == 0)


def _are_remainders(sizes: Reals, beside: Reals | float) -> Flags:
    """What cancellation leaves of numbers of about the size `beside`: a few units in their last place."""
    digits = np.frexp(sizes)[0] * 2.0**_REMAINDER_BITS
    is_small = (sizes >= _REMAINDER_RANGE[0] * beside) & (
        sizes <= np.minimum(_REMAINDER_RANGE[1] * beside, _LARGEST_REMAINDER)
    )
    return is_small & (digits == np.round(digits))


def _noisy_coefficients(rows: Indices, columns: Indices, sizes: Reals, shape: tuple[int, int]) -> Flags:
    """Tiny in their row and column, which ordinary entries join. Where none do, the two may just have other units."""
    in_row, in_column = _maxima(rows, sizes, shape[0])[rows], _maxima(columns, sizes, shape[1])[columns]
    is_tiny = (sizes > 0) & (sizes <= np.minimum(_COEFFICIENT.share * np.minimum(in_row, in_column), _COEFFICIENT.most))
    if is_tiny.any():
        ordinary = (sizes > 0) & ~is_tiny
        part = components(sum(shape), rows[ordinary], shape[0] + columns[ordinary])
        is_tiny &= part[rows] == part[shape[0] + columns]
    return is_tiny | _are_remainders(sizes, np.maximum(in_row, in_column))


def _noisy_constants(constants: Reals, coefficients: Reals, is_forcing: Flags, bold: bool) -> Flags:
    """Each is measured in the largest coefficient beside it."""
    sizes = constants / coefficients
    forcing = sizes[is_forcing]
    limits = [limit.beside(forcing) for limit in (*_BESIDE_FORCING, *[_SUSPECT] * bold)]
    limits += [_BESIDE_BOUNDS.beside(sizes), min(_BESIDE_BOTH[0].beside(sizes), _BESIDE_BOTH[1].beside(forcing))]
    is_tiny = (sizes > 0) & (sizes <= max(limits))
    return is_tiny | _are_remainders(constants, coefficients * forcing.max(initial=1.0))


def _cleared(entries: Entries, is_noise: Flags) -> Entries:
    """The zeros stay stored, so that the pattern is the same."""
    return replace(entries, values=np.where(is_noise, 0, entries.values))


def without_noise(data: ProgramData, *, bold: bool = False) -> ProgramData:
    """The same object if there is none. If `bold`, constants that only may be noise go too."""
    G, h, A, cone = data.G, data.h, data.A, data.cone
    sizes, constants = np.abs(np.append(G.values, A.data)), np.abs(np.append(h.values, data.b))
    if not any(map(_may_hold_noise, (sizes, constants, np.abs(data.c)))):
        return data
    touched, places = np.unique(np.append(G.rows, h.rows), return_inverse=True)
    rows = np.append(places[: len(G.rows)], len(touched) + A.indices)
    columns = np.append(run_numbers(np.diff(G.columns)), run_numbers(np.diff(A.indptr)))
    shape = len(touched) + len(data.b), len(data.c)
    in_matrix = _noisy_coefficients(rows, columns, sizes, shape)
    sizes[in_matrix] = 0

    is_bound = (h.values.real > 0) & (h.first == h.second)
    is_bound &= (h.first >= 0) | np.isin(h.rows, starts_of(cone.vector_sizes))
    in_row = _maxima(rows, sizes, shape[0])[np.append(places[len(G.rows) :], np.arange(len(touched), shape[0]))]
    in_constants = _noisy_constants(constants, in_row, np.append(~is_bound, np.ones(len(data.b), bool)), bold)
    in_costs = _noisy_constants(np.abs(data.c), _maxima(columns, sizes, shape[1]), np.ones(len(data.c), bool), bold)
    if not (in_constants.any() or in_costs.any() or in_matrix.any()):
        return data
    return ProgramData(
        c=np.where(in_costs, 0.0, data.c),
        G=_cleared(G, in_matrix[: len(G.rows)]),
        h=_cleared(h, in_constants[: len(h.rows)]),
        A=sp.csc_array((np.where(in_matrix[len(G.rows) :], 0.0, A.data), A.indices, A.indptr), shape=A.shape),
        b=np.where(in_constants[len(h.rows) :], 0.0, data.b),
        cone=cone,
    )


def _may_hold_noise(sizes: Reals) -> bool:
    """A quick look, which most programs fail."""
    return bool(sizes[sizes > 0].min(initial=np.inf) <= 1e-9 * sizes.max(initial=1.0))
