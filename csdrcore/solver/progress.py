"""A line on standard error for each iteration."""

import sys

from csdrcore.conversion.solution import Iteration


def wants_progress(progress: bool | None) -> bool:
    return sys.stderr is not None and sys.stderr.isatty() if progress is None else progress


def print_estimate(bytes_needed: float, flops: float) -> None:
    print(
        f"about {bytes_needed / 1e9:.2g} GB of memory, and {flops / 1e9:,.3g} GFlop per iteration",
        file=sys.stderr,
        flush=True,
    )


def print_iteration(row: Iteration) -> None:
    if row.iteration == 0:
        print(f"{'iter':>4} {'objective':>16} {'gap':>8} {'x resid':>8} {'z resid':>8} {'seconds':>8}", file=sys.stderr)
    print(
        f"{row.iteration:4} {row.objective:16.9g} {row.gap:8.1e} {row.primal_residual:8.1e} "
        f"{row.dual_residual:8.1e} {row.seconds:8.2f}",
        file=sys.stderr,
        flush=True,
    )
