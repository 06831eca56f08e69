"""How much the way in which a CVXPY model is written changes the time in our solver."""

from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import Suite
from benchmarks.tables import duration, grid, table

_BASE = "PSD=True"
_FORMS = {"300": [_BASE, "Hermitian", "Shor's block", "with a margin", "plain"], "600": [_BASE, "beside an inequality"]}


def _jobs(_: Namespace) -> list[Job]:
    return [Job("spelling", order, form, repeats=15) for order, forms in _FORMS.items() for form in forms]


def _render(records: list[Record], _: Path) -> str:
    rows = [
        [
            order,
            form,
            run["status"],
            f"{run['objective']:.5f}",
            duration(run),
            f"{run['seconds'] / row[_BASE]['seconds']:.1f}",
        ]
        for order, row in grid(records).items()
        for form, run in row.items()
    ]
    return table(["order", "matrix variable", "status", "objective", "time", f"over {_BASE}"], rows)


SPELLINGS = Suite("one CVXPY model in several spellings", _jobs, _render)
