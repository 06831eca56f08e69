"""Ordering, clique trees, conversion and reading, beside their peers."""

import statistics
from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import Suite
from benchmarks.tables import duration, grid, table
from csdrcore.opf.files.catalog import known_cases

_MERGED = {"merge": [16, 16], "ordering": "amd"}
_WORK = {
    "clique_tree": ("tree", {}, "chompack.symbolic", 5),
    "convert": ("convert", _MERGED, "chompack.convert_conelp", 5),
    "convert and to_cvxopt": ("convert", _MERGED | {"export": True}, "chompack.convert_conelp", 0),
}
_GROWTH = ["case_ACTIVSg10k", "case_SyntheticUSA"]


def _jobs(_: Namespace) -> list[Job]:
    jobs = []
    for case in ("case2383wp", "case9241pegase"):
        jobs.append(Job("order", case, "AMD", repeats=501))
        for label, (task, options, peer, repeats) in _WORK.items():
            jobs.append(Job(task, case, label, options, repeats=101))
            jobs += [Job(task, case, peer, options | {"peer": True}, repeats=repeats)] * bool(repeats)
    jobs.append(Job("read", _GROWTH[1], "read_case", repeats=3))
    jobs.append(Job("read", _GROWTH[1], "matpowercaseframes", {"peer": True}, repeats=3))
    for case in _GROWTH:
        jobs += [Job("convert", case, "growth", _MERGED, repeats=21), Job("conversion_memory", case, "memory", _MERGED)]
    networks = [name for name in known_cases() if name.startswith("pglib") and "__" not in name]
    return [*jobs, Job("fill", ",".join(networks), "fill")]


def _render(records: list[Record], _: Path) -> str:
    cases, rows = grid(records[:-1]), []
    for name, row in cases.items():
        if "AMD" in row:
            row["AMD"], row["cvxopt.amd"] = (
                row["AMD"] | {"seconds": row["AMD"]["timings"][k]} for k in ("ours", "peer")
            )
        for label, peer in [
            ("AMD", "cvxopt.amd"),
            *((label, work[2]) for label, work in _WORK.items()),
            ("read_case", "matpowercaseframes"),
        ]:
            if label in row:
                ratio = row[peer]["seconds"] / row[label]["seconds"]
                rows.append([label, name, duration(row[label]), f"`{peer}`", duration(row[peer]), f"{ratio:.3g}"])
    small, large = (cases[name] for name in _GROWTH)
    growth = []
    for label, source, key, unit, form in (
        ("output (nonzeros and rows)", "growth", "output_size", 1, "{:,.0f}"),
        ("time", "growth", "seconds", 1e3, "{:.0f} ms"),
        ("memory allocated by `convert`", "memory", "allocated", 1e-6, "{:.1f} MB"),
        ("peak of the process", "growth", "peak_gigabytes", 1, "{:.2f} GB"),
    ):
        values = [side[source][key] for side in (small, large)]
        growth.append([label, *(form.format(value * unit) for value in values), f"{values[1] / values[0]:.1f}"])
    fills = records[-1]["fill_ratios"]
    return (
        table(["work", "case", "csdrcore", "peer", "its time", "times faster"], rows)
        + table(["growth", *_GROWTH, "factor"], growth)
        + f"Over PGLib's {len(fills)} networks, our AMD's fill is {statistics.geometric_mean(fills):.4f} times that of "
        f"`cvxopt.amd` in geometric mean, and between {min(fills):.3f} and {max(fills):.3f}.\n"
    )


CONVERSION = Suite(
    "ordering, conversion and reading beside cvxopt.amd, CHOMPACK and matpowercaseframes", _jobs, _render
)
