"""Ordinary cone programs with dense rows or long cones, beside Clarabel and stock conelp."""

from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import Suite
from benchmarks.tables import duration, grid, table

_PEERS = {
    **{f"{name} {size}": "clarabel" for name in ("budget LP", "least squares") for size in (3000, 30000)},
    "dense LP 200": "stock conelp",
}


def _jobs(_: Namespace) -> list[Job]:
    return [
        Job("general", case, one, {"solver": one}, repeats=15)
        for case, peer in _PEERS.items()
        for one in ("csdrcore", peer)
    ]


def _render(records: list[Record], _: Path) -> str:
    rows = []
    for case, row in grid(records).items():
        ours, peer = row["csdrcore"], row[_PEERS[case]]
        apart, ratio = abs(ours["objective"] / peer["objective"] - 1), ours["seconds"] / peer["seconds"]
        times = [duration(ours), f"{ours['peak_gigabytes']:.2f} GB", _PEERS[case], f"{duration(peer)} ({apart:.0e})"]
        rows.append([case, ours["status"], *times, f"{ratio:.1f}"])
    return table(
        ["problem and variables", "status", "time", "peak memory", "peer", "its time (difference)", "ours / its"], rows
    )


GENERAL = Suite("dense rows, long cones and dense data beside Clarabel and stock conelp", _jobs, _render)
