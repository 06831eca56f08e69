"""A suite's records, kept as JSON lines so that an interrupted run can go on."""

import json
import sys
from concurrent.futures import Executor
from pathlib import Path

from benchmarks.job import Job, Record, run_job


def load(path: Path) -> dict[str, Record]:
    records = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue  # cut off by an interruption; its job runs again
        records[Job(**record["job"]).key] = record
    return records


def complete(jobs: list[Job], path: Path, executor: Executor) -> list[Record]:
    """Run the jobs that have no record yet, or that ended in an error, and return the records of all."""
    records = load(path)
    missing = [job for job in jobs if records.get(job.key, {"status": "error"})["status"] == "error"]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        for count, (job, record) in enumerate(zip(missing, executor.map(run_job, missing), strict=True), 1):
            records[job.key] = record
            file.write("\n" + json.dumps(record))
            file.flush()
            outcome = f"{record['status']}, {record.get('seconds') or 0:.3g} s {record.get('message', '')}"
            print(f"[{count}/{len(missing)}] {job.case:.60}, {job.label}: {outcome}", file=sys.stderr)
    return [records[job.key] for job in jobs]
