"""Chooses the cuts for the next round: those that a solution violates most for what they add to the cliques."""

import numpy as np

from csdrcore.common.arrays import Flags
from csdrcore.opf.bound.cuts import Cuts, standing_places
from csdrcore.opf.bound.moments import Moments
from csdrcore.opf.bound.run import Run
from csdrcore.opf.bound.terminals import Terminals
from csdrcore.opf.model.equations import Model

# A score is a violation over the admittances involved, and so about the power that the relaxation makes disappear.
_NOISE, _WORTHWHILE = 1e-6, 1e-4  # per unit, and as a share of the highest score
# The pairs that the first round may add to the pattern. Each round doubles them. A clique's work grows with the
# sixth power of its order if it is converted, and only with the third for the low-rank method.
_FEWEST_PAIRS, _PAIRS_PER_BUS, _LOW_RANK_PAIRS_PER_BUS = 60, 0.2, 1.0
_IDLE = 1e-6  # share of the most important cut's weight


class Selection:
    def __init__(self, model: Model, cuts: Cuts) -> None:
        self._model, self._all = model, cuts
        self._held, self._was_dropped = np.tile(
            np.isin(cuts.places, standing_places(model)), (2, 1)
        )  # none is dropped twice
        self._rounds = 0
        self._scales = Terminals.of(model).scales[cuts.terminals]

    @property
    def cuts(self) -> Cuts:
        return self._all.chosen(np.flatnonzero(self._held))

    def _around(self, chosen: Flags) -> Flags:
        """The cuts at the buses that the chosen ones touch."""
        touched = np.zeros(self._model.buses, bool)
        touched[self._all.currents[np.flatnonzero(chosen)].indices] = True
        return touched[self._all.buses]

    def revise(self, run: Run) -> bool:
        """Add cuts and drop idle ones, after a solve. False if none is worth adding."""
        assert run.outcome.found.x is not None and run.z is not None
        cuts, moments = self._all, Moments.of(self._model, run.z, self._all.terminals)
        scores = np.where(self._held, -np.inf, moments.violations(cuts) / self._scales)
        missing = moments.missing[cuts.terminals]
        violated = scores > max(_NOISE, _WORTHWHILE * scores.max(initial=0.0))
        if not violated.any():
            return False
        # A bus's two cuts fill the same entries, so the better one pays for both.
        costly = np.flatnonzero(violated & (missing > 0))
        costly = costly[np.argsort(-scores[costly] / missing[costly], kind="stable")]
        costly = costly[np.sort(np.unique(cuts.buses[costly], return_index=True)[1])]
        per_bus = _LOW_RANK_PAIRS_PER_BUS if run.outcome.solver == "low-rank" else _PAIRS_PER_BUS
        new_pairs = (_FEWEST_PAIRS + per_bus * self._model.buses) * 2**self._rounds
        paid = cuts.buses[costly[np.cumsum(missing[costly]) - missing[costly] < new_pairs]]
        affordable = (missing == 0) | np.isin(cuts.buses, paid)
        # A violation that is cut off tends to move next door, so the cuts there that could bind come too.
        added = affordable & (violated | self._around(violated) & (scores > -scores.max()))

        weights = (
            run.relaxation.multipliers(run.outcome.found.x)[self._model.rows["side"].stop + cuts.places] * self._scales
        )
        idle = self._held & ~self._was_dropped & (weights < _IDLE * weights.max()) & ~self._around(violated)
        self._held, self._was_dropped = self._held & ~idle | added, self._was_dropped | idle
        self._rounds += 1
        return True
