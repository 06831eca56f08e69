"""What a solution of the relaxation says at the terminals, as if X were the mean of v v^H over random voltages."""

from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Indices, Numbers, Reals, run_numbers, sums_at
from csdrcore.conversion.representation import SolvedZ
from csdrcore.opf.bound.cuts import Cuts
from csdrcore.opf.bound.terminals import Pairs, Terminals
from csdrcore.opf.model.equations import Model


class Moments(NamedTuple):
    """An entry for each terminal. |I|^2 is what the power implies, plus a variance that no operating point has."""

    w: Reals
    power: Numbers
    variance: Reals
    missing: Reals  # how many of the entries of X that it needs no clique holds

    @classmethod
    def of(cls, model: Model, z: SolvedZ, wanted: Indices) -> "Moments":
        """The terminals that are not `wanted` get zeros.

        Neighbours that share no clique are taken to vary independently, so that this needs no completion and suits
        every coupling.
        """
        terminals, wanted = Terminals.of(model), np.unique(wanted)
        currents, count = terminals.currents[wanted], len(terminals.buses)
        a, at, owner = currents.data, currents.indices.astype(np.int64), wanted[run_numbers(np.diff(currents.indptr))]
        diagonal = np.maximum(z.entries(*[np.arange(model.buses)] * 2).real, 1e-12)
        w, with_own = diagonal[terminals.buses], z.entries(at, terminals.buses[owner])
        deviation = np.sqrt(np.maximum(diagonal[at] - np.abs(with_own) ** 2 / w[owner], 0))
        row, first, second = Pairs.of(currents)
        entries, most, row = z.entries(at[first], at[second]), deviation[first] * deviation[second], wanted[row]
        covariance = np.where(entries == 0, 0, entries - with_own[first] * with_own[second].conj() / w[row])
        covariance *= np.minimum(1, most / np.maximum(np.abs(covariance), 1e-300))
        variance = sums_at(row, (a[first] * covariance * a[second].conj()).real * (1 + (first != second)), count)
        missing = sums_at(row, 1.0 * ~z.holds(at[first], at[second]), count)
        return cls(w, sums_at(owner, a * with_own, count).conj(), variance, missing)

    @property
    def squared_currents(self) -> Reals:
        return np.abs(self.power) ** 2 / self.w + self.variance

    def violations(self, cuts: Cuts) -> Reals:
        at = cuts.terminals
        left = cuts.on_current * self.squared_currents[at] + (cuts.on_power.conj() * self.power[at]).real
        return left + cuts.on_voltage * self.w[at] - cuts.limit
