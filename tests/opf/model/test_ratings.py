from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLE_TEXT

import csdrcore as csdr
from csdrcore.opf import columns as col

NAME = "pglib_opf_case30_ieee"
COSTS = {"apparent": 8208.5155, "current": 7896.8721, "real": 8208.4425}  # from MATPOWER 8.1, with opf.flow_lim


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "conelp"}, {"flow_limits": "lazy"}, {"flow_limits": "active"}, {"cuts": "all"}, {"gap": 1e-6}],
)
@pytest.mark.parametrize("rating", COSTS)
def test_each_kind_of_rating_gives_matpowers_optimum(rating, options):
    result = csdr.opf.solve(NAME, rating=rating, **options)
    assert (result.exact, result.rating) == (True, rating)
    assert result.upper_bound == pytest.approx(COSTS[rating], rel=3e-6)
    assert csdr.opf.certify(NAME, result.multipliers, rating=rating) == result.lower_bound


@pytest.mark.parametrize("rating", ["current", "real"])
def test_a_proof_for_one_kind_proves_nothing_false_of_another(rating):
    multipliers = csdr.opf.solve(NAME, cuts="all").multipliers
    assert csdr.opf.certify(NAME, multipliers, rating=rating) <= COSTS[rating]


@pytest.mark.parametrize("rating", COSTS)
def test_a_point_above_its_rating_fails_the_check(rating):
    result = csdr.opf.solve(NAME, rating=rating, flow_limits="none")
    assert result.upper_bound is None
    assert result.violation > 0.1


def test_powermodels_current_ratings_are_used_or_reported(tmp_path, example):
    rows = "".join(f"7 {rating}\n" for rating in example.branch[:, col.RATE_A])
    text = (
        f"{EXAMPLE_TEXT}mpc.branch(:, 6) = 0;\n%column_names% c_rating_b c_rating_a\nmpc.branch_currents = [\n{rows}];"
    )
    (tmp_path / "grid.m").write_text(text)
    result = csdr.opf.solve(tmp_path / "grid.m")
    assert (result.exact, result.lower_bound) == (True, pytest.approx(9221.9923, rel=3e-6))
    with pytest.warns(csdr.CsdrWarning, match="'branch_currents' are not modelled"):
        assert not csdr.opf.solve(replace(example, extras={"branch_currents": np.ones(10)})).exact


def test_a_very_long_line_of_column_names_is_read(tmp_path):
    """A pattern that backtracks would take hours."""
    (tmp_path / "grid.m").write_text(f"{EXAMPLE_TEXT}%column_names% {'a' * 1_000_000}\n")
    assert "c_rating_a" not in csdr.opf.read_case(tmp_path / "grid.m").extras
