"""One measurement, and its run in a process of its own."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from benchmarks.revisions import installed

Record = dict[str, Any]
Timed = Callable[[], Record]
_PACKAGES = ("csdrcore", "numpy", "scipy", "cvxopt", "chompack", "clarabel")


@dataclass(frozen=True)
class Job:
    """`task` names a function that runner.py finds, and `label` is the job's column in its suite's tables."""

    task: str
    case: str
    label: str
    options: dict[str, Any] = field(default_factory=dict)
    repeats: int = 1
    threads: int = 2
    seconds: float = 1800.0
    gigabytes: float = 16.0
    revision: str = ""  # a commit to run in place of the installed csdrcore

    @property
    def key(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)


def _environment() -> Record:
    versions = {"python": platform.python_version()}
    versions |= {found.name: found.version for name in _PACKAGES for found in metadata.distributions(name=name)}
    info = Path("/proc/cpuinfo")
    models = [line for line in (info.read_text().splitlines() if info.exists() else []) if "model name" in line]
    hardware = {
        "processor": models[0].partition(":")[2].strip() if models else platform.processor(),
        "cores": os.cpu_count(),
        "gigabytes": round(psutil.virtual_memory().total / 1e9),
    }
    return {"versions": versions, "hardware": hardware}


def _watch(process: psutil.Popen, job: Job) -> tuple[str | None, float]:
    """Wait for the process, and kill it at a cap. Returns that cap, if any, and the peak memory seen."""
    deadline, peak = time.monotonic() + job.seconds * job.repeats, 0.0
    family = [process]
    try:
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family) / 1e9)
                if peak > job.gigabytes or time.monotonic() > deadline:
                    return "memory cap" if peak > job.gigabytes else "time cap", peak
                process.wait(0.5)
            except (psutil.TimeoutExpired, psutil.NoSuchProcess):
                continue
        return None, peak
    finally:
        for member in family:
            if member.is_running():
                member.kill()


def run_job(job: Job) -> Record:
    variables = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), str(job.threads))
    if job.revision:
        variables["PYTHONPATH"] = str(installed(job.revision))
    with tempfile.TemporaryDirectory() as folder:
        result, errors = Path(folder, "result.json"), Path(folder, "errors.txt")
        # Appended, so that an installed csdrcore comes before the checkout's unbuilt one.
        root = str(Path(__file__).resolve().parent.parent)
        code = f"import sys; sys.path.append({root!r}); from benchmarks.runner import main; main(*sys.argv[1:])"
        with errors.open("w") as log:
            command = [sys.executable, "-P", "-c", code, job.key, str(result)]
            cap, peak = _watch(
                psutil.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL, stderr=log), job
            )
        if cap:
            measured = {"status": cap, "seconds": job.seconds if cap == "time cap" else None}
        elif result.exists():
            measured = json.loads(result.read_text())
        else:
            measured = {"status": "error", "message": errors.read_text().strip().rpartition("\n")[2]}
    return {
        "job": asdict(job),
        **measured,
        "peak_gigabytes": max(peak, measured.get("peak_gigabytes", 0)),
        **_environment(),
    }
