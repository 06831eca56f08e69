import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def test_the_harness_records_caps_and_resumes(tmp_path):
    shutil.copytree(
        Path(__file__).parent.parent / "benchmarks", tmp_path / "benchmarks", ignore=shutil.ignore_patterns("results")
    )
    log = tmp_path / "out" / "custom.jsonl"

    def run(*arguments):
        command = [sys.executable, "-m", "benchmarks", "custom", "--results", "out", "--cases", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stderr, json.loads(log.read_text().splitlines()[-1])

    record = run("case9")[1]
    assert record["objective"] == pytest.approx(5296.686, rel=2e-6)
    assert record["peak_gigabytes"] > 0
    assert record["timings"]["factorization"] > 0
    log.write_text(log.read_text() + '\n{"job": {"task": "so')
    assert run("case9", "case14")[0].startswith("[1/1] case14")
    assert "| case9 |" in log.with_suffix(".md").read_text()
    assert run("case2383wp", "--seconds", "0.01")[1]["status"] == "time cap"
    assert run("case2383wp", "--gigabytes", "0.001")[1]["status"] == "memory cap"
