"""How far the certified bounds lie below PGLib's published costs, without cuts and with them."""

import statistics
from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import Suite
from benchmarks.suites.pglib import pglib_cases, published
from benchmarks.tables import Grid, duration, grid, table

_PLAIN, _WITH_CUTS = "the paper's", "--gap 0.1%"
_SETTINGS = {"soc": {"relaxation": "soc"}, _PLAIN: {}, _WITH_CUTS: {"gap": 1e-3, "time_limit": 120}}
_LARGE_TIME_LIMIT = 600
_ROUNDED = 0.005  # of a published gap, in percent


def _gaps(cases: Grid, label: str) -> dict[str, float]:
    """In percent."""
    known = published()
    bounds = {name: row[label].get("lower_bound") or 0.0 for name, row in cases.items()}
    return {name: 100 * (1 - bound / known[f"pglib_opf_{name}"].cost) for name, bound in bounds.items()}


def _draw(gaps: dict[str, dict[str, float]], picture: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for label, values in gaps.items():
        ordered = sorted((max(gap, 0.003) for gap in values.values()), reverse=True)
        axes.semilogy(range(1, len(ordered) + 1), ordered, ".", label=label)
    axes.set(xlabel="PGLib cases, sorted for each relaxation", ylabel="bound below the best known cost")
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(picture, dpi=100)


def is_met(run: Record) -> bool:
    lower, upper = run.get("lower_bound"), run.get("upper_bound")
    return lower is not None and upper is not None and upper - lower <= run["job"]["options"]["gap"] * upper


def _progress_table(runs: dict[str, Record]) -> str:
    """Its gaps are to the run's own point, if there is one."""
    known, rows = published(), []
    for name, run in runs.items():
        cost, qc_gap = known[f"pglib_opf_{name}"]
        bounds = *(run.get("bounds_before") or [None] * 2), run.get("lower_bound")
        gaps = [f"{100 * (1 - (bound or 0) / (run.get('upper_bound') or cost)):.2f}%" for bound in bounds]
        point = "none" if run.get("upper_bound") is None else f"{run['upper_bound'] / cost:.4f}"
        rows.append([name, f"{qc_gap:.2f}%", *gaps, point, duration(run), run.get("message", run["status"])])
    return table(["case", "QC", _PLAIN, "cuts", "tightened", "point over published", "time", "why it stopped"], rows)


def _render(records: list[Record], picture: Path) -> str:
    cases, known = grid(records), {name.removeprefix("pglib_opf_"): row for name, row in published().items()}
    gaps = {label: _gaps(cases, label) for label in _SETTINGS}
    _draw(gaps, picture)
    tests = {
        "bound above the published cost": lambda name, gap: gap < -100 * known[name].rounding,
        "weaker than the paper's": lambda name, gap: gap > gaps[_PLAIN][name] + 2e-4,
        "weaker than PGLib's QC bound": lambda name, gap: (
            gap > known[name].qc_gap + _ROUNDED + 100 * known[name].rounding
        ),
        "gap above 1%": lambda _, gap: gap > 1,
        "gap above 0.1%": lambda name, gap: gap > 0.1 + 100 * known[name].rounding,
    }
    rows = [
        [title, *(sum(test(*item) for item in one.items()) for one in gaps.values())] for title, test in tests.items()
    ]
    rows.append(
        ["median seconds", *(f"{statistics.median(row[k]['seconds'] for row in cases.values()):.2g}" for k in gaps)]
    )
    missed = {name: row[_WITH_CUTS] for name, row in cases.items() if not is_met(row[_WITH_CUTS])}
    return table([f"of {len(cases)} cases", *gaps], rows) + _progress_table(missed)


def _jobs(_: Namespace) -> list[Job]:
    return [
        Job("solve", name, label, options)
        for label, options in reversed(_SETTINGS.items())
        for name in pglib_cases(0, 3400)
    ]


def _large_jobs(_: Namespace) -> list[Job]:
    options = {"gap": 1e-3, "time_limit": _LARGE_TIME_LIMIT}
    return [Job("solve", name, _WITH_CUTS, options) for name in pglib_cases(3401) if "__" not in name]


def _large_table(records: list[Record], _: Path) -> str:
    return _progress_table({name: row[_WITH_CUTS] for name, row in grid(records).items()})


def _all_cuts_jobs(_: Namespace) -> list[Job]:
    return [Job("solve", name, "all", {"cuts": "all"}, threads=1) for name in pglib_cases(0, 793)]


def _all_cuts_table(records: list[Record], _: Path) -> str:
    cases = grid(records)
    rows = [
        [
            name,
            cases[name]["all"]["status"],
            cases[name]["all"].get("iterations", ""),
            duration(cases[name]["all"]),
            f"{gap:.3f}%",
        ]
        for name, gap in _gaps(cases, "all").items()
    ]
    return table(["case", "status", "iterations", "time", "gap"], rows)


def _cost_jobs(_: Namespace) -> list[Job]:
    settings = {"plain": {}, "--gap 0.01%": {"gap": 1e-4}}
    return [Job("solve", "pglib_opf_case1354_pegase", label, options, repeats=9) for label, options in settings.items()]


def _cost_table(records: list[Record], _: Path) -> str:
    cases = grid(records)
    rows = [
        [
            name,
            label,
            f"{_gaps(cases, label)[name]:.3f}%",
            duration(run),
            f"{run['seconds'] / row['plain']['seconds']:.1f}",
        ]
        for name, row in cases.items()
        for label, run in row.items()
    ]
    return table(["case", "setting", "gap", "time", "over plain"], rows)


GAP_COST = Suite("the time of --gap beside that of a plain solve", _cost_jobs, _cost_table)
GAPS = Suite("PGLib's gaps with soc, the paper's relaxation and --gap", _jobs, _render)
LARGE_GAPS = Suite("--gap on the typical cases above 3,400 buses", _large_jobs, _large_table)
ALL_CUTS = Suite("PGLib up to 793 buses with all cuts", _all_cuts_jobs, _all_cuts_table)
