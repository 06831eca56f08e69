import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import adjacencies, random_hermitian, seeds

import csdrcore as csdr
from csdrcore.opf import columns as col
from csdrcore.solver.diagonal_floor import diagonal_floor

NAMES = ["example", "pglib_opf_case5_pjm", "case30pwl", "infinite"]


@cache
def solved(name):
    """With `local`, so that upper_bound is the cost of a checked point."""
    case = csdr.opf.read_case("example" if name == "infinite" else name)
    if name == "infinite":
        case.gen[:, [col.QMIN, col.QMAX, col.PMAX]] = -np.inf, np.inf, np.inf
        case.bus[3, col.VMAX] = np.inf
    return csdr.opf.solve(case, local=True)


@pytest.mark.parametrize("name", NAMES)
def test_certify_recomputes_the_bound(name):
    result = solved(name)
    assert csdr.opf.certify(result.case, result.multipliers.tolist()) == result.lower_bound
    assert result.lower_bound == pytest.approx(result.objective, rel=1e-5)


@settings(max_examples=120)
@given(st.sampled_from(NAMES), seeds, st.integers(-9, 6), st.sampled_from([0, 1]), st.sampled_from([0.02, 1]))
def test_no_multipliers_certify_more_than_a_feasible_cost(name, seed, exponent, kept, share):
    result, rng = solved(name), np.random.default_rng(seed)
    noise = 10.0**exponent * rng.normal(size=len(result.multipliers)) * (rng.random(len(result.multipliers)) < share)
    assert -math.inf < csdr.opf.certify(result.case, kept * result.multipliers + noise) <= result.upper_bound


@settings(max_examples=30)
@given(
    st.sampled_from(NAMES),
    st.integers(1, 14),
    st.sampled_from([{}, {"coupling": "band", "rho": 0, "merge": "none"}, {"relaxation": "soc"}]),
)
def test_a_run_stopped_anywhere_gives_a_valid_bound(name, iterations, options):
    assert (
        csdr.opf.solve(solved(name).case, max_iterations=iterations, **options).lower_bound <= solved(name).upper_bound
    )


def test_a_run_out_of_time_gives_a_valid_bound():
    for flow_limits in ("all", "lazy"):
        result = csdr.opf.solve("example", time_limit=1e-6, flow_limits=flow_limits)
        assert result.status == "time_limit"
        assert result.lower_bound <= solved("example").upper_bound


@given(adjacencies(8), seeds, st.sampled_from([0, 1e-15, -1e-15, 1e-9, 1]))
def test_the_diagonal_floor_holds_in_exact_arithmetic(graph, seed, least):
    matrix = random_hermitian(np.random.default_rng(seed), graph, False)
    matrix -= (np.linalg.eigvalsh(matrix)[0] + least) * np.eye(len(graph))
    floor = diagonal_floor(sp.csc_array(matrix), np.full(len(graph), -np.inf))
    assert floor.min() > -1.1 * least - 1e-11
    rest = np.vectorize(Fraction, otypes=[object])(matrix) - np.diag([Fraction(value) for value in floor])
    while len(rest):
        assert rest[0, 0] > 0
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]


@pytest.mark.parametrize("options", [{}, {"relaxation": "soc"}, {"flow_limits": "lazy"}])
def test_too_much_load_is_proved_infeasible(options):
    case = csdr.opf.read_case("case9")
    heavy = replace(case)
    heavy.bus[:, [col.PD, col.QD]] *= 10
    result = csdr.opf.solve(heavy, **options)
    assert (result.status, result.lower_bound, result.buses) == ("infeasible", None, None)
    assert csdr.opf.certify(heavy, result.multipliers) == math.inf
    assert csdr.opf.certify(case, result.multipliers) < 5296.69


@pytest.mark.parametrize("gap", [None, 1e-3])
@pytest.mark.parametrize(("name", "factor"), [("example", 3), ("case9", 3), ("case9", 5)])
def test_a_ray_that_cannot_be_certified_ends_the_solve_before_it_overflows(name, factor, gap):
    case = csdr.opf.read_case(name)
    case.bus[:, [col.PD, col.QD]] *= factor
    case.gen[:, [col.QMIN, col.QMAX]] = -np.inf, np.inf
    case.gen[:, col.PC1 : col.QC2MAX + 1] = 0, 300, -300, 300, -100, 100
    result = csdr.opf.solve(case, gap=gap)
    assert (result.status, result.upper_bound) == ("failed", None)
    assert "grow without limit" in result.message


def test_a_load_cut_off_from_all_generators_is_infeasible(example):
    example.branch[[8, 9], col.BR_STATUS] = 0
    assert csdr.opf.solve(example).status == "infeasible"


@pytest.mark.parametrize("multipliers", [[1.0, 2.0], None, np.full(84, np.nan)])
def test_bad_multipliers_are_refused(multipliers):
    with pytest.raises(csdr.CsdrError, match="multipliers"):
        csdr.opf.certify("example", multipliers)
