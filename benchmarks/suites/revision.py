"""The checkout beside another commit, which --revision names. The two take turns on each case."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.revisions import commit_of, installed
from benchmarks.suites import Suite
from benchmarks.suites.gaps import is_met
from benchmarks.suites.pglib import pglib_cases
from benchmarks.suites.sdplib import sdpa_files
from benchmarks.tables import Grid, duration, finished, grid, mean_ratio, phases, table

_MESHED = [f"pglib_opf_case{name}" for name in ("4020_goc", "4661_sdet", "5658_epigrids")]
_LARGE = [f"pglib_opf_case{name}" for name in ("9591_goc", "13659_pegase", "30000_goc")]
_GAP_TIME_LIMIT = 15
_QUICK = 20_000  # bytes of an SDPA file, below which a run may be too short to measure once


def _in_turns(jobs: list[Job], arguments: Namespace) -> list[Job]:
    commit = commit_of(arguments.revision)
    installed(commit)
    return [one for job in jobs for one in (job, replace(job, label="earlier", revision=commit))]


def _value(run: Record) -> float | None:
    return run.get("lower_bound", run.get("objective"))


def _compared(cases: Grid) -> str:
    rows, pairs = [], []
    for name, row in cases.items():
        ours, earlier = row["now"], row["earlier"]
        pairs.append((earlier["seconds"], ours["seconds"]))
        apart = f"{abs(_value(ours) / _value(earlier) - 1):.0e}" if _value(ours) and _value(earlier) else ""
        cells = (f"{run['status']}, {run.get('iterations', '')}, {duration(run)}" for run in (ours, earlier))
        rows.append([name, *cells, apart, "> " * (not finished(earlier)) + f"{pairs[-1][0] / pairs[-1][1]:.1f}"])
    header = ["status, iterations, time", "now", "earlier", "values differ by", "times faster"]
    return table(header, rows) + f"Geometric mean: {mean_ratio(pairs):.2f} times faster.\n\n"


def _network_tables(records: list[Record], _: Path) -> str:
    return _compared(grid(records)) + phases([run for run in records if run["job"]["label"] == "now"])


def _networks(purpose: str, names: list[str] | tuple[int, int], repeats: int) -> Suite:
    def jobs(arguments: Namespace) -> list[Job]:
        cases = names if isinstance(names, list) else [name for name in pglib_cases(*names) if "__" not in name]
        return _in_turns([Job("solve", case, "now", repeats=repeats) for case in cases], arguments)

    return Suite(purpose, jobs, _network_tables)


def _gap_jobs(arguments: Namespace) -> list[Job]:
    options = {"gap": 1e-3, "time_limit": _GAP_TIME_LIMIT}
    return _in_turns([Job("solve", case, "now", options, threads=1) for case in pglib_cases(0, 3400)], arguments)


def _gap_tables(records: list[Record], _: Path) -> str:
    return _compared({name: row for name, row in grid(records).items() if is_met(row["earlier"])})


def _sweep_jobs(arguments: Namespace) -> list[Job]:
    options = {"scenarios": 200, "dask": False}
    local = Job("sweep", "case118", "now", options, repeats=5)
    return [*_in_turns([local], arguments), replace(local, label="now, on Dask", options=options | {"dask": True})]


def _sweep_table(records: list[Record], _: Path) -> str:
    (runs,) = grid(records).values()
    rows, earlier = [], runs["earlier"]
    for label, run in runs.items():
        apart = max(abs(bound / other - 1) for bound, other in zip(run["bounds"], earlier["bounds"], strict=True))
        share = run["seconds"] / earlier["seconds"]
        rows.append([label, run["optimal"], f"{run['iterations']:.1f}", duration(run), f"{share:.2f}", f"{apart:.0e}"])
    return table(["200 scenarios", "optimal", "iterations", "time", "over earlier", "bounds differ by"], rows)


def _sdplib_jobs(arguments: Namespace) -> list[Job]:
    jobs = []
    for path in sdpa_files(arguments):
        ours = Job("solve", str(path), "now", repeats=5 if path.stat().st_size < _QUICK else 1)
        peer = replace(ours, task="peer_solve", label="CSDP", options={"solver": "csdp", "tolerance": None})
        jobs += [*_in_turns([ours], arguments), peer]
    return jobs


def _sdplib_tables(records: list[Record], _: Path) -> str:
    cases = grid(records)
    rows = [
        [name, duration(row["now"]), duration(row["CSDP"]), f"{row['now']['seconds'] / row['CSDP']['seconds']:.2f}"]
        for name, row in cases.items()
    ]
    return _compared(cases) + table(["problem", "now", "CSDP", "ours / its"], rows)


SMALL = _networks("beside --revision: PGLib's typical cases of 14 to 300 buses", (14, 300), 9)
MEDIUM = _networks("beside --revision: those of 1,000 to 3,400 buses", (1000, 3400), 3)
MESHED = _networks("beside --revision: three meshed networks", _MESHED, 1)
LARGE = _networks("beside --revision: three large networks", _LARGE, 1)
GAPS = Suite("beside --revision: --gap 0.1% on the cases where that meets it", _gap_jobs, _gap_tables)
SWEEP = Suite("beside --revision: load scenarios of case118 through solve_many", _sweep_jobs, _sweep_table)
SDPLIB = Suite("beside --revision and CSDP: the SDPA files in --data", _sdplib_jobs, _sdplib_tables)
