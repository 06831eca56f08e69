from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLE_TEXT, seeds

import csdrcore as csdr
from csdrcore.opf import columns as col


def one_bus(load, cost, limits=(0, 2000)):
    """The generator must serve the load, so the optimum is its cost there."""
    bus, gen = [1, 3, load, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9], [1, 0, 0, 10, -10, 1, 100, 1, *limits[::-1]]
    return csdr.opf.Case(100, [bus], [gen], np.zeros((0, 13)), [cost])


def curve(*points):
    return [1, 0, 0, len(points), *np.ravel(points)]


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("load", [30, 95])
@pytest.mark.parametrize("terms", [(1e-3, -0.06, 10, 5), (-1e-3, 0.3, -2, 5), (1e-4, 0, 0, 0)])
def test_a_cubic_that_is_convex_on_its_range(terms, load, local):
    result = csdr.opf.solve(one_bus(load, [2, 0, 0, 4, *terms], (20, 100)), local=local)
    assert result.exact
    assert result.lower_bound <= np.polyval(terms, load) == pytest.approx(result.lower_bound, rel=5e-6)
    assert result.buses.price_p[0] == pytest.approx(np.polyval(np.polyder(terms), load), rel=5e-3)


def test_a_cubic_cost_in_a_network_meets_ipopt(example):
    case = replace(example, gencost=np.insert(example.gencost, col.COST, 1e-4, axis=1))
    case.gencost[:, col.NCOST] = 4
    result = csdr.opf.solve_periods(case, [1, 0.9], local=True)
    assert result.exact
    assert result.lower_bound > 1.05 * csdr.opf.solve_periods(example, [1, 0.9]).lower_bound


@pytest.mark.parametrize(
    ("points", "cost"),
    [
        ([(0, 0), (90, 900), (90, 900)], 1500),
        ([(0, 0), (0, 0), (50, 500), (50, 500), (60, 700)], 2500),
        ([(9, 7), (9, 7)], 7),
    ],
)
def test_repeated_breakpoints_count_once(points, cost):
    result = csdr.opf.solve(one_bus(150, curve(*points)))
    assert [result.lower_bound, result.upper_bound] == pytest.approx([cost] * 2, rel=3e-6)


@pytest.mark.parametrize("load", [5, 20, 150])
def test_where_rounding_makes_a_slope_fall_the_highest_line_counts(load):
    x, y = np.array([(0, 0), (13.3, 133.1), (26.7, 266.9), (200, 2000)]).T
    with pytest.warns(csdr.CsdrWarning, match="fall a little, first in gencost row 1"):
        result = csdr.opf.solve(one_bus(load, curve(*zip(x, y, strict=True))))
    assert result.lower_bound == pytest.approx(max(y[:-1] + np.diff(y) / np.diff(x) * (load - x[:-1])), rel=3e-6)


def test_a_steep_segment_hides_no_fall_and_the_error_names_the_line(tmp_path):
    rows = "1 0 0 2 0 0 1 1 0 0 0 0\n" * 3 + "1 0 0 4 0 0 1 50 2 60 3 1000060\n"
    (tmp_path / "grid.m").write_text(f"{EXAMPLE_TEXT}mpc.gencost = [\n{rows}];")
    line = EXAMPLE_TEXT.count("\n") + 5
    with pytest.raises(csdr.InputError, match=f"grid.m, line {line}: gencost row 4: .* falls from 50 to 10"):
        csdr.opf.solve(tmp_path / "grid.m")


@given(st.floats(100, 900), st.floats(1e-6, 1), st.floats(-1e-9, 1e-9))
def test_close_breakpoints_lift_no_bound_above_the_exact_cost(first, width, error):
    second, rise = first + width, 20 * width
    slope = Fraction(rise) / (Fraction(second) - Fraction(first))
    price = rise / (second / 100 - first / 100) * (1 + error)
    assert csdr.opf.certify(one_bus(1000, curve((first, 0), (second, rise))), [price, 0, 0]) <= slope * (
        1000 - Fraction(first)
    )


@given(seeds)
def test_no_proof_excludes_a_point_on_a_capability_curve(seed):
    rng = np.random.default_rng(seed)
    p, q = rng.uniform(500, 1500), rng.uniform(500, 1500)
    case = one_bus(p, [2, 0, 0, 1, 0])
    case.bus[0, col.QD], case.gen[0, col.QMAX] = q, 2000
    case.gen[0, col.PC1 : col.QC2MAX + 1] = p, p + 1e-3, -1, q, -1, q + 1e-3 * rng.uniform(-1, 1)
    rise, run = case.gen[0, col.QC2MAX] - q, case.gen[0, col.PC2] - p
    assert csdr.opf.certify(case, np.array([-rise, run, 0, np.hypot(rise, run), 0]) * 1e9) <= 0
