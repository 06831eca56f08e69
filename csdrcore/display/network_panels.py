"""The panels that show a case's tables: voltages, the loading of branches, and prices. Each period is a series."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.display.figures import BLUE, GREY, ORANGE
from csdrcore.opf import columns as col
from csdrcore.opf.case import Case, branch_extra, bus_rows, end_ratings
from csdrcore.opf.result import Bounds, PeriodsResult

_MOST_NAMED = 30  # buses or branches on an axis
_MOST_IN_LEGEND = 6  # periods
_FAR = 0.3  # p.u. from the voltages, beyond which a limit is left off the picture


def _draw_series(axes: Any, series: Sequence[Reals], names: list[str], noun: str) -> None:
    size = 6 if len(names) <= 300 else 2
    for number, values in enumerate(series, 1):
        style = (
            {"color": BLUE} if len(series) == 1 else {"label": f"period {number}" if number <= _MOST_IN_LEGEND else ""}
        )
        axes.plot(values, ".", markersize=size, rasterized=len(names) > 5000, **style)
    if len(names) <= _MOST_NAMED:
        axes.set_xticks(range(len(names)), names, rotation=90 * (sum(map(len, names)) > 40))
    axes.set_xlabel(noun)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="best" if len(names) <= 300 else "upper right", fontsize="small")


def _draw_at_buses(axes: Any, points: Sequence[Any], column: str) -> None:
    live = points[0].buses.in_service
    names = list(map(str, points[0].buses.bus[live].tolist()))
    series = [getattr(point.buses, column)[live] for point in points]
    _draw_series(axes, series, names, "bus" if len(names) <= _MOST_NAMED else "buses in service, in the case's order")
    axes.ticklabel_format(axis="y", useOffset=False)


def _draw_voltages(axes: Any, case: Case, points: Sequence[Any]) -> None:
    live = points[0].buses.in_service
    every = np.array([point.buses.vm[live] for point in points])
    for column, label in ((col.VMIN, "limits"), (col.VMAX, "")):
        limits = case.bus[live, column]
        limits = np.where((every.min() - _FAR < limits) & (limits < every.max() + _FAR), limits, np.nan)
        axes.stairs(limits, np.arange(len(limits) + 1) - 0.5, baseline=None, color=ORANGE, linewidth=1.5, label=label)
    _draw_at_buses(axes, points, "vm")
    axes.set(title="Voltages", ylabel="p.u.")


def _loading(case: Case, point: Any) -> Reals:
    """In percent at the worse end, and NaN without a rating."""
    flows = point.branches
    powers = np.array([flows.pf + 1j * flows.qf, flows.pt + 1j * flows.qt])
    currents = np.abs(powers) / np.maximum(point.buses.vm[bus_rows(case, case.branch[:, :2].T)], 1e-9)
    rated = {"apparent": np.abs(powers), "real": np.abs(powers.real), "current": currents}[case.rating]
    shares = [
        amounts / np.where((limits > 0) & np.isfinite(limits) & flows.in_service, limits, np.nan)
        for amounts, limits in ((rated, end_ratings(case)), (currents, branch_extra(case, "c_rating_a")))
    ]
    return 100 * np.fmax.reduce(np.vstack(shares))


def _draw_loading(axes: Any, case: Case, points: Sequence[Any]) -> None:
    every = np.array([_loading(case, point) for point in points])
    rated = np.flatnonzero(np.isfinite(every[0]))
    rated = rated[np.argsort(-every[:, rated].max(axis=0), kind="stable")]
    names = [f"{source:.0f}-{target:.0f}" for source, target in case.branch[rated, :2].tolist()]
    axes.set(title="Loading of branches", ylabel="% of the rating")
    if not len(rated):
        axes.text(0.5, 0.5, "no branch has a rating", ha="center", color=GREY, transform=axes.transAxes)
        return
    axes.axhline(100, color=ORANGE)
    _draw_series(axes, list(every[:, rated]), names, "rated branches, sorted")
    axes.set_ylim(bottom=0)


def _draw_prices(axes: Any, points: Sequence[Any], unit: str) -> None:
    _draw_at_buses(axes, points, "price_p")
    axes.set(title="Prices of real power", ylabel=unit)


def panels_of(result: Bounds) -> list[Callable[[Any], None]]:
    """Functions that each draw on the axes that they are given. There are none without tables."""
    if result.point is None:
        return []
    points = result.periods if isinstance(result, PeriodsResult) else [result]
    return [
        partial(_draw_voltages, case=result.case, points=points),
        partial(_draw_loading, case=result.case, points=points),
        partial(_draw_prices, points=points, unit="$/MWh" if result.minimized == "cost" else "MW/MW"),
    ]
