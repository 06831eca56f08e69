"""What each relaxation saves in time and loses in bound."""

from argparse import Namespace
from pathlib import Path

from benchmarks.job import Job, Record
from benchmarks.suites import Suite
from benchmarks.tables import duration, grid, table

_CASES = ["case300", "case2383wp", "case_ACTIVSg10k"]
_SETTINGS = {
    "sdp": {},
    "sdp, converted": {"solver": "native"},
    **{f"band {rho}": {"coupling": "band", "rho": rho} for rho in (1, 2)},
    "arrow 2": {"coupling": "arrow", "rho": 2},
    "sparse": {"coupling": "sparse"},
    "cliques 8": {"relaxation": "cliques", "max_clique": 8},
    "cliques": {"relaxation": "cliques"},
    "soc": {"relaxation": "soc"},
}


def _jobs(_: Namespace) -> list[Job]:
    return [
        Job("solve", case, k, options | {"flow_limits": "none"}, repeats=3, threads=1)
        for case in _CASES
        for k, options in _SETTINGS.items()
    ]


def _render(records: list[Record], picture: Path) -> str:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4.2), layout="constrained")
    rows = {label: [label] for label in _SETTINGS}
    for axes, (name, runs) in zip(figure.subplots(1, len(_CASES), sharey=True), grid(records).items(), strict=True):
        for (label, run), marker in zip(runs.items(), "o*sD^v<>P", strict=True):
            lost = 100 * max(1 - run["lower_bound"] / runs["sdp"]["lower_bound"], 0)
            rows[label].append(f"{duration(run)}, {lost:.3f}%")
            axes.plot(run["seconds"], lost, marker, markersize=8, label=label, clip_on=False)
        axes.set_yscale("symlog", linthresh=1e-3)
        axes.set(title=name, xlabel="seconds", xlim=(0, None), ylim=(0, 3))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("bound lost beside sdp, %")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(picture, dpi=90)
    return table(["time, bound lost", *_CASES], rows.values())


GUIDANCE = Suite("time against lost bound for each relaxation", _jobs, _render)
