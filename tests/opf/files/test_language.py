"""What a case file may compute. The expected values are Octave's."""

import numpy as np
import pytest
from support import EXAMPLE_TEXT

import csdrcore as csdr
from csdrcore.opf import columns as col

PROGRAMS = {
    "x = [max(a) min(a, [], 2)' max(max(a, 4.5))]": [[4, 5, 6, 1, 4, 4.5, 5, 6]],
    "x = [max([1 NaN 3]) min(NaN, 2) sum([]) numel(max([]))]": [[3, 2, 0, 0]],
    "x = [sum(a) sum(a, 2)' sum(a(:) > 2)]": [[5, 7, 9, 6, 15, 4]],
    "x = [length(a) numel(a) length([]) numel('abc') length({1; 2}) size(a)]": [[3, 6, 0, 3, 2, 2, 3]],
    "x = [repmat([1; 2], 1, 2) repmat(7, 2) repmat(8, [2 1])]": [[1, 1, 7, 7, 8], [2, 2, 7, 7, 8]],
    "x = a; x(:) = 6:-1:1": [[6, 4, 2], [5, 3, 1]],
    "x = a; x(x > 4) = 0; x(3) = 9": [[1, 9, 3], [4, 0, 0]],
    "x = 1:4; x(2) = []; x(end + 1) = 7": [[1, 3, 4, 7]],
    "x = sparse([1 1 2], [2 2 1], 3, 2, 3); x(2, 3) = 1; x = x + 0": [[0, 6, 0], [3, 0, 1]],
    "for k = 1:3, x(k) = k^2; end": [[1, 4, 9]],
    "x = []; for c = a, x = [x sum(c)]; end, for k = 1:0, x = 0; end": [[5, 7, 9]],
    "x = 0; for (k = 1:9) if k == 2, continue, elseif k > 4, break; end, x = x + k; end, x = [x k]": [[8, 5]],
    "x = 0; for i = 1:3\n for j = i:3\n x = x + j; end\n end": [[14]],
    "a(1) = 0; x = a; s.b = a; t = s; c = a'; a(2) = 0; s.b(3) = 0; c(2) = 0; x = [x; t.b]": [[0, 2, 3], [4, 5, 6]] * 2,
}


def computed(folder, program):
    (folder / "grid.m").write_text(f"{EXAMPLE_TEXT}a = [1 2 3; 4 5 6];\n{program};\nmpc.x = x;")
    return csdr.opf.read_case(folder / "grid.m").extras["x"]


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_program_gives_what_octave_gives(tmp_path, program):
    assert computed(tmp_path, program).tolist() == PROGRAMS[program]


def test_a_loop_may_change_each_row_of_a_large_table(tmp_path):
    program = "a = ones(5000, 20); for k = 1:size(a, 1), a(k, 3) = k * a(k, 3); end, x = sum(a(:, 3))"
    assert computed(tmp_path, program).item() == 5000 * 5001 / 2


@pytest.mark.parametrize("source", ["loadcase('base')", "loadcase('base.m')", "base", "loadcase(example())"])
def test_a_case_derives_from_another(tmp_path, example, source):
    (tmp_path / "base.m").write_text(EXAMPLE_TEXT)
    (tmp_path / "more.m").write_text(f"function mpc = more\nmpc = {source};\nmpc.bus(:, 3) = 2 * mpc.bus(:, 3);")
    assert np.array_equal(csdr.opf.read_case(tmp_path / "more.m").bus[:, col.PD], 2 * example.bus[:, col.PD])


def test_files_that_load_each_other_are_refused(tmp_path):
    for name, other in ("ab", "ba"):
        (tmp_path / f"{name}.m").write_text(f"mpc = loadcase('{other}');")
    with pytest.raises(csdr.InputError, match="b.m, line 1: a.m loads itself"):
        csdr.opf.read_case(tmp_path / "a.m")
