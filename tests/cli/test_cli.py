import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLE_TEXT

import csdrcore as csdr
from csdrcore.cli.main import main

PROGRAM = [sys.executable, "-m", "csdrcore"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        try:
            ended = main(line.split())
        except SystemExit as exit:
            ended = exit.code
        out, err = capsys.readouterr()
        assert ended == code, err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else " ".join((out + err).split())

    return run


def test_json_has_the_results_attributes(run):
    printed, result = run("solve example --json --merge none"), csdr.opf.solve("example", merge="none")
    for key in [
        "constraints",
        "consistency_constraints",
        "blocks",
        "largest_block",
        "status",
        "iterations",
        "objective",
        "lower_bound",
        "eigenvalue_ratio",
        "exact",
        "upper_bound",
        "gap",
    ]:
        assert printed[key] == getattr(result, key)
    assert [row["vm"] for row in printed["buses"]] == result.buses.vm.tolist()
    assert csdr.opf.certify("example", printed["multipliers"]) == printed["lower_bound"]
    assert run("inspect example --json --merge none")["blocks"] == printed["blocks"]
    assert len(run("solve example --periods 1.0,0.9 --ramp 0.2 --json")["periods"]) == 2


def test_the_report_names_the_outcome(run):
    Path("heavy.m").write_text(EXAMPLE_TEXT + "mpc.bus(:, 3) = 10 * mpc.bus(:, 3); mpc.storage = [1 2];")
    assert "Globally optimal" in run("solve example")
    assert re.search("no operating point costs less than 16,635.*try --gap", run("solve pglib_opf_case5_pjm"))
    assert re.search(
        r"Within 0.0\d+% of .* costs 17,551.*less than 17,550", run("solve pglib_opf_case5_pjm --gap 0.1%")
    )
    missed = run("solve pglib_opf_case5_pjm --gap 1e-5 --flow-limits active --plot rounds.png")
    assert "0.001% was missed: no further cut" in missed
    assert "gap 5.2" in run("solve pglib_opf_case5_pjm --local")
    assert "the bound is for the changed data" in run("solve example --preset paper")
    assert "period 2" in run("solve example --periods 1,0.9")
    heavy = run("solve heavy.m -o solved.m")
    assert all(part in heavy for part in ("Infeasible", "warning: heavy: the table 'storage'", "was not written"))
    assert run("solve heavy --json")["lower_bound"] is None
    assert "may be weak" in run("solve example --max-iterations 1", 1)
    assert run("solve example --time-limit 1e-6 --json", 1)["status"] == "time_limit"


def test_files_are_written_and_read_back(run):
    objective = run("solve example --json -o solved.m --plot solve.png")["objective"]
    written = run("convert solved.m -o out.dat-s --json")
    assert written["scale"] * run("solve out.dat-s --json")["objective"] + written["offset"] == pytest.approx(
        objective, rel=3e-6
    )
    shutil.copy("out.dat-s", "$\\x$.dat-s")
    assert "Optimal" in run("solve $\\x$.dat-s --plot sdpa.png")
    assert "constraints" in run("inspect example --plot pattern.png")
    assert "order up to 2" in run("inspect example --relaxation soc --plot edges.png")
    assert [path.read_bytes()[:4] for path in Path().glob("*.png")] == [b"\x89PNG"] * 4


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve exampel", "did you mean example"),
        ("solve example --merge 3", "--merge"),
        ("solve example --rho 2", "rho"),
        ("solve example --gap 1%%", "--gap"),
        ("solve example --gap 5", "0.1% is 0.001"),
        ("solve example --ramp 0.1", "--periods"),
        ("solve missing.dat-s", "cannot read"),
        ("solve a.dat-s --local", "--local"),
        ("solve example -o no/solved.m", "folder"),
        ("solve example -o solved.txt", ".m"),
        ("convert example -o x.lp", ".cbf"),
        ("inspect example --plot x.doc", ".png"),
        ("solve case4gs", "--objective losses"),
        ("solve example --memory-limit 1e-6", "--coupling band"),
    ],
)
def test_bad_input_exits_with_2_and_a_cause(run, line, message):
    assert message in run(line, 2)


def test_inspect_foresees_the_memory_that_a_solve_asks_for(run):
    choices = "", "--coupling full", "--coupling band --merge none"
    default, full, band = (run(f"inspect case2383wp --json {options}") for options in choices)
    assert (default["solver"], full["solver"], band["solver"]) == ("low-rank", "native", "native")
    assert 0 < default["expected_gigaflops"] < band["expected_gigaflops"] < full["expected_gigaflops"]
    for options, expected in zip(choices, (default, full), strict=False):
        assert "memory" in run(f"solve case2383wp {options} --memory-limit {0.9 * expected['expected_gigabytes']}", 2)
        assert "optimal" in run(f"solve case2383wp {options} --memory-limit {1.2 * expected['expected_gigabytes']}")
    assert "more memory than is available" in run("inspect case_ACTIVSg25k --merge 30000,0")


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    assert ".[local]" in run("solve example --local", 2)


def heed_ctrl_c():
    """A shell's background jobs ignore it, and so would the program."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_a_terminal_shows_progress_and_ctrl_c_stops(tmp_path):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*PROGRAM, "solve", "case_ACTIVSg2000"],
        stderr=theirs,
        stdout=subprocess.PIPE,
        cwd=tmp_path,
        preexec_fn=heed_ctrl_c,
    )
    os.close(theirs)
    with open(ours, errors="replace") as terminal:
        assert "GFlop per iteration" in terminal.readline()
        assert "objective" in terminal.readline()
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[0], process.returncode) == (b"", 130)


def test_ctrl_c_between_rounds_keeps_the_bound(tmp_path):
    command = [*PROGRAM, "solve", "pglib_opf_case162_ieee_dtc", "--gap", "1e-5", "--progress", "--json"]
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.PIPE, cwd=tmp_path, text=True, preexec_fn=heed_ctrl_c
    )
    next(line for line in process.stderr if "%" in line)
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=60)[0])
    assert (result["status"], process.returncode) == ("interrupted", 130)
    assert result["lower_bound"] == result["rounds"][-1]["lower_bound"] > 106_000


@pytest.mark.skipif(sys.platform != "linux", reason="address-space limits are read on Linux only")
def test_under_a_memory_cap_a_large_solve_is_refused(tmp_path):
    script = (
        "import resource, sys, psutil; from csdrcore.cli.main import main; "
        "cap = psutil.Process().memory_info().vms + 10**9; resource.setrlimit(resource.RLIMIT_AS, (cap, cap)); "
        "sys.exit(main(['solve', 'case2383wp', '--merge', '5000,0']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 2
    assert "GB is available" in done.stderr


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    shutil.copytree(Path(csdr.__file__).parent, tmp_path / "csdrcore", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    done = subprocess.run(
        [sys.executable, "-c", "import csdrcore"], capture_output=True, text=True, cwd=tmp_path, check=False
    )
    assert "pip install -e ." in done.stderr


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_does_not_wait_for_scipy(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], flag], capture_output=True, text=True, check=True
    )
    assert "csdrcore" in done.stdout
    assert "scipy" not in done.stderr


def test_everything_but_its_own_ordering_works_without_metis(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert run("inspect pglib_opf_case2742_goc --json")["largest_block"] < 100
    assert ".[metis]" in run("inspect example --ordering nested-dissection", 2)
