"""The command line's grammar. An option that is not given is left to the Python function's default."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from csdrcore import __version__
from csdrcore.common.choices import (
    COUPLINGS,
    CUTS,
    FACTORIZATIONS,
    FLOW_LIMITS,
    OBJECTIVES,
    ORDERINGS,
    PRESETS,
    RATING_KINDS,
    RELAXATIONS,
    SOLVERS,
)


def _merge(text: str) -> Any:
    if text in ("auto", "none"):
        return text
    try:
        t_size, t_fill = map(int, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected auto, none or two integers such as 16,16, not {text!r}") from None
    return t_size, t_fill


def _factors(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 1.0,0.9,1.1, not {text!r}") from None


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a share such as 1e-3 or 0.1%, not {text!r}") from None


def _add_shared(command: argparse.ArgumentParser, *, solves: bool) -> None:
    command.add_argument(
        "input",
        metavar="INPUT",
        nargs="+" if solves else 1,
        help="a case (.m, .mat, pandapower's .json, or a name such as case300) or a cone program (.dat-s, .cbf, .mat)",
    )
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    group = command.add_argument_group("conversion")
    group.add_argument("--coupling", choices=COUPLINGS, help="which consistency constraints to keep (default: full)")
    group.add_argument("--rho", type=int, help="half-bandwidth, or rows of the arrow (default: 1)")
    group.add_argument("--ordering", choices=ORDERINGS, help="elimination order (default: auto)")
    group.add_argument("--merge", type=_merge, metavar="auto|none|SIZE,FILL", help="clique merging (default: auto)")
    group.add_argument("--relaxation", choices=RELAXATIONS, help="which blocks must be semidefinite (default: sdp)")
    group.add_argument(
        "--max-clique", type=int, metavar="K", help="with --relaxation cliques, grow cliques up to order K"
    )
    group = command.add_argument_group("power flow cases")
    group.add_argument("--preset", choices=PRESETS, help="change the data as Andersen, Hansson and Vandenberghe do")
    group.add_argument("--objective", choices=OBJECTIVES, help="what to minimize (default: cost)")
    group.add_argument(
        "--rating", choices=RATING_KINDS, help="what RATE_A limits (default: apparent, or for pandapower current)"
    )
    limits = [name for name in FLOW_LIMITS if solves or name != "lazy"]
    group.add_argument("--flow-limits", choices=limits, help="which branch ratings to hold (default: all)")
    cuts = [name for name in CUTS if solves or name != "lazy"]
    group.add_argument("--cuts", choices=cuts, help="inequalities that tighten the relaxation (default: none)")
    group.add_argument("--periods", dest="loads", type=_factors, metavar="F1,F2,...", help="a load factor per period")
    group.add_argument("--ramp", type=float, metavar="SHARE", help="largest change between periods, as a share of PMAX")
    if solves:
        group.add_argument("--local", action="store_true", help="also run IPOPT, for an upper bound and a gap")
        group.add_argument(
            "--gap",
            type=_share,
            help="use --local, cuts and tightening until the certified gap is this small, as 0.1%%",
        )


def _add_solver(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("solver")
    group.add_argument(
        "--solver",
        choices=SOLVERS,
        help="low-rank converts nothing; native and conelp solve the converted program (default: auto)",
    )
    group.add_argument("--tolerance", type=float, help="relative gap and residuals (default: 1e-6)")
    group.add_argument("--max-iterations", type=int, metavar="N", help="default: 200")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="checked after each iteration")
    group.add_argument("--memory-limit", type=float, metavar="GB", help="default: what is available")
    group.add_argument("--threads", type=int, metavar="N", help="default: all cores, up to 8")
    group.add_argument("--factorization", choices=FACTORIZATIONS, help="default: multifrontal")
    group.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="csdrcore", description="Chordal conversion of sparse SDPs, and certified bounds for optimal power flow."
    )
    top.add_argument("--version", action="version", version=f"csdrcore {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=purpose, description=purpose, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        _add_shared(added, solves=name == "solve")
        return added

    solve = command("solve", "solve and report")
    _add_solver(solve)
    solve.add_argument("-o", "--output", type=Path, metavar="FILE.m", help="write the solved case")
    solve.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the network's state and the convergence")
    group = solve.add_argument_group("several inputs")
    group.add_argument("--jobs", type=int, metavar="N", help="how many are solved at once (default: one per core)")
    group.add_argument("--summary", type=Path, metavar="FILE.csv", help="write a row for each")
    inspect = command("inspect", "show sizes, cliques, and the memory and work of a solve")
    inspect.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the pattern and the clique sizes")
    convert = command("convert", "write the converted program for another solver")
    convert.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help=".dat-s, .cbf or .mat")
    return top


def parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Further inputs may also follow an option, which argparse alone does not allow under a subcommand."""
    top = parser()
    found, rest = top.parse_known_args(arguments)
    if rest and (found.command != "solve" or any(word.startswith("-") for word in rest)):
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    found.input += rest
    return found
