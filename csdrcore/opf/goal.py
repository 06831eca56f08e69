"""What a solve of a case is asked to reach, and with which means."""

import math
from dataclasses import dataclass

import numpy as np

from csdrcore.common.choices import CUTS
from csdrcore.common.validation import choice, positive_number
from csdrcore.errors import InputError
from csdrcore.opf.point.assessment import EXACT_GAP, is_exact
from csdrcore.opf.point.local import require_ipopt

_SAFELY = 0.999  # of the gap, so that rounding cannot miss it


@dataclass(frozen=True)
class Goal:
    flow_limits: str
    cuts: str
    local: bool
    gap: float | None

    @classmethod
    def of(cls, flow_limits: str, cuts: str, local: bool, gap: float | None) -> "Goal":
        if not isinstance(local, bool | np.bool_):
            raise InputError(f"local must be True or False, not {local!r}")
        choice(cuts, "cuts", CUTS)
        if gap is not None:
            if positive_number(gap, "gap") >= 1:
                raise InputError(f"gap is a share and must be below 1, not {gap!r}; 0.1% is 0.001")
            cuts, local = "all" if cuts == "all" else "lazy", True
        if local:
            require_ipopt()
        return cls(flow_limits, cuts, local, gap)

    @property
    def tightens(self) -> bool:
        """The ranges rest on all ratings, so not if the caller wants some left out."""
        return self.gap is not None and self.flow_limits in ("all", "lazy")

    def _is_within_gap(self, lower: float, upper: float) -> bool:
        return self.gap is not None and math.isfinite(upper) and upper - lower <= self.gap * abs(upper)

    def is_met(self, lower: float, upper: float) -> bool:
        return lower >= upper or is_exact(lower, upper) or self._is_within_gap(lower, upper)

    def wants_local(self, lower: float, upper: float) -> bool:
        """As a means to a gap, IPOPT has nothing to add to a point that is proved optimal."""
        return self.local and not (is_exact(lower, upper) and self._is_within_gap(lower, upper))

    def enough(self, upper: float) -> float:
        """A lower bound that meets it."""
        return upper - _SAFELY * max((self.gap or 0) * abs(upper), EXACT_GAP * max(abs(upper), 1.0))
