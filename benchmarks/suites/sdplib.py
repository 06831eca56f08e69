"""SDPA files beside Clarabel and CSDP. Give their folder with --data."""

from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.peers import LEFT_WHOLE
from benchmarks.suites import Suite
from benchmarks.suites.solving import with_error
from benchmarks.tables import duration, grid, number, table

_WITH_PEERS = ("maxG11", "qpG11", "mcp500-1")
_SLOW = ("maxG11", "qpG11", "maxG51", "thetaG11", "mcp500-1", "mcp500-2")
_QUICK = ("control1", "infd1", "infp1", "theta1", "truss1", "truss4")
_CONVERTED = {"ordering": "amd", "merge": [8, 8]}


def sdpa_files(arguments: Namespace) -> list[Path]:
    if (folder := arguments.data) is None or not (paths := sorted(folder.resolve().glob("*.dat-s"))):
        raise SystemExit("this suite needs --data, a folder of SDPLIB's .dat-s files")
    return paths


def _jobs(arguments: Namespace) -> list[Job]:
    jobs = []
    for path in sdpa_files(arguments):
        repeats = 1 if path.stem in _SLOW else 15 if path.stem in _QUICK else 3
        cap = 120 if path.stem == "maxG51" else 20
        jobs.append(Job("solve", str(path), "default", repeats=3 if path.stem in _WITH_PEERS else repeats))
        for label, options in (("converted", _CONVERTED), ("left whole", LEFT_WHOLE)):
            jobs.append(Job("solve", str(path), label, options, repeats=repeats, seconds=cap, gigabytes=8))
        if path.stem in _WITH_PEERS:
            for label in ("Clarabel", "CSDP"):
                options = {"solver": label.lower(), "tolerance": 1e-6, "whole": True}
                jobs.append(Job("peer_solve", str(path), label, options, seconds=120))
    return jobs


def _render(records: list[Record], _: Path) -> str:
    rows, beside = [], []
    for name, row in grid(records).items():
        ours = row["default"]
        fastest = min(row[k]["seconds"] for k in ("converted", "left whole") if row[k]["status"] != "memory cap")
        times = (duration(row[label]) for label in ("default", "converted", "left whole"))
        rows.append(
            [name, ours["status"], number(ours.get("objective"), ".8g"), *times, f"{ours['seconds'] / fastest:.2f}"]
        )
        if "CSDP" in row:
            cells = (
                [with_error(row[k], ours["objective"]), f"{row[k]['seconds'] / ours['seconds']:.1f}"]
                for k in ("Clarabel", "CSDP")
            )
            beside.append([name, duration(ours), *sum(cells, [])])
    header = ["problem", "status", "objective", "default", "converted, (8, 8)", "left whole", "default / faster"]
    peers = ["problem", "csdrcore", "Clarabel (difference)", "times faster", "CSDP (difference)", "times faster"]
    return table(header, rows) + table(peers, beside)


SDPLIB = Suite("SDPLIB beside Clarabel and CSDP", _jobs, _render)
