"""The largest networks: beside IPOPT's local solve, and by size and threads. And other large blocks of low rank."""

from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import Suite
from benchmarks.suites.pglib import pglib_cases, published
from benchmarks.tables import duration, finished, grid, mean_ratio, number, phases, solves, table

_USA = "case_SyntheticUSA"
_FAMILY = [f"pglib_opf_case{buses}_epigrids" for buses in (7336, 10192, 20758, 78484)]  # made by one recipe
_BLOCKS = ("torus 900", "torus 10000", "phases 1000", "phases 10000")


def _ipopt_jobs(_: Namespace) -> list[Job]:
    """The largest first, so that jobs side by side finish together."""
    cases = [_USA, *(name for name in reversed(pglib_cases(3401)) if "__" not in name)]
    return [
        Job(task, case, label, threads=1) for case in cases for task, label in (("solve", "ours"), ("local", "IPOPT"))
    ]


def _ipopt_tables(records: list[Record], _: Path) -> str:
    rows, pairs, costs = [], [], published()
    for name, row in reversed(grid(records).items()):
        ours, peer = row["ours"], row["IPOPT"]
        cost = peer.get("upper_bound")
        gap = None if cost is None else 1 - ours["lower_bound"] / cost
        ratio = "< " * (not finished(peer)) + f"{ours['seconds'] / peer['seconds']:.2f}"
        memory = f"{ours['peak_gigabytes']:.1f} GB"
        rows.append(
            [name, ours["status"], duration(ours), memory, peer["status"], duration(peer), number(gap, ".2%"), ratio]
        )
        if ours["job"]["case"] in costs:
            pairs.append((ours["seconds"], peer["seconds"]))
    header = ["case", "status", "time", "peak memory", "IPOPT's point", "its time", "gap", "ours / its"]
    return table(header, rows) + f"Geometric mean over PGLib: {mean_ratio(pairs):.2f} of IPOPT's time.\n"


def _scale_jobs(_: Namespace) -> list[Job]:
    jobs = [Job("scale", case, f"{threads} thread(s)", threads=threads) for case in _FAMILY for threads in (1, 2)]
    return [*jobs, Job("dgemm", "3000", "dgemm", repeats=5, threads=1)]


def _scale_tables(records: list[Record], _: Path) -> str:
    *runs, dgemm = records
    rate, rows = dgemm["flops"] / dgemm["seconds"], []
    for one, two in zip(runs[::2], runs[1::2], strict=True):
        share = one["flops"] * one["iterations"] / one["timings"]["factorization"] / rate
        rows.append(
            [one["job"]["case"], one["iterations"], f"{one['flops'] / 1e9:.2g}", duration(one), duration(two),
             f"{one['seconds'] / two['seconds']:.2f}", f"{share:.0%}", f"{one['peak_gigabytes']:.2f} GB"]
        )  # fmt: skip
    header = ["case", "iterations", "GFlop each", "one thread", "two", "gain", "of dgemm's rate", "peak memory"]
    return table(header, rows) + f"dgemm reaches {rate / 1e9:.0f} GFlop/s on one thread.\n\n" + phases(runs[::2])


def _block_jobs(_: Namespace) -> list[Job]:
    return [
        Job("sparse_block", case, solver, {"solver": solver}, seconds=600 if solver == "auto" else 60)
        for case in _BLOCKS
        for solver in ("auto", "native")
    ]


IPOPT = Suite("networks above 3,400 buses, beside IPOPT from a flat start", _ipopt_jobs, _ipopt_tables)
SCALE = Suite("7,000 to 78,000 buses, on one thread and two", _scale_jobs, _scale_tables)
BLOCKS = Suite("max-cut on a torus, and phase synchronization", _block_jobs, lambda records, _: solves(records))
