"""solve with several inputs."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import csdrcore as csdr
from csdrcore.cli.main import main


def rows_in(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_input_gets_its_row_and_a_bad_one_stops_nothing(capsys):
    main(["convert", "example", "-o", "program.dat-s"])
    Path("broken.m").write_text("mpc.bus = [1 2")
    code = main(
        ["solve", "case14", "broken.m", "--summary", "a.csv", "pglib_opf_case5_pjm", "program.dat-s", "--progress"]
    )
    exact, broken, loose, program = rows_in("a.csv")
    assert code == 2
    assert (exact["input"], exact["status"], exact["checked"]) == ("case14", "optimal", "True")
    assert float(exact["lower_bound"]) <= float(exact["upper_bound"]) == pytest.approx(8081.525, rel=2e-6)
    assert (broken["status"], "line 1" in broken["message"]) == ("bad_input", True)
    assert (loose["checked"], loose["upper_bound"], loose["gap"]) == ("False", "", "")
    assert float(program["objective"]) == pytest.approx(csdr.solve(csdr.formats.read_sdpa("program.dat-s")).objective)
    shown = capsys.readouterr()
    assert "4/4" in shown.err
    assert "bad_input" in shown.out


def test_json_is_a_list_in_the_order_given(capsys):
    assert main(["solve", "case14", "example", "--json", "--jobs", "1"]) == 0
    assert [(one["input"], one["exact"]) for one in json.loads(capsys.readouterr().out)] == [
        ("case14", True),
        ("example", True),
    ]


def test_names_stay_text_in_a_spreadsheet():
    risky, plain = ["=1+1", "@SUM(A1)", "+x", "1e5", "2024-01", "mar-1", "TRUE"], ['a,"b".m', "./süd.m", "two\nlines"]
    main(["solve", *risky, *plain, "--summary", "a.csv"])
    rows = rows_in("a.csv")
    assert [row["input"] for row in rows] == [f"'{name}" for name in risky] + plain
    assert not [row for row in rows if row["message"].startswith(("=", "@", "+"))]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--jobs 0", "--jobs"),
        ("--plot a.png", "--plot"),
        ("--summary a.m", ".csv"),
        ("--tolerance 2", "tolerance"),
        ("--gap 7", "gap"),
    ],
)
def test_what_is_wrong_for_all_is_refused_at_once(words, cause, capsys):
    assert main(["solve", "example", "case9", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def heed_ctrl_c():
    """A shell's background jobs inherit that it is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_finished_rows_survive_ctrl_c_and_no_worker_stays():
    command = [
        sys.executable,
        "-m",
        "csdrcore",
        "solve",
        "example",
        *["pglib_opf_case30000_goc"] * 3,
        "--summary",
        "a.csv",
    ]
    with psutil.Popen(
        command,
        start_new_session=True,
        preexec_fn=heed_ctrl_c,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while not os.path.exists("a.csv") and process.poll() is None:
            time.sleep(0.05)
        workers = process.children()
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, err.strip()) == (130, "csdrcore: interrupted")
    assert [row["input"] for row in rows_in("a.csv")] == ["example"]
    assert "example" in out
    assert workers
    assert not psutil.wait_procs(workers, timeout=10)[1]
