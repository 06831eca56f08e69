"""The five tables of Andersen, Hansson and Vandenberghe, beside the values that they print."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.paper_case import SETTINGS
from benchmarks.suites import POLISH, Suite
from benchmarks.tables import number, table

_CASES = ["case118", "case300", *POLISH]
# A row for each case, in the columns of our tables.
_DIMENSIONS = """118 0 0 54 186 0; 300 0 0 69 409 0; 2383 92 235 0 2896 5; 2736 118 82 0 3269 1; 2737 165 54 0 3269 1;
    2746 346 85 0 3307 0; 2746 352 104 0 3279 0; 3012 9 376 0 3572 5; 3120 25 273 0 3693 8"""
_CONSTRAINTS = """742 1.78 1.10 1.03 1.07 1.09 1.04; 1545 1.99 1.14 1.04 1.09 1.12 1.04;
    10000 2.97 1.63 1.08 1.20 1.30 1.10; 11248 3.04 1.64 1.08 1.22 1.32 1.10; 11163 3.03 1.62 1.08 1.22 1.32 1.10;
    11379 3.10 1.63 1.08 1.21 1.32 1.10; 11438 3.00 1.62 1.08 1.21 1.32 1.09; 12716 3.03 1.67 1.08 1.22 1.32 1.09;
    12990 3.10 1.72 1.08 1.22 1.33 1.09"""
_RATIOS = """1.5e6 1.1e7 11 2.0e7 1.9e7 11; 240 1200 0.17 1200 1100 0.17; 400 530 0.37 94 380 0.41;
    1.6e5 5.9e5 0.12 400 1.1e5 0.12; 1.8e4 7.2e4 0.12 620 2.8e4 0.12; 2.0e4 5.6e4 0.15 120 3.2e4 0.48;
    3.5e5 3.9e5 0.13 390 1.9e5 0.13; 8.5 160 0.24 75 220 0.24; 66 150 0.28 69 160 0.28"""
_OBJECTIVES = """0.999 1.000 1.000 0.999; 0.999 1.000 1.000 0.999; 0.990 0.998 1.000 0.990; 0.989 1.000 1.000 0.990;
    0.980 1.000 1.000 0.979; 0.978 0.996 1.000 0.978; 0.989 1.000 1.000 0.989; 0.985 0.994 0.998 0.985;
    0.988 0.999 1.000 0.989"""
_SECONDS = """7.3 2.2 1.2 1.5 2.1 1.2; 19 5.0 3.8 4.2 4.0 3.7; 650 225 78 103 132 85; 484 145 56 72 102 74;
    716 200 57 107 133 93; 439 138 51 104 86 65; 547 168 50 95 95 82; 575 201 57 87 86 78; 718 217 57 85 96 96"""


def _jobs(_: Namespace) -> list[Job]:
    return [Job("paper", case, "paper", threads=1) for case in _CASES]


def _render(records: list[Record], _: Path) -> str:
    cases, labels = {record["job"]["case"]: record for record in records}, list(SETTINGS)

    def section(title: str, header: Sequence[str], printed: str, cells: Callable[[Record], list[str]]) -> str:
        rows = []
        for (name, row), theirs in zip(cases.items(), map(str.split, printed.split(";")), strict=True):
            rows.append(
                [name, *(f"{cell} ({theirs[k]})" if k < len(theirs) else cell for k, cell in enumerate(cells(row)))]
            )
        return f"### {title}\n\n" + table(["case", *header], rows)

    def normalized(row: Record) -> list[str]:
        constant = row["constant"]
        return [f"{(row[k]['objective'] - constant) / (row['merged']['objective'] - constant):.3f}" for k in labels[2:]]

    def ratios(row: Record) -> list[str]:
        return [str(row["r"]), *(f"{ratio:.2f}" for ratio in row["ratios"].values())]

    def seconds(run: Record) -> str:
        return f"{run['seconds']:.1f}" + "*" * (run["status"] != "optimal")

    first = records[0]
    return "".join(
        [
            section(
                "Dimensions",
                first["dimensions"],
                _DIMENSIONS,
                lambda row: [*map(str, row["dimensions"].values())],
            ),
            section("Constraints: r, and (r + s) / r", ["r", *first["ratios"]], _CONSTRAINTS, ratios),
            section(
                "Eigenvalue ratios",
                labels,
                _RATIOS,
                lambda row: [number(row[k]["eigenvalue_ratio"], ".2g") for k in labels],
            ),
            section("Normalized objectives", labels[2:], _OBJECTIVES, normalized),
            section("Seconds", labels, _SECONDS, lambda row: [seconds(row[k]) for k in labels]),
        ]
    )


PAPER = Suite("the paper's five tables", _jobs, _render)
