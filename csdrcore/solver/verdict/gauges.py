"""The measurements that points and rays have in common: of the cones, and of hidden equations."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.solver.verdict.cones import depth_before_blocks, depth_of_partial, depth_of_slack
from csdrcore.solver.verdict.hidden import Hidden
from csdrcore.solver.verdict.ruling import Side
from csdrcore.solver.verdict.sheet import ROUNDING, Reading, Sheet
from csdrcore.solver.verdict.slopes import settled

HIDDEN_FLAW = "nearly dependent variables or equalities hide an error; centring the data may help"
_HIDDEN_ALLOWANCE = 100  # times the tolerance, for an equation that is a small difference of others
_NEGLIGIBLE = 1e-15  # as an error


def largest(ratios: Reals) -> float:
    return float(ratios.max(initial=0.0))


class Gauges:
    def __init__(self, sheet: Sheet, relaxed: Side | None) -> None:
        """The blocks of a `relaxed` side need not be semidefinite."""
        self.sheet, self._relaxed = sheet, relaxed

    @cached_property
    def _hidden(self) -> dict[Side, Hidden]:
        return {Side.X: Hidden.of_x(self.sheet), Side.Z: Hidden.of_z(self.sheet)}

    @cached_property
    def _hidden_by_bounds(self) -> Hidden:
        return Hidden.beside_bounds(self.sheet)

    def hidden_x_error(self, x: Reals, *, is_ray: bool) -> float:
        sheet, count, tau = self.sheet, len(self.sheet.rows), float(not is_ray)
        constants, terms = -tau * sheet.h[count:].real, (sheet.magnitudes @ np.abs(x))[count:]
        return self._hidden[Side.X].error(x, np.abs(x), constants, terms, tau * sheet.typical_h) / _HIDDEN_ALLOWANCE

    def hidden_z_error(self, z: Reading, *, is_ray: bool) -> float:
        sheet, tau = self.sheet, float(not is_ray)
        sizes = sheet.vertices.means(sheet.vertices.sizes(z.values))
        terms = sheet.column_terms(sizes + z.doubt / ROUNDING)
        error = self._hidden[Side.Z].error(z.values, sizes, tau * sheet.c, terms, tau * sheet.typical_c)
        if not is_ray and len(self._hidden_by_bounds.weights):
            # A bound's multiplier that should be zero may be just large enough to make up for the error.
            error = max(
                error, self._hidden_by_bounds.error(settled(sheet, z).values, sizes, sheet.c, terms, sheet.typical_c)
            )
        return error / _HIDDEN_ALLOWANCE

    def x_outside(self, slack: Numbers, scales: Reals, raised: Reals | float, least: float) -> float:
        """For the equalities and the cones, with the diagonal `raised` for each vertex."""
        sheet, vertices = self.sheet, self.sheet.vertices
        count, raised = len(sheet.rows), np.broadcast_to(raised, scales.shape)
        equalities = slice(vertices.first_of_equalities, None)
        least = max(least, _NEGLIGIBLE, largest((np.abs(slack[count:]) - raised[equalities]) / scales[equalities]))
        slack = slack.copy()
        slack[vertices.diagonal] += raised[vertices.of_diagonal]
        least = depth_before_blocks(sheet, slack, scales, least)
        return least if self._relaxed is Side.X else depth_of_slack(sheet, slack, scales, least)

    def z_outside(self, z: sp.csc_array, read: Reading, scales: Reals, raised: Reals, least: float) -> float:
        sheet, vertices = self.sheet, self.sheet.vertices
        least = depth_before_blocks(sheet, read.values + read.doubt, scales, max(least, _NEGLIGIBLE))
        own = slice(vertices.first_of_blocks, vertices.first_of_equalities)
        if self._relaxed is Side.Z or own.start == own.stop:
            return least
        factors = 1 / (sheet.units.factors * np.sqrt(sheet.units.dual * scales))
        return depth_of_partial(sheet.cone, z, factors[own], (raised / scales)[own], least)
