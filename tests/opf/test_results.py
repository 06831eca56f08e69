"""Published figures, and what a result promises."""

import pickle
from dataclasses import replace

import cvxopt
import cvxopt.amd
import pytest

import csdrcore as csdr
from csdrcore.opf import columns as col


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("case9", 5296.686),
        ("case30", 576.892),
        ("case118", 129654.628),
        ("case300", 719711.66),
        ("pglib_opf_case3_lmbd", 5789.914),
        ("pglib_opf_case89_pegase", 106968.66),
        ("pglib_opf_case300_ieee", 564545.017),
    ],
)
def test_known_optima_of_the_relaxation(name, optimum):
    result = csdr.opf.solve(name)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=3e-6)
    assert optimum * (1 - 1e-5) <= result.lower_bound <= optimum * (1 + 2e-6)


def test_a_polish_case_with_the_papers_preset():
    result = csdr.opf.solve("case2383wp", preset="paper", flow_limits="none")
    assert (result.status, result.constraints) == ("optimal", 9970)
    assert result.lower_bound == pytest.approx(1858967.3, rel=1e-5)
    assert result.iterations <= 45


@pytest.mark.parametrize(
    ("name", "r", "counts"),
    [("case118", 742, [578, 77, 23, 53, 69]), ("case2383wp", 9970, [19747, 6257, 777, 2043, 3039])],
)
def test_the_papers_constraint_counts(name, r, counts):
    case = csdr.opf.read_case(name)
    program, ends = csdr.opf.relax(case, preset="paper", flow_limits="none").program, case.branch[:, :2].astype(int) - 1
    order = cvxopt.amd.order(cvxopt.spmatrix(1.0, ends.max(axis=1), ends.min(axis=1), (len(case.bus),) * 2))
    settings = [
        {"merge": "none"},
        {"merge": (16, 16)},
        *({"merge": (16, 16), "coupling": "band", "rho": k} for k in range(3)),
    ]
    found = [csdr.convert(program, ordering=order, **options).consistency_constraints for options in settings]
    assert (len(program.c), found[0]) == (r, counts[0])
    assert found == pytest.approx(counts, rel=0.03)


@pytest.mark.parametrize(
    ("name", "local_optimum"),
    [
        ("case14", 8081.525134),
        ("case57", 41737.78606),
        ("case30Q", 623.0062095),
        ("case33bw", 78.35354253),
        ("case_RTS_GMLC", 231530.8575),
    ],
)
def test_exact_cases_meet_matpowers_optimum(name, local_optimum):
    result = csdr.opf.solve(name)
    assert result.exact
    assert [result.lower_bound, result.upper_bound] == pytest.approx([local_optimum] * 2, rel=1e-5)


def test_a_feeder_with_a_branch_of_a_million_per_unit_solves():
    result = csdr.opf.solve("case141")
    assert (result.status, result.exact) == ("optimal", True)
    assert 251.5464117 * (1 - 1e-5) <= result.lower_bound <= 251.5464117


def test_a_gap_is_reported_as_one():
    alone, local = (csdr.opf.solve("pglib_opf_case5_pjm", local=flag) for flag in (False, True))
    assert (alone.exact, alone.upper_bound, alone.gap, local.exact) == (False, None, None, False)
    assert (local.point, local.gap) == ("local", pytest.approx(0.0522, abs=5e-5))


@pytest.mark.parametrize(
    ("name", "cost", "gap"), [("pglib_opf_case30_ieee", 8208.5, 18.84), ("pglib_opf_case118_ieee", 97214, 0.91)]
)
def test_pglibs_published_soc_gaps(name, cost, gap):
    assert 100 * (1 - csdr.opf.solve(name, relaxation="soc").lower_bound / cost) == pytest.approx(gap, abs=0.05)


@pytest.mark.parametrize(("column", "name"), [(col.PD, "price_p"), (col.QD, "price_q")])
def test_prices_are_derivatives_of_the_cost(column, name):
    case = csdr.opf.read_case("case14")
    prices = getattr(csdr.opf.solve(case).buses, name)
    for row in (3, 13):
        up, down = replace(case), replace(case)
        up.bus[row, column] += 0.2
        down.bus[row, column] -= 0.2
        slope = (csdr.opf.solve(up, tolerance=1e-9).objective - csdr.opf.solve(down, tolerance=1e-9).objective) / 0.4
        assert prices[row] == pytest.approx(slope, abs=5e-3)


@pytest.mark.parametrize("options", [{"coupling": "band", "rho": 1}, {"coupling": "arrow", "rho": 1}])
def test_voltages_are_recovered_under_partial_coupling(options):
    full, partial = (csdr.opf.solve("case57", merge=(6, 6), **chosen) for chosen in ({}, options))
    assert partial.consistency_constraints < full.consistency_constraints
    assert partial.buses.va == pytest.approx(full.buses.va, abs=0.05)


def test_voltages_of_a_radial_network_are_recovered_from_its_edges():
    assert csdr.opf.solve("case33bw", relaxation="soc").exact


@pytest.mark.parametrize("name", ["example", "pglib_opf_case118_ieee__api", "pglib_opf_case57_ieee__sad"])
def test_lazy_limits_end_at_the_same_optimum(name):
    every, lazy = (csdr.opf.solve(name, flow_limits=choice) for choice in ("all", "lazy"))
    assert lazy.objective == pytest.approx(every.objective, rel=2e-6)
    assert lazy.flow_limits < every.flow_limits


def test_active_limits_are_those_that_bind_locally():
    result = pickle.loads(pickle.dumps(csdr.opf.solve("example", flow_limits="active")))
    assert (result.flow_limits, result.exact, result.binding["flow"].tolist()) == (1, True, [0])


def test_a_factor_that_replaced_pivots_have_ruined_is_made_again():
    result = csdr.opf.solve(
        "case2746wp", preset="paper", flow_limits="none", ordering="amd", relaxation="cliques", max_clique=8
    )
    assert result.status == "optimal"
