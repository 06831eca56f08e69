from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import csdrcore as csdr
from csdrcore.opf import columns as col


def written(source, folder):
    csdr.opf.write_case(source, folder / "written.m")
    return csdr.opf.read_case(folder / "written.m")


def test_a_solved_case_reads_back_and_keeps_text_as_text(tmp_path, example):
    names = ["it's", "'; system('x'); %", "two\nlines"]
    result = csdr.opf.solve(replace(example, extras={"bus_name": names, "study": {"year": 2030}, "bad name": 1}))
    csdr.opf.write_case(result, tmp_path / "2 solved.m")
    solved = csdr.opf.read_case(tmp_path / "2 solved.m")
    assert [table.shape[1] for table in (solved.bus, solved.gen, solved.branch)] == [17, 25, 21]
    assert np.array_equal(
        solved.bus[:, [col.VM, col.VA, col.LAM_P]].T, [result.buses.vm, result.buses.va, result.buses.price_p]
    )
    assert np.array_equal(solved.gen[:, col.PG], result.generators.pg)
    assert np.array_equal(solved.branch[:, col.QT], result.branches.qt)
    assert solved.extras["bus_name"].rows == [[name.replace("\n", " ")] for name in names]
    assert solved.extras["study"]["year"] == 2030
    assert csdr.opf.solve(solved).objective == pytest.approx(result.objective)


def test_a_solved_case_has_what_matpower_reports(tmp_path):
    """The values are those of MATPOWER 8.1's runopf."""
    solved = written(csdr.opf.solve("case30", local=True, tolerance=1e-8), tmp_path)
    assert [solved.extras[key].item() for key in ("f", "success")] == pytest.approx([576.8923, 1])
    assert solved.extras["et"] > 0
    assert np.argwhere(solved.branch[:, col.MU_SF :] > 1e-3).tolist() == [[9, 0], [34, 1]]
    assert solved.branch[[9, 34], [col.MU_SF, col.MU_ST]] == pytest.approx([2.387, 0.024], abs=2e-3)
    assert solved.bus[:, col.MU_VMAX :].sum(axis=0) == pytest.approx([29.810, 0], abs=0.01)
    assert "f" not in written(solved, tmp_path).extras
    assert not written(csdr.opf.solve("pglib_opf_case5_pjm"), tmp_path).extras["success"]


def test_sparse_fields_and_rows_keep_their_form(tmp_path, example):
    extras = {"A": sp.csc_array(([1.5, -2], ([0, 1], [6, 2])), (2, 9)), "row": [[1, 2]], "inner": {"row": [[3, 4]]}}
    tables = {name: getattr(example, name) for name in ("bus", "gen", "branch")}
    scipy.io.savemat(tmp_path / "a.mat", {"mpc": {"baseMVA": 100, **tables, **extras, "column": [[1], [2]]}})
    again = written(written(csdr.opf.read_case(tmp_path / "a.mat"), tmp_path), tmp_path).extras
    assert (again["A"] != extras["A"]).nnz == 0
    assert [part.tolist() for part in (again["row"], again["inner"]["row"], again["column"])] == [
        [[1, 2]],
        [[3, 4]],
        [[1], [2]],
    ]


def test_no_bus_is_numbered_0_and_the_kind_of_rating_is_kept(tmp_path, example):
    case = replace(example, rating="current")
    for table, count in ((case.bus, 1), (case.gen, 1), (case.branch, 2)):
        table[:, :count] -= 1
    again = written(case, tmp_path)
    assert all(np.array_equal(getattr(again, name), getattr(example, name)) for name in ("bus", "gen", "branch"))
    assert (again.rating, case.bus[0, 0]) == ("current", 0)


def test_a_damaged_sparse_field_is_refused_before_anything_uses_it(tmp_path, example):
    tables = {name: getattr(example, name) for name in ("bus", "gen", "branch")}
    scipy.io.savemat(tmp_path / "a.mat", {"mpc": {"baseMVA": 100, **tables, "A": sp.eye_array(4, format="csc")}})
    pointers = np.arange(5, dtype=np.int32)
    damaged = (
        (tmp_path / "a.mat")
        .read_bytes()
        .replace(pointers.tobytes(), (pointers * np.int32([1, 2**30, 1, 1, 1])).tobytes())
    )
    (tmp_path / "a.mat").write_bytes(damaged)
    with pytest.raises(csdr.InputError, match="a.mat.*sparse matrix is damaged"):
        csdr.opf.read_case(tmp_path / "a.mat")
    with pytest.raises(csdr.CsdrError, match="bus as a dense array"):
        replace(example, bus=sp.coo_array((10**9, 10**9)))
