"""What runs inside a job's process. A task prepares its input, and returns the call to be timed."""

import importlib
import json
import resource
import statistics
import sys
import time
import warnings
from pathlib import Path

import csdrcore as csdr
from benchmarks.job import Job

_MODULES = {
    "answers": "answer_tasks",
    "work": "work_tasks",
    "low_rank_work": "work_tasks",
    "solve": "solve_tasks",
    "restart": "solve_tasks",
    "sweep": "solve_tasks",
    **dict.fromkeys(("local", "scale", "dgemm", "sparse_block"), "continent_tasks"),
    "general": "general_tasks",
    "spelling": "spelling_tasks",
}


def main(description: str, output: str) -> None:
    warnings.simplefilter("ignore", csdr.CsdrWarning)
    job = Job(**json.loads(description))
    task = getattr(importlib.import_module(f"benchmarks.{_MODULES.get(job.task, 'tasks')}"), job.task)
    timed, runs = task(job, dict(job.options)), []
    for _ in range(job.repeats):
        start = time.perf_counter()
        runs.append({"status": "done", **timed(), "seconds": time.perf_counter() - start})
    record = runs[-1] | {"seconds": statistics.median(run["seconds"] for run in runs)}
    record["timings"] = {
        phase: statistics.median(run["timings"][phase] for run in runs) for phase in record.get("timings", ())
    }
    unit = 1 if sys.platform == "darwin" else 1024
    record["peak_gigabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    Path(output).write_text(json.dumps(record))
