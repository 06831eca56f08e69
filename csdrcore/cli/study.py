"""What solve does with several inputs."""

import math
import time
import warnings
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from csdrcore.cli import json_output
from csdrcore.cli.inputs import CASE_FLAGS, solved
from csdrcore.cli.summary import Row, as_text, write_csv
from csdrcore.common.batch import run_jobs
from csdrcore.common.files import require_writable
from csdrcore.common.validation import integer
from csdrcore.common.workers import available_cores
from csdrcore.errors import CsdrError, CsdrWarning, InputError
from csdrcore.opf.goal import Goal
from csdrcore.solver.progress import wants_progress
from csdrcore.solver.settings import split_options

_SAVING_INTERVAL = 1.0  # seconds
_EXIT_CODES = {"bad_input": 2, "failed": 1, "time_limit": 1}


class _Done(NamedTuple):
    row: Row
    json: str


def _job(options: dict[str, Any], wants_json: bool, source: str) -> _Done:
    with warnings.catch_warnings(action="ignore", category=CsdrWarning):
        result = solved(source, options)
    lower, upper, gap = (getattr(result, name, None) for name in ("lower_bound", "upper_bound", "gap"))
    message = "; ".join(filter(None, [result.message, *getattr(result, "warnings", ())]))
    row = Row(source, result.status, result.objective, lower, upper, gap, upper is not None, result.seconds, message)
    return _Done(row, json_output.dumps(result, input=source) if wants_json else "")


def _failure(source: str, error: BaseException) -> _Done:
    row = Row(source, "bad_input" if isinstance(error, CsdrError) else "failed", message=str(error) or repr(error))
    return _Done(row, json_output.dumps({"status": row.status, "message": row.message}, input=source))


def _refuse_early(options: dict[str, Any], summary: Path | None) -> None:
    for name, flag in (("output", "-o"), ("plot", "--plot")):
        if name in options:
            raise InputError(f"{flag} is for one input, without --summary")
    split_options({name: value for name, value in options.items() if name not in CASE_FLAGS})
    Goal.of("all", "none", options.get("local", False), options.get("gap"))
    if summary is not None:
        if summary.suffix.lower() != ".csv":
            raise InputError(f"{summary}: the name of a summary must end in .csv")
        require_writable(summary)


def run(sources: list[str], options: dict[str, Any]) -> int:
    """What is finished is printed and written, also after Ctrl-C."""
    from tqdm import tqdm  # other commands start sooner without it

    summary, wants_json, cores = options.pop("summary", None), options.pop("json", False), available_cores()
    jobs = min(integer(options.pop("jobs", cores), "--jobs", 1), len(sources))
    _refuse_early(options, summary)
    is_shown = wants_progress(options.pop("progress", None))
    job = partial(_job, {"threads": max(cores // jobs, 1), **options, "progress": False}, wants_json)
    finished: dict[int, _Done] = {}

    def rows() -> list[Row]:
        return [finished[index].row for index in sorted(finished)]

    tqdm.monitor_interval = 0  # its thread would be in the way of forking
    saved = -math.inf
    try:
        with (
            tqdm(total=len(sources), unit="input", disable=not is_shown) as bar,
            closing(run_jobs(job, sources, None, jobs)) as done,
        ):
            for index, result in done:
                finished[index] = _failure(sources[index], result) if isinstance(result, BaseException) else result
                bar.update()
                if summary is not None and time.monotonic() > saved + _SAVING_INTERVAL:
                    write_csv(rows(), summary)
                    saved = time.monotonic()
    finally:
        if summary is not None and finished:
            write_csv(rows(), summary)
        print(f"[{', '.join(finished[index].json for index in sorted(finished))}]" if wants_json else as_text(rows()))
    return max(_EXIT_CODES.get(row.status, 0) for row in rows())
