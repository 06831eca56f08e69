"""The tasks that time whole solves. They use public names only, so that they run on any release."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

import csdrcore as csdr
from benchmarks.job import Job, Record, Timed

_RESULT_KEYS = (
    "status", "objective", "accuracy", "iterations", "timings", "constraints", "consistency_constraints", "blocks",
    "largest_block", "lower_bound", "upper_bound", "exact", "eigenvalue_ratio", "flow_limits", "message", "solver",
)  # fmt: skip


def is_sdpa(case: str) -> bool:
    return ".dat-s" in case


def recorded(call: Callable[[], Any]) -> Record:
    try:
        result = call()
    except MemoryError:
        return {"status": "memory cap"}
    record = {key: getattr(result, key) for key in _RESULT_KEYS if hasattr(result, key)}
    of_cuts = [
        row
        for row in getattr(result, "rounds", ())
        if (getattr(row, "narrowed", 0), getattr(row, "parts", 1)) == (0, 1)
    ]
    if of_cuts:
        record["bounds_before"] = [of_cuts[0].lower_bound, of_cuts[-1].lower_bound]  # the cuts, and tightening
        record["multipliers"] = len(result.multipliers)
    return record | {"iterates": len(result.history)}


def solve(job: Job, options: dict[str, Any]) -> Timed:
    """From the data in memory to the result: modelling, conversion, solve and, for a case, certificate and check."""
    options = options | {"threads": job.threads}
    data = csdr.formats.read_sdpa(job.case) if is_sdpa(job.case) else csdr.opf.read_case(job.case)
    function: Any = (
        csdr.solve if is_sdpa(job.case) else csdr.opf.solve_periods if "loads" in options else csdr.opf.solve
    )
    return lambda: recorded(lambda: function(data, **options))


def restart(job: Job, options: dict[str, Any]) -> Timed:
    """A solve after each load has changed by 1% up or down, or all of them up. It starts from the last if told to."""
    case, warm, alike = csdr.opf.read_case(job.case), options.pop("warm"), options.pop("alike")
    options = options | {"threads": job.threads}
    if warm:
        options["start"] = csdr.opf.solve(case, **options)
    case.bus[:, 2:4] *= 1.01 if alike else np.random.default_rng(0).choice([0.99, 1.01], (len(case.bus), 1))
    return lambda: recorded(lambda: csdr.opf.solve(case, **options))


def sweep(job: Job, options: dict[str, Any]) -> Timed:
    """Loads that move together by up to a fifth, and each by 5% more. A cluster is warmed up beforehand."""
    base, rng, cases = csdr.opf.read_case(job.case), np.random.default_rng(0), []
    for _ in range(options["scenarios"]):
        cases.append(case := copy.deepcopy(base))
        case.bus[:, 2:4] *= rng.uniform(0.8, 1.15) * rng.uniform(0.95, 1.05, (len(case.bus), 1))
    executor = None
    if options["dask"]:
        from distributed import Client

        client = Client(n_workers=job.threads, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        executor = client.get_executor(pure=False)
        csdr.opf.solve_many(cases[:8], executor=executor)

    def timed() -> Record:
        results: list[Any] = csdr.opf.solve_many(cases, executor=executor)
        bounds, iterations = [one.lower_bound for one in results], float(np.mean([one.iterations for one in results]))
        return {"bounds": bounds, "iterations": iterations, "optimal": sum(one.status == "optimal" for one in results)}

    return timed
