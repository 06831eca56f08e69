"""Each suite is a list of jobs and a function that renders their records."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.job import Job, Record

POLISH = ["case2383wp", "case2736sp", "case2737sop", "case2746wop", "case2746wp", "case3012wp", "case3120sp"]


@dataclass(frozen=True)
class Suite:
    """`jobs` takes the command line's arguments. `render` returns Markdown, and may draw into the picture's path."""

    purpose: str
    jobs: Callable[[Namespace], list[Job]]
    render: Callable[[list[Record], Path], str]
