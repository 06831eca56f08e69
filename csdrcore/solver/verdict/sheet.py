"""The caller's program as one matrix in balanced units, and vectors in the same."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Numbers, Reals, starts_of, sums_at
from csdrcore.conversion.noise import without_noise
from csdrcore.conversion.program import ProgramData
from csdrcore.conversion.rotation import turned, with_rotated_cones
from csdrcore.conversion.units import Numerals, Units, scaled_maxima, typical
from csdrcore.conversion.vectors import values_at
from csdrcore.conversion.vertices import Vertices

_EPSILON = float(np.finfo(float).eps)
ROUNDING = 8 * _EPSILON  # of a sum, as a share of its terms
_LEVERAGE_ALLOWANCE = 10  # units are only roughly balanced


class Reading(NamedTuple):
    """A vector on the sheet's rows. `doubt` is what its last digits leave open where a rotation subtracts them.

    For z, `values` are the least that keep it in its cone, and it may lie up to `doubt` above them.
    """

    values: Numbers
    doubt: Reals


class Sheet:
    """Its rows are those before the blocks, the blocks' diagonals and the entries that the data has, and then A's.

    `matrix`, `h` and `c` are as they were given. The units, the typical sizes and `clean_matrix` ignore rounding noise.
    """

    def __init__(self, data: ProgramData, *, is_per_unit: bool = False) -> None:
        """If it `is_per_unit`, no units need to be guessed from the entries."""
        self.data, self.cone = data, data.cone
        cone, before = data.cone, int(data.cone.offsets[0])
        rows = np.concatenate([np.arange(before), cone.diagonal_rows(), data.G.rows, data.h.rows])
        self.rows, places = np.unique(rows, return_inverse=True)
        self._places = np.split(places[before + cone.vertex_starts[-1] :], [len(data.G.rows)])
        matrix, h, self.rotated = self._stacked(data)
        self.heads = starts_of(cone.vector_sizes)[:-1]
        block, i, j = cone.locate(self.rows[before:])
        in_blocks = (cone.vertex_starts[block] + i, cone.vertex_starts[block] + j)
        self.vertices = Vertices(cone, self.rotated, in_blocks, len(data.b))
        self.copies = np.concatenate([np.ones(before), 1 + (i != j), np.ones(len(data.b))])

        clean = without_noise(data)
        clean_matrix, clean_h = (matrix, h) if clean is data else self._stacked(clean)[:2]
        signed_h = np.where(clean_h.imag == 0, clean_h.real, np.abs(clean_h))
        numerals = Numerals(clean.c, abs(clean_matrix), signed_h)
        self.units = units = Units.of_data(numerals, self.vertices, len(data.c), is_per_unit=is_per_unit)
        self.clean, self._numerals = units.apply(numerals), numerals
        self.magnitudes = self.clean.matrix
        self.c, self.matrix, self.h = units.apply(Numerals(data.c, matrix, h))
        self.clean_matrix = self.matrix if clean is data else units.scaled(clean_matrix)
        self.typical_h, self.typical_c = min(typical(self.clean.h), 1.0), typical(self.clean.c)
        self._transposed_magnitudes = self.magnitudes.T

    @cached_property
    def suspect(self) -> tuple[Reals, Reals]:
        """The magnitudes of the entries of c and of h that may be noise, and 0 for the others."""
        bold = without_noise(self.data, bold=True)
        if bold is self.data:
            return np.zeros(len(self.c)), np.zeros(len(self.h))
        is_cleared = self._stacked(replace(self.data, h=bold.h, b=bold.b))[1] == 0
        return np.abs(self.c) * (bold.c == 0), np.abs(self.h) * is_cleared

    @cached_property
    def callers_size(self) -> Reals | float:
        """At each vertex, the data's size as it looks in the caller's own units, in case a fit has gone astray."""
        if not self.units.is_fitted:
            return np.inf
        own = Units.of_data(self._numerals, self.vertices, len(self.c), may_fit=False)
        return (self.units.factors / own.factors) ** 2 * own.primal / self.units.primal

    @cached_property
    def leverage(self) -> Reals:
        """At each vertex, the largest coefficient on its diagonal, or 1. Those beside it may have set its unit."""
        in_rows = scaled_maxima(self.magnitudes, np.ones(len(self.h)), np.ones(len(self.c)))[0]
        largest = self.vertices.sizes(in_rows)
        return np.where(largest > 0, np.minimum(_LEVERAGE_ALLOWANCE * largest, 1), 1)

    def _stacked(self, data: ProgramData) -> tuple[sp.csc_array, Numbers, Numbers]:
        G = data.G
        matrix = sp.csc_array((G.values, self._places[0], G.columns), (len(self.rows), len(data.c)), copy=True)
        if len(data.b):
            matrix = sp.vstack([matrix, data.A], format="csc")
        matrix.eliminate_zeros()
        h = np.append(sums_at(self._places[1], data.h.values, len(self.rows)), data.b)
        return with_rotated_cones(matrix, h, data.cone)

    def _read(self, vector: sp.csc_array, tail: Reals, factors: Reals) -> Reading:
        values, heads = np.append(values_at(vector, self.rows), tail), self.heads[self.rotated]
        doubt = np.zeros(len(values))
        doubt[heads] = doubt[heads + 1] = 2 * _EPSILON * np.abs(values[heads])
        return Reading(turned(values, heads) * factors, doubt * factors)

    def read_x(self, x: Reals) -> Reals:
        return x / (self.units.columns * self.units.primal)

    def read_s(self, s: sp.csc_array) -> Reading:
        return self._read(s, np.zeros(len(self.data.b)), self.units.rows / self.units.primal)

    def read_z(self, y: Reals, z: sp.csc_array) -> Reading:
        read = self._read(z, y, 1 / (self.units.rows * self.units.dual))
        return self._kept_in_cone(read) if self.rotated.any() else read

    def _kept_in_cone(self, z: Reading) -> Reading:
        """A head that is lost in rounding must not count as zero in its equation, and as positive in its cone."""
        heads, least, most = self.heads[self.rotated], z.values.copy(), (z.values + z.doubt).real
        squares = z.values[: self.cone.offsets[0]].real ** 2
        squares[heads] = squares[heads + 1] = 0
        tails = np.add.reduceat(squares, self.heads)[self.rotated] / 2
        for own, other in ((heads, heads + 1), (heads + 1, heads)):
            needed = np.divide(tails, most[other], out=np.zeros(len(tails)), where=most[other] > 0)
            least[own] = np.clip(needed, most[own] - 2 * z.doubt[own], most[own])
        return Reading(least, most - least.real)

    def dot(self, first: Numbers, second: Numbers) -> float:
        return float(np.vdot(first, self.copies * second).real)

    def column_sums(self, matrix: sp.csc_array, z: Numbers) -> Reals:
        """G'z + A'y."""
        return ((self.copies * z.conj()) @ matrix).real

    def misses(self, matrix: sp.csc_array, z: Reading, costs: Reals | float) -> Reals:
        """The least magnitudes of G'z + A'y + costs that the doubt allows."""
        residual = self.column_sums(matrix, z.values) + costs
        if not z.doubt.any():
            return np.abs(residual)
        either_way, net = self.column_terms(z.doubt), self.column_sums(self.clean_matrix, z.doubt)
        return np.maximum(np.abs(residual) - np.maximum(either_way - np.sign(residual) * net, 0) / 2, 0)

    def column_terms(self, sizes: Reals) -> Reals:
        """The same for magnitudes."""
        return self._transposed_magnitudes @ (self.copies * sizes)
