from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import csdrcore as csdr

EXAMPLE = csdr.opf.read_case("example")


def variable(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"


def matrix(name, table):
    rows = "".join("\n " + " ".join(map(repr, row)) for row in table.tolist())
    return variable(name, "matrix", f"# rows: {len(table)}\n# columns: {table.shape[1]}{rows}")


def string(name, text):
    return variable(name, "sq_string", f"# elements: 1\n# length: {len(text.encode())}\n{text}")


FIELDS = [
    string("version", "2"),
    variable("baseMVA", "scalar", "100"),
    *(matrix(name, getattr(EXAMPLE, name)) for name in ("bus", "gen", "branch", "gencost")),
    variable("names", "cell", "# rows: 2\n# columns: 1\n" + string("<cell-element>", "Liège\n# name: a") * 2),
    variable("on", "bool matrix", "# ndims: 2\n 2 2\n 1\n 1\n 0\n 1"),
    variable("some", "double_range", "# base, limit, increment\n1 5 2"),
    variable("S", "sparse matrix", "# nnz: 1\n# rows: 2\n# columns: 3\n2 3 -Inf"),
]
OCTAVE = "# Created by Octave 7.3.0\n" + variable(
    "mpc", "scalar struct", f"# ndims: 2\n 1 1\n# length: {len(FIELDS)}\n{''.join(FIELDS)}"
)


def read(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return csdr.opf.read_case(folder / name)


@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\n", "utf-16")])
def test_octaves_text_files_are_read(tmp_path, newline, encoding):
    case = read(tmp_path, "saved.mat", OCTAVE.replace("\n", newline), encoding)
    assert all(
        np.array_equal(getattr(case, name), getattr(EXAMPLE, name)) for name in ("bus", "gen", "branch", "gencost")
    )
    assert case.extras["names"].rows == [["Liège\n# name: a"]] * 2
    assert (case.extras["on"].tolist(), case.extras["some"].tolist()) == ([[1, 0], [1, 1]], [[1, 3, 5]])
    assert case.extras["S"].toarray().tolist() == [[0, 0, 0], [0, 0, -np.inf]]


@given(st.integers(60, len(OCTAVE.rstrip()) - 1))
def test_a_truncated_octave_file_is_refused(tmp_path, length):
    with pytest.raises(csdr.InputError, match="saved.mat"):
        read(tmp_path, "saved.mat", OCTAVE[:length])


@settings(max_examples=300)
@given(
    st.integers(0, len(OCTAVE)),
    st.integers(0, 9),
    st.sampled_from([*"\n#: 09-e.", "999999999", "NaN", "cell", "# rows: 0\n"]),
)
def test_damaged_octave_files_raise_only_our_error(tmp_path, at, removed, inserted):
    with suppress(csdr.CsdrError):
        assert len(
            csdr.opf.relax(read(tmp_path, "saved.mat", OCTAVE[:at] + inserted + OCTAVE[at + removed :])).program.c
        )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("grid.raw", "0, 100.00, 33, 0, 0, 60.00 / two buses\n", "PSS/E.*psse2mpc"),
        ("grid.txt", "0, 100.00 / two buses\n", "PSS/E.*psse2mpc"),
        ("grid.json", '{"bus": {"1": {"bus_i": 1}}, "per_unit": true}', "PowerModels.*export_matpower"),
        ("grid.txt", "08/19/93 ARCHIVE\nBUS DATA FOLLOWS 14 ITEMS\n", "cdf2mpc"),
        ("grid.py", "def grid():\n    return {}\n", "PYPOWER"),
        ("grid.json", '{"a": 1}', "pandapower.to_json"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_out(tmp_path, name, text, message):
    with pytest.raises(csdr.InputError, match=message):
        read(tmp_path, name, text)
