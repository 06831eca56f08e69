"""What each release offered and wrote still works. Each folder holds what record.py stored with one release."""

import gzip
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import cvxopt
import numpy as np
import pytest
import surface
from record import public_values

import csdrcore as csdr

HERE = Path(__file__).parent
release = pytest.mark.parametrize("folder", sorted(HERE.glob("version*")), ids=lambda folder: folder.name)


def unpacked(path):
    return gzip.decompress(path.read_bytes())


def stored_result(folder, name="result"):
    return json.loads((folder / f"{name}.json").read_text())


def assert_holds(now, then, path=""):
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{path}.{key}")
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, f"{path}[]")
    else:
        assert now == then, path


@release
def test_every_name_argument_flag_exit_code_attribute_and_key_is_still_there(folder):
    assert sorted(set((folder / "surface.txt").read_text().splitlines()) - set(surface.facts())) == []


@release
def test_a_solved_case_opens_whole(folder):
    case, result = csdr.opf.read_case(folder / "solved.m"), stored_result(folder)
    assert case.bus[:, [7, 8, 13]].tolist() == [[row["vm"], row["va"], row["price_p"]] for row in result["buses"]]
    assert case.gen[:, 1].tolist() == [row["pg"] for row in result["generators"]]
    assert case.branch[:, 16].tolist() == [row["qt"] for row in result["branches"]]
    assert csdr.opf.solve(case).objective == pytest.approx(result["objective"], rel=2e-6)


@release
def test_an_exported_program_has_its_value(folder):
    path = folder / "exported.dat-s"
    scale, offset = (float(line.split()[1]) for line in path.read_text().splitlines()[1:3])
    value = csdr.solve(csdr.formats.read_sdpa(path)).objective
    assert scale * value + offset == pytest.approx(stored_result(folder)["objective"], rel=3e-6)


@release
@pytest.mark.parametrize(("name", "options"), [("result", {}), ("periods", {"loads": [1, 0.9], "ramp": 0.2})])
def test_stored_multipliers_certify_their_bound(folder, name, options):
    result = stored_result(folder, name)
    bound = csdr.opf.certify("example", result["multipliers"], **options)
    assert bound == pytest.approx(result["lower_bound"], rel=1e-9)


@release
def test_benchmark_records_are_resumed_and_rendered(folder, tmp_path):
    shutil.copytree(HERE.parents[1] / "benchmarks", tmp_path / "benchmarks", ignore=shutil.ignore_patterns("results"))
    shutil.copy(folder / "custom.jsonl", tmp_path)
    command = [sys.executable, "-m", "benchmarks", "custom", "--cases", "example", "--results", "."]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (tmp_path / "custom.jsonl").read_text() == (folder / "custom.jsonl").read_text()
    assert f"{json.loads((folder / 'custom.jsonl').read_text())['objective']:.9g}" in done.stdout


@release
def test_pickles_open_whole_and_pickle_again(folder):
    objects, then = (
        pickle.loads(unpacked(folder / "objects.pickle.gz")),
        json.loads(unpacked(folder / "objects.json.gz")),
    )
    for version in (objects, pickle.loads(pickle.dumps(objects))):
        assert_holds(public_values(version), then)
        assert all(map(repr, version.values()))


@release
def test_pickles_open_before_the_package_is_imported(folder, tmp_path):
    script = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1]))['named case'].extras)"
    command = [sys.executable, "-c", script, folder / "objects.pickle.gz"]
    assert "north" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout


@release
def test_pickled_objects_still_work(folder, tmp_path):
    old = pickle.loads(unpacked(folder / "objects.pickle.gz"))
    value = pytest.approx(old["solution"].objective, rel=3e-6)
    for program in (old["program"], old["relaxation"].program, old["converted"], old["converted"].update()):
        assert csdr.solve(program).objective == value
    assert old["converted"].recover(cvxopt.solvers.conelp(**old["converted"].to_cvxopt())).objective == value
    for name, options in (("band", {"merge": "none", "coupling": "band", "rho": 0}), ("soc", {"relaxation": "soc"})):
        assert csdr.solve(old[name]).objective == pytest.approx(csdr.solve(old["program"], **options).objective)
    assert np.linalg.eigvalsh(old["solution"].completed_z())[0] > -1e-6
    result = old["result"]
    for proved in (old[name] for name in ("result", "rounds", "tightened") if name in old):
        assert csdr.opf.certify(proved.case, proved.multipliers) == pytest.approx(proved.lower_bound, rel=1e-9)
    assert csdr.opf.solve(old["case"]).objective == pytest.approx(result.objective, rel=2e-6)
    for source in (result, old["named case"]):
        csdr.opf.write_case(source, tmp_path / "again.m")
    assert csdr.opf.read_case(tmp_path / "again.m").extras["bus_name"].rows == [["north"], ["south"]]
