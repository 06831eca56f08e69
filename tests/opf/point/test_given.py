"""The point that a case holds."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted_network import planted_network
from support import seeds

import csdrcore as csdr
from csdrcore.cli.main import main
from csdrcore.opf import columns as col
from csdrcore.opf.files.solved import solved_case
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point.assessment import Assessor
from csdrcore.opf.point.local import LocalSolver

pytestmark = pytest.mark.filterwarnings("ignore:.*toggle_dcline")


@pytest.fixture(scope="module")
def local():
    """The paper's relaxation leaves 5.2% here."""
    return csdr.opf.solve("pglib_opf_case5_pjm", local=True)


def test_a_feasible_point_is_the_upper_bound_without_ipopt(local, monkeypatch):
    monkeypatch.setattr(LocalSolver, "solve", None)
    case = solved_case(local)
    found, result = csdr.opf.check(case), csdr.opf.solve(case)
    assert (found.feasible, found.violations, found.cost) == (True, (), pytest.approx(17551.89, abs=0.01))
    assert pickle.loads(pickle.dumps(found)) == found
    assert (result.point, result.upper_bound) == ("given", pytest.approx(found.cost, rel=1e-12))
    assert result.gap == result.given_gap == pytest.approx(0.0522, abs=1e-4)
    assert result.generators.pg == pytest.approx(case.gen[:, col.PG], abs=1e-9)


@pytest.mark.parametrize(("column", "digits"), [(col.PG, 2), (col.PG, 12), (col.QG, 12)])
def test_a_polish_does_not_pass_off_another_point_as_the_given_one(local, column, digits):
    case = solved_case(local)
    case.gen[:, column] = (case.gen[:, column] + 0.5).round(digits)
    assert csdr.opf.solve(case).given_cost is None


def rounded(case):
    case.bus[:, [col.VM, col.VA]] = case.bus[:, [col.VM, col.VA]].round(3)
    case.gen[:, [col.PG, col.QG]] = case.gen[:, [col.PG, col.QG]].round(2)
    return case


@pytest.mark.parametrize("prices", [(1, 9, 0.2), (9, 1, 0.2), (0.2, 3, 9)])
def test_a_rounded_point_far_from_the_optimum_keeps_its_cost(prices):
    case = csdr.opf.read_case("case9")
    other = replace(case, gencost=case.gencost * np.where(np.arange(7) >= 4, np.array(prices)[:, None], 1))
    case = rounded(replace(solved_case(csdr.opf.solve(other, local=True)), gencost=case.gencost))
    assert csdr.opf.solve(case).given_cost == pytest.approx(csdr.opf.check(case).cost, rel=1e-4)


@pytest.mark.parametrize("name", ["case30", "case39", "pglib_opf_case89_pegase__api", "pglib_opf_case118_ieee__api"])
def test_a_rounded_optimum_is_recognized_though_many_limits_bind(name):
    best = csdr.opf.solve(name, local=True)
    assert csdr.opf.solve(rounded(solved_case(best))).given_cost == pytest.approx(best.upper_bound, rel=2e-4)


@pytest.mark.parametrize(
    "written",
    [lambda value: float(f"{value:.4g}"), lambda value: np.nextafter(round(value, 3), 9)],
    ids=["%.4g", "off"],
)
def test_few_digits_are_seen_however_they_were_written(written):
    best = csdr.opf.solve("case39", local=True)
    case = solved_case(best)
    for table, columns in ((case.bus, [col.VM, col.VA]), (case.gen, [col.PG, col.QG])):
        table[:, columns] = np.vectorize(written)(table[:, columns])
    assert csdr.opf.solve(case).given_cost == pytest.approx(best.upper_bound, rel=2e-4)


@pytest.mark.parametrize(("written", "excess"), [(rounded, 0.87), (replace, 0.04)], ids=["few digits", "all"])
def test_a_generator_beyond_its_limit_is_no_matter_of_digits(written, excess):
    case = written(solved_case(csdr.opf.solve("pglib_opf_case5_pjm", local=True)))
    assert csdr.opf.solve(case).given_cost is not None
    case.gen[0, col.PG] += excess
    assert csdr.opf.solve(case).given_cost is None


@pytest.mark.parametrize("left_over", [0.0, 1e-9, 1e-5])
@pytest.mark.parametrize("decimals", [(6, 6), (3, 2), (3, 1)])
def test_idle_dear_generators_stay_idle_in_a_rounded_point(decimals, left_over):
    case = csdr.opf.read_case("case9")
    shedding, costs = np.zeros((3, case.gen.shape[1])), np.tile([2, 0, 0, 3, 0, 1e4, 0], (3, 1))
    shedding[:, 0], shedding[:, 5:9] = [5, 7, 9], [1, 100, 1, 50]
    case = replace(case, gen=np.vstack([case.gen, shedding]), gencost=np.vstack([case.gencost, costs]))
    case = solved_case(csdr.opf.solve(case, local=True))
    case.bus[:, [col.VM, col.VA]] = case.bus[:, [col.VM, col.VA]].round(decimals[0])
    case.gen[:, [col.PG, col.QG]] = case.gen[:, [col.PG, col.QG]].round(decimals[1])
    case.gen[3:, col.PG] = left_over
    assert csdr.opf.solve(case).given_cost == pytest.approx(5296.686, rel=10.0 ** -decimals[1] / 100 + 1e-4)


@pytest.mark.parametrize(("written", "excess"), [(rounded, 0.5), (replace, 0.07)], ids=["few digits", "all"])
def test_reactive_power_beyond_its_limit_is_no_matter_of_digits(written, excess):
    case = written(solved_case(csdr.opf.solve("case9", local=True)))
    case.gen[0, col.QMAX] = case.gen[0, col.QG] - excess
    assert csdr.opf.solve(case).given_cost is None


def in_whole_megawatts(case):
    case = rounded(case)
    case.gen[:, [col.PG, col.QG]] = case.gen[:, [col.PG, col.QG]].round()
    return case


@settings(max_examples=30)
@given(seeds, st.sampled_from(["case9", "case14"]))
def test_a_polish_keeps_a_cost_that_has_kinks_near_the_dispatch(seed, name):
    case, rng = csdr.opf.read_case(name), np.random.default_rng(seed)
    case.bus[:, [col.PD, col.QD]] *= rng.uniform(0.5, 0.9)
    kinks = np.round(case.bus[:, col.PD].sum() / len(case.gen) * rng.uniform(0.7, 1.2, len(case.gen)))
    slopes = rng.choice([1, 5, 20], len(kinks))
    costs = [[1, 0, 0, 3, 0, 0, x, a * x, 400, a * x + 80 * (400 - x)] for x, a in zip(kinks, slopes, strict=True)]
    case = in_whole_megawatts(solved_case(csdr.opf.solve(replace(case, gencost=costs), local=True)))
    assert csdr.opf.solve(case).given_cost in (None, pytest.approx(csdr.opf.check(case).cost, rel=1e-3))


@pytest.mark.parametrize("share", [0.003, 0.01, 0.03])
def test_a_polish_keeps_losses_that_are_tiny_beside_the_dispatch(share):
    case = csdr.opf.read_case("case9")
    case.branch[:, col.BR_R] *= share
    case = rounded(solved_case(csdr.opf.solve(case, objective="losses", local=True)))
    case.gen[:, col.PG] += [0.01, 0.01, 0]
    losses = csdr.opf.check(case, objective="losses").cost
    assert csdr.opf.solve(case, objective="losses").given_cost in (None, pytest.approx(losses, rel=1e-2))


def test_a_polish_does_not_lower_the_given_losses():
    case = solved_case(csdr.opf.solve("case9", objective="losses", local=True))
    case.gen[0, col.PG] += 0.03
    assert csdr.opf.solve(case, objective="losses").given_cost is None


def test_what_a_dc_line_delivers_is_part_of_the_given_point():
    line = [1, 3, 1, 0, 0, 0, 0, 1, 1, 5, 10, -10, 10, -10, 10, 1, 0.01]
    case = solved_case(csdr.opf.solve(replace(csdr.opf.read_case("case9"), dcline=[line]), local=True))
    assert csdr.opf.solve(case).given_cost is not None
    case.dcline[0, col.DC_PT] += 5
    assert csdr.opf.solve(case).given_cost is None


def test_a_point_with_few_digits_is_polished(local):
    case = solved_case(local)
    for table, columns, digits in (("bus", col.VM, 3), ("bus", col.VA, 2), ("gen", [col.PG, col.QG], 1)):
        getattr(case, table)[:, columns] = getattr(case, table)[:, columns].round(digits)
    assert not csdr.opf.check(case).feasible
    result = csdr.opf.solve(case)
    assert (result.point, result.upper_bound) == ("given", pytest.approx(local.upper_bound, rel=1e-3))
    assert csdr.opf.check(solved_case(result)).feasible


@pytest.mark.parametrize(
    ("table", "row", "column", "change", "kind", "amount"),
    [
        ("bus", 1, col.PD, 3, "balance", 3),
        ("branch", 5, col.RATE_A, -10, "flow", 10),
        ("gen", 0, col.PMAX, -5, "pmax", 5),
        ("bus", 2, col.VMAX, -0.02, "vmax", 0.02),
    ],
)
def test_a_violation_is_named_and_the_point_is_not_taken(local, table, row, column, change, kind, amount):
    case = solved_case(local)
    getattr(case, table)[row, column] += change
    found = csdr.opf.check(case)
    assert not found.feasible
    assert [(one.kind, one.row, one.amount) for one in found.violations] == [
        (kind, row, pytest.approx(amount, rel=1e-4))
    ]
    assert f"by {amount}" in found.violations[0].description
    assert csdr.opf.solve(case).given_cost is None


def test_a_dearer_point_is_judged_and_ipopt_starts_from_it(local, monkeypatch):
    poor = csdr.opf.solve(replace(local.case, gencost=local.case.gencost[::-1]), local=True)
    case, starts, solve = replace(solved_case(poor), gencost=local.case.gencost), [], LocalSolver.solve
    monkeypatch.setattr(LocalSolver, "solve", lambda *given: starts.append(given[1]) or solve(*given))
    result = csdr.opf.solve(case, local=True)
    assert starts[0].magnitudes == pytest.approx(poor.buses.vm)
    assert (result.point, result.upper_bound) == ("local", pytest.approx(local.upper_bound))
    assert result.given_gap == pytest.approx(1 - result.lower_bound / csdr.opf.check(case).cost)


@settings(max_examples=25)
@given(seeds, st.integers(2, 6))
def test_a_planted_point_is_found_again_whatever_its_angles_turns(seed, n):
    case, loads, _, _ = planted_network(seed, n, 1)
    case.bus[:, col.PD], case.bus[:, col.QD] = loads[0].real, loads[0].imag
    first = csdr.opf.solve(case, local=True)
    if first.upper_bound is not None:
        held = solved_case(first)
        held.bus[1:, col.VA] += 360 * np.random.default_rng(seed).integers(-1, 2, n - 1)
        assert csdr.opf.check(held).feasible
        assert csdr.opf.solve(held).given_cost == pytest.approx(first.upper_bound, rel=1e-5)


def test_angles_that_meet_their_limits_as_written_get_no_further_turn():
    """A shift of 359 degrees suggests 361 for the first branch, and the other's limits ask for some turn."""
    case = solved_case(csdr.opf.solve("case9", local=True))
    case.branch[0, [col.SHIFT, col.ANGMIN, col.ANGMAX]] = 359, 0.5, 360
    case.branch[3, [col.SHIFT, col.ANGMIN, col.ANGMAX]] = 210, 200, 220
    case.bus[0, col.VA] -= 1
    case.bus[2, col.VA] += 210
    assert csdr.opf.check(case).violations == ()
    assert csdr.opf.solve(case).given_cost == pytest.approx(5296.686, rel=2e-6)


def test_a_point_that_saves_by_the_tolerance_is_tightened_or_dropped():
    case = solved_case(csdr.opf.solve("case9", local=True))
    case.gen[:, col.PG] -= 4e-4
    found, assessor = csdr.opf.check(case), Assessor(Problem.of(case, None, "cost"))
    assert (found.feasible, assessor.cost) == (True, pytest.approx(found.cost, rel=1e-12))
    assessor.confront(found.cost + 0.01)
    assert found.cost + 0.02 < assessor.cost < found.cost + 0.05
    assessor.confront(found.cost + 0.1)
    assert assessor.cost == np.inf


def test_a_point_that_owes_much_of_its_cost_to_the_tolerance_is_not_polished_into_another():
    case = solved_case(csdr.opf.solve("case9", local=True))
    case.gencost[0, -1] -= 5296.5
    case.gen[:, col.PG] -= 4e-4
    found = csdr.opf.check(case)
    assert (found.feasible, found.cost) == (True, pytest.approx(0.157, abs=2e-3))
    assert csdr.opf.solve(case).given_cost is None


def test_a_negative_magnitude_is_no_point_although_its_phasor_is_right(local):
    case = solved_case(local)
    case.bus[1, col.VM] *= -1
    case.bus[1, col.VA] += 180
    with pytest.raises(csdr.InputError, match="bus row 2: VM is -1.08"):
        csdr.opf.check(case)
    assert csdr.opf.solve(case).given_cost is None


def test_what_is_no_point_or_has_no_cost(local):
    case = solved_case(local)
    assert csdr.opf.check(replace(case, gencost=None)).cost is None
    assert csdr.opf.check(case, objective="losses").cost == pytest.approx(case.gen[:, col.PG].sum() - 1000)
    case.gen[3, col.QG] = np.nan
    with pytest.raises(csdr.InputError, match="gen row 4: QG is nan"):
        csdr.opf.check(case)
    assert csdr.opf.solve(case).point == "relaxation"


def test_the_report_speaks_of_the_given_point_or_of_none(local, tmp_path, capsys):
    csdr.opf.write_case(local, tmp_path / "mine.m")
    main(["solve", f"{tmp_path}/mine.m"])
    assert "proved within 5.22% of optimal" in " ".join(capsys.readouterr().out.split())
    main(["solve", "pglib_opf_case5_pjm"])
    assert "no operating point." in " ".join(capsys.readouterr().out.split("\n\n")[0].split())


def test_the_report_says_whether_a_point_was_polished(local):
    assert "polished" not in csdr.opf.solve(solved_case(local)).report()
    assert "polished" in csdr.opf.solve(rounded(solved_case(local))).report()


def test_the_report_says_why_a_point_was_not_taken(local):
    case = solved_case(local)
    case.gen[0, col.QMAX] = case.gen[0, col.QG] - 2
    assert "not taken: the most reactive power" in (report := " ".join(csdr.opf.solve(case).report().split()))
    assert "missed by 2 MVAr" in report
    case.gen[0, col.QG] = np.nan
    assert "given" not in csdr.opf.solve(case).report() + local.report()
