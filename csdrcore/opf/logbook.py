"""Records the bounds after each round, and shows them on the terminal."""

import math
import sys
import time
from dataclasses import replace

from csdrcore.opf.point.assessment import relative_gap
from csdrcore.opf.result import Round

_COLUMNS = {
    "round": 5,
    "cuts": 6,
    "narrowed": 8,
    "parts": 5,
    "lower bound": 14,
    "upper bound": 14,
    "gap": 9,
    "seconds": 8,
}


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _print_line(*cells: object) -> None:
    line = " ".join(f"{cell!s:>{width}}" for cell, width in zip(cells, _COLUMNS.values(), strict=True))
    print(line, file=sys.stderr, flush=True)


class Logbook:
    def __init__(self, started: float, *, is_shown: bool) -> None:
        self._started, self._is_shown = started, is_shown
        self.rows: list[Round] = []

    def add(self, cuts: int, lower: float, upper: float, narrowed: int = 0, parts: int = 1) -> None:
        row = Round(cuts, _finite(lower), _finite(upper), time.perf_counter() - self._started, narrowed, parts)
        self.rows.append(row)
        if not self._is_shown:
            return
        if len(self.rows) == 1:
            _print_line(*_COLUMNS)
        bounds = ("" if bound is None else f"{bound:.9g}" for bound in (row.lower_bound, row.upper_bound))
        gap = "" if (share := relative_gap(lower, upper)) is None else f"{share:.4%}"
        _print_line(len(self.rows) - 1, cuts, narrowed, parts, *bounds, gap, f"{row.seconds:.2f}")

    def correct_last(self, lower: float, upper: float) -> None:
        self.rows[-1] = replace(self.rows[-1], lower_bound=_finite(lower), upper_bound=_finite(upper))
