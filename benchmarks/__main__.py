"""Runs a suite, or your own cases, and writes records and tables into the results folder."""

import argparse
import json
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmarks import results, tables
from benchmarks.job import Job, Record
from benchmarks.suites import (
    Suite,
    answers,
    continents,
    conversion,
    defaults,
    gaps,
    general,
    guidance,
    paper,
    pglib,
    revision,
    sdplib,
    solving,
    spellings,
    work,
)

SUITES = {
    "conversion": conversion.CONVERSION,
    "stock": solving.STOCK,
    "routes": solving.ROUTES,
    "general": general.GENERAL,
    "spellings": spellings.SPELLINGS,
    "clarabel": solving.CLARABEL,
    "clarabel-settings": solving.CLARABEL_SETTINGS,
    "ipopt": continents.IPOPT,
    "scale": continents.SCALE,
    "blocks": continents.BLOCKS,
    "restart": solving.RESTART,
    "revision-small": revision.SMALL,
    "revision-medium": revision.MEDIUM,
    "revision-meshed": revision.MESHED,
    "revision-large": revision.LARGE,
    "revision-gaps": revision.GAPS,
    "revision-sweep": revision.SWEEP,
    "revision-sdplib": revision.SDPLIB,
    "periods": solving.PERIODS,
    "auto": defaults.AUTO,
    "flow-limits": defaults.FLOW_LIMITS,
    "factorization": defaults.FACTORIZATION,
    "answers": answers.ANSWERS,
    "work": work.WORK,
    "pglib": pglib.PGLIB,
    "gaps": gaps.GAPS,
    "gaps-large": gaps.LARGE_GAPS,
    "gap-cost": gaps.GAP_COST,
    "all-cuts": gaps.ALL_CUTS,
    "sdplib": sdplib.SDPLIB,
    "paper": paper.PAPER,
    "guidance": guidance.GUIDANCE,
}
_OVERRIDES = ("repeats", "threads", "seconds", "gigabytes")


def _arguments() -> argparse.Namespace:
    listing = "suites:\n" + "\n".join(f"  {name:18} {suite.purpose}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suite", choices=[*SUITES, "custom"], metavar="SUITE", help="a suite below, or custom")
    parser.add_argument("--cases", nargs="+", default=[], help="for custom: cases or SDPA files")
    parser.add_argument(
        "--options", nargs="+", type=json.loads, default=[{}], help="for custom and answers: JSON objects of options"
    )
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 5040], help="for answers: the first, and the end")
    parser.add_argument("--data", type=Path, help="for sdplib: the folder of its files")
    parser.add_argument(
        "--results", type=Path, default=Path(__file__).with_name("results"), help="the folder to write to"
    )
    parser.add_argument("--revision", default="HEAD", help="the git revision to compare with (default: HEAD)")
    parser.add_argument("--repeats", type=int, help="runs per job, of which the median counts")
    parser.add_argument("--threads", type=int, help="for csdrcore and its peers alike")
    parser.add_argument("--seconds", type=float, help="the time cap of one run")
    parser.add_argument("--gigabytes", type=float, help="the memory cap of one run")
    parser.add_argument("--jobs", type=int, default=1, help="how many jobs run at once; more than 1 disturbs the times")
    parser.add_argument("--dask", metavar="ADDRESS", help="run the jobs on this Dask scheduler's workers")
    arguments = parser.parse_args()
    if (arguments.suite == "custom") != bool(arguments.cases):
        parser.error("the suite custom and --cases go together")
    return arguments


def _executor(arguments: argparse.Namespace) -> Executor:
    if arguments.dask:
        from distributed import Client

        return Client(arguments.dask).get_executor(pure=False)
    return ThreadPoolExecutor(arguments.jobs)  # each thread only waits for a process


def _plain_tables(records: list[Record], _: Path) -> str:
    return tables.solves(records) + tables.phases(records)


def main() -> None:
    arguments = _arguments()
    own = [
        Job("solve", case, json.dumps(options), options) for case in arguments.cases for options in arguments.options
    ]
    suite = SUITES.get(arguments.suite, Suite("", lambda _: own, _plain_tables))
    changes = {name: getattr(arguments, name) for name in _OVERRIDES if getattr(arguments, name) is not None}
    jobs = [replace(job, **changes) for job in suite.jobs(arguments)]
    path = arguments.results / f"{arguments.suite}.jsonl"
    records = results.complete(jobs, path, _executor(arguments))
    try:
        text = suite.render(records, path.with_suffix(".png"))
    except (KeyError, TypeError):
        if all(map(tables.finished, records)):
            raise
        text = "Some runs did not finish, so the suite's own tables cannot be made.\n\n" + tables.solves(records)
    path.with_suffix(".md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
