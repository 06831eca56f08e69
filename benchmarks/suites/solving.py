"""Solve times beside stock conelp and Clarabel, and of our methods beside each other."""

import statistics
from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import POLISH, Suite
from benchmarks.tables import by_label, duration, finished, grid, mean_ratio, phases, solves, table

_SOLVERS = "low-rank", "native", "conelp"
_TOLERANCE = {"tolerance": 1e-6}
_PAPER = _TOLERANCE | {"preset": "paper", "flow_limits": "none"}
_CLARABELS_BEST = [0, 2]  # the merging that wins the suite clarabel-settings
_FOR_CLARABEL = "case300", "case1354pegase"  # which it finishes


def with_error(record: Record, reference: float) -> str:
    """A time, and beside it the distance of the objective from a reference."""
    if not finished(record) or record.get("objective") is None:
        return duration(record)
    return f"{duration(record)} ({abs(record['objective'] / reference - 1):.0e})"


def _stock_jobs(_: Namespace) -> list[Job]:
    options = _TOLERANCE | {"merge": [16, 16], "ordering": "amd"}
    return [
        Job("solve", "case300", "csdrcore", _TOLERANCE, repeats=7),
        Job("solve", "case300", "csdrcore, (16, 16)", options, repeats=7),
        *(
            Job("peer_solve", "case300", solver, options | {"solver": solver}, repeats=repeats)
            for solver, repeats in (("conelp with kkt_solver", 5), ("stock conelp", 1))
        ),
    ]


def _stock_table(records: list[Record], _: Path) -> str:
    stock, bound = records[-1]["seconds"], records[0]["lower_bound"]
    rows = [
        [run["job"]["label"], run["iterations"], with_error(run, bound), f"{stock / run['seconds']:.0f}"]
        for run in records
    ]
    return table(["case300", "iterations", "time (error)", "times faster"], rows)


def _route_jobs(_: Namespace) -> list[Job]:
    return [Job("solve", case, one, _PAPER | {"solver": one}, repeats=3) for case in POLISH for one in _SOLVERS]


def _route_table(records: list[Record], _: Path) -> str:
    rows = []
    for name, row in grid(records).items():
        cells = (f"{run['status']}, {run['iterations']}, {duration(run)}" for run in row.values())
        bounds = [run["lower_bound"] for run in row.values()]
        rows.append([name, *cells, f"{max(bounds) / min(bounds) - 1:.0e}"])
    return table(["status, iterations, time", *_SOLVERS, "bounds differ by"], rows)


def _clarabel_jobs(_: Namespace) -> list[Job]:
    jobs = []
    for case in (*_FOR_CLARABEL, POLISH[0]):
        jobs.append(Job("solve", case, "csdrcore", _PAPER, repeats=3))
        jobs.append(
            Job("peer_solve", case, "Clarabel", _PAPER | {"solver": "clarabel", "merge": _CLARABELS_BEST}, seconds=100)
        )
    return jobs


def _clarabel_table(records: list[Record], _: Path) -> str:
    rows, pairs = [], []
    for name, row in grid(records).items():
        ours, peer = row["csdrcore"], row["Clarabel"]
        pairs.append((peer["seconds"], ours["seconds"]))
        times = (with_error(run, ours["lower_bound"]) for run in (ours, peer))
        rows.append(
            [
                name,
                ours["status"],
                ours["iterations"],
                *times,
                peer["status"],
                "> " * (not finished(peer)) + f"{pairs[-1][0] / pairs[-1][1]:.1f}",
            ]
        )
    header = ["case", "status", "iterations", "csdrcore (error)", "Clarabel (error)", "its status", "times faster"]
    median = statistics.median(row[2] for row in rows)
    at_least = "" if all(map(finished, records)) else "at least "
    summary = f"Geometric mean: {at_least}{mean_ratio(pairs):.1f} times faster. Median: {median:g} iterations.\n\n"
    return table(header, rows) + summary + phases(records)


def _clarabel_setting_jobs(_: Namespace) -> list[Job]:
    settings = {"no merging": {"merge": "none"}, "(0, 2)": {"merge": [0, 2]}, "auto": {}, "its own": {"whole": True}}
    return [
        Job("peer_solve", case, label, _PAPER | {"solver": "clarabel"} | options, seconds=45)
        for case in _FOR_CLARABEL
        for label, options in settings.items()
    ]


def _restart_jobs(_: Namespace) -> list[Job]:
    return [
        Job("restart", case, f"{change}, {start}", {"alike": change == "all up", "warm": start == "warm"}, repeats=3)
        for case in ("case2383wp", "case3120sp")
        for change in ("all up", "up or down")
        for start in ("cold", "warm")
    ]


def _restart_table(records: list[Record], _: Path) -> str:
    rows = []
    for cold, warm in zip(records[::2], records[1::2], strict=True):
        cells = (f"{run['status']}, {run['iterations']}, {duration(run)}" for run in (cold, warm))
        apart, ratio = abs(warm["lower_bound"] / cold["lower_bound"] - 1), warm["seconds"] / cold["seconds"]
        rows.append([cold["job"]["case"], cold["job"]["label"].split(",")[0], *cells, f"{apart:.0e}", f"{ratio:.2f}"])
    return table(["case", "loads by 1%", "without `start`", "with it", "bounds differ by", "ratio of times"], rows)


def _period_jobs(_: Namespace) -> list[Job]:
    day = [0.9 + 0.1 * (1 - abs(hour - 14) / 14) for hour in range(24)]
    return [
        Job("solve", "case300", "1 period", {"flow_limits": "all"}, repeats=7),
        Job("solve", "case300", "24 periods", {"flow_limits": "all", "loads": day, "ramp": 0.2}, repeats=1),
    ]


def _period_table(records: list[Record], _: Path) -> str:
    one, day = (run["seconds"] / run["iterations"] for run in records)
    return (
        solves(records) + f"An iteration on 24 periods takes {day / one / 24:.2f} times as long as 24 on one period.\n"
    )


STOCK = Suite("case300 beside stock conelp", _stock_jobs, _stock_table)
ROUTES = Suite("the Polish cases under each solver", _route_jobs, _route_table)
CLARABEL = Suite("two smaller cases and the smallest Polish one beside Clarabel", _clarabel_jobs, _clarabel_table)
CLARABEL_SETTINGS = Suite(
    "which conversion suits Clarabel best",
    _clarabel_setting_jobs,
    lambda records, _: by_label(
        grid(records), lambda run: f"{duration(run)} ({run['status']})" if finished(run) else duration(run)
    ),
)
RESTART = Suite("changed loads, with and without start=", _restart_jobs, _restart_table)
PERIODS = Suite("24 periods beside one", _period_jobs, _period_table)
