"""What an OPF solve returns. Attributes are named as the command line's JSON keys."""

from dataclasses import dataclass, field

import scipy.sparse as sp

from csdrcore.common.arrays import Indices, Reals
from csdrcore.conversion.solution import Report
from csdrcore.opf.case import Case
from csdrcore.opf.origin import Element
from csdrcore.opf.tables import Buses, Flows, Generators, OperatingPoint


@dataclass(frozen=True)
class Round:
    """One solve with this many cuts, or a gain of tightening, whose proof has these `narrowed` ends and `parts`.

    The bounds are the best so far, and the seconds count from the call.
    """

    cuts: int
    lower_bound: float | None
    upper_bound: float | None
    seconds: float
    narrowed: int = 0
    parts: int = 1


def is_tightened(row: Round) -> bool:
    return row.narrowed > 0 or row.parts > 1


@dataclass(frozen=True)
class Cause:
    """A load or a limit that a proof of infeasibility rests on. `row` and `period` count from 0."""

    kind: str
    row: int
    period: int
    share: float
    description: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Bounds(Report):
    """`case` is the data that was solved, after any preset."""

    lower_bound: float | None
    upper_bound: float | None = None
    gap: float | None = None
    exact: bool = False
    eigenvalue_ratio: float | None = None
    block_eigenvalue_ratios: Reals | None = field(default=None, repr=False)
    violation: float | None = field(default=None, repr=False)
    point: str | None = field(default=None, repr=False)
    given_cost: float | None = field(default=None, repr=False)
    given_gap: float | None = field(default=None, repr=False)
    rounds: tuple[Round, ...] = field(default=(), repr=False)
    conflict: tuple[Cause, ...] = field(default=(), repr=False)
    elements: dict[str, tuple[Element, ...]] | None = field(default=None, repr=False)
    preset: str | None = field(repr=False)
    minimized: str = field(repr=False)
    rating: str = field(default="apparent", repr=False)
    flow_limits: int = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    multipliers: Reals = field(repr=False)
    case: Case = field(repr=False)
    _target_gap: float | None = field(default=None, repr=False)


def target_of(result: Bounds) -> float | None:
    return result._target_gap  # noqa: SLF001


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Bounds):
    """The tables are None if the problem is infeasible, or the solve ended before it had a usable point."""

    buses: Buses | None = field(default=None, repr=False)
    generators: Generators | None = field(default=None, repr=False)
    branches: Flows | None = field(default=None, repr=False)
    dclines: Flows | None = field(default=None, repr=False)
    binding: dict[str, Indices] | None = field(default=None, repr=False)
    shadow_prices: dict[str, Reals] | None = field(default=None, repr=False)
    voltage_products: sp.csr_array | None = field(default=None, repr=False)
    _other_prices: dict[str, Reals] | None = field(default=None, repr=False)


def prices_of(result: Result) -> dict[str, Reals]:
    """With those that only MATPOWER's columns have: at each end of a branch, and on a DC line's reactive power."""
    return (result.shadow_prices or {}) | (result._other_prices or {})  # noqa: SLF001


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodsResult(Bounds):
    """Objective and bounds are sums over the periods."""

    periods: tuple[OperatingPoint, ...] = field(repr=False)
