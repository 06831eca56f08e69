"""The certificate, watching the iterates of a solve."""

import math

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.recovery import stacked_blocks
from csdrcore.conversion.reformulation.choice import Reformulation
from csdrcore.conversion.solution import FormVectors
from csdrcore.conversion.vectors import Vectors
from csdrcore.opf.bound.certificate import lower_bound, proves_infeasible
from csdrcore.opf.bound.relaxation import RelaxedModel
from csdrcore.opf.bound.start import starting_point
from csdrcore.solver.application import Application
from csdrcore.solver.method import Start
from csdrcore.solver.verdict.ruling import Ruling

_WANTED, _PROVED = 2, 10  # tolerances by which the bound may lag: to stop iterating, and to vouch for x


def _block_shifts(converted: Decomposition, x: Reals) -> Reals:
    """Per bus, the sum of the diagonal shifts that make each of its blocks of h - Gx semidefinite."""
    form, layout = converted.form, converted.layout
    slack = converted.on_cliques(form.h.toarray().ravel() - form.G @ x)
    shifts = np.zeros(len(layout.cliques))
    for blocks, matrices in stacked_blocks(slack, layout.cone):
        shifts[blocks] = np.maximum(-np.linalg.eigvalsh(matrices)[:, 0], 0)
    return np.bincount(layout.cliques.vertices, np.repeat(shifts, layout.cone.orders)).astype(float)


class Certifier(Application):
    """Keeps the best certified bound, and asks for more iterations while it lags behind the objective."""

    certifies = is_per_unit = True
    expected_rank = 3

    def __init__(self, relaxation: RelaxedModel, tolerance: float, guess: Numbers | None = None) -> None:
        """`guess` has the voltages of an earlier solve."""
        self._relaxation, self._tolerance, self._guess = relaxation, tolerance, guess
        super().__init__(Reformulation.none(relaxation.program), sign=-1.0, offset=relaxation.offset)
        self.bound, self.multipliers = -math.inf, np.zeros(len(relaxation.columns))
        self._last = np.zeros(0)

    def start(self) -> Start:
        return starting_point(self._relaxation, self.representation, self._guess)

    def objective(self, x: Reals) -> float:
        c = self._relaxation.program.c
        return self.offset - float(c @ x[: len(c)])

    def _is_tight(self, x: Reals, tolerances: float = _WANTED) -> bool:
        return self.objective(x) - self.bound <= tolerances * self._tolerance * max(abs(self.objective(x)), 1.0)

    def _try(self, multipliers: Reals) -> None:
        if (bound := lower_bound(self._relaxation.model, multipliers, self._relaxation.cuts)) >= self.bound:
            self.bound, self.multipliers = bound, multipliers

    def offer(self, x: Reals) -> None:
        if np.array_equal(x, self._last):
            return
        self._last = x
        self._try(self._relaxation.multipliers(x))
        if not self._is_tight(x) and isinstance(self.representation, Decomposition):
            # The certificate shifts a whole island alike. A local defect is cheaper to pay for where it is.
            repaired = self._relaxation.multipliers(x)
            repaired[self._relaxation.model.rows["v2"]] += _block_shifts(self.representation, x)
            self._try(repaired)

    def finish(self, x: Reals | None) -> None:
        """Without any x, the bound is that of zero multipliers."""
        if x is None:
            self._try(np.zeros(len(self.multipliers)))
        else:
            self.offer(x)

    def is_satisfied(self, x: Reals, share: float) -> bool:
        self.offer(x)
        return self._is_tight(x)

    def rule_on_point(self, found: FormVectors, estimate: float, tolerance: float) -> Ruling:
        """A bound that reaches the objective says more of x than its residuals could."""
        assert found.x is not None
        self.offer(found.x)
        is_proved = self._is_tight(found.x, _PROVED)
        vectors = self.representation.original(found._replace(s=None) if is_proved else found, estimate)
        return self.checker.point(vectors, tolerance, least=estimate, checks_x=not is_proved)

    def rule_on_ray(self, found: FormVectors) -> Ruling:
        assert found.x is not None
        multipliers = self._relaxation.multipliers(found.x)
        if not proves_infeasible(self._relaxation.model, multipliers, self._relaxation.cuts):
            return Ruling("failed", math.inf, "the certificate does not hold", Vectors())
        self.bound, self.multipliers = math.inf, multipliers
        return Ruling("unbounded", 0.0, "", Vectors())
