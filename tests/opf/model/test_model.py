"""MATPOWER's definitions. Each feature is compared with a case that says the same without it."""

from dataclasses import replace

import numpy as np
import pytest
from support import EXAMPLE_TEXT

import csdrcore as csdr
from csdrcore.opf import columns as col


def bound(case, **options):
    result = csdr.opf.solve(case, **options)
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(result.objective, rel=1e-5)
    return pytest.approx(result.objective, rel=3e-6)


def exact(case, **options):
    result = csdr.opf.solve(case, **options)
    assert result.exact
    return result


def changed(case, table, rows, column, value):
    copy = replace(case)
    getattr(copy, table)[rows, column] = value
    return copy


def with_generator(case, bus, p_range, q_range, price):
    row = np.zeros(21)
    row[[col.GEN_BUS, col.GEN_STATUS, col.PMIN, col.PMAX, col.QMIN, col.QMAX]] = bus, 1, *p_range, *q_range
    return replace(case, gen=np.vstack([case.gen, row]), gencost=np.vstack([case.gencost, [2, 0, 0, 2, price, 0, 0]]))


def test_elements_out_of_service_and_isolated_buses_are_absent(example):
    case = changed(changed(example, "bus", 6, col.BUS_TYPE, col.NONE), "gen", 2, col.GEN_STATUS, -1)
    case.branch[5, [col.BR_STATUS, col.BR_R, col.BR_X]] = 0
    case.gencost[2, col.COST] = -1
    without = csdr.opf.Case(
        100, np.delete(example.bus, 6, 0), np.delete(example.gen, 2, 0), np.delete(example.branch, [5, 8, 9], 0),
        np.delete(example.gencost, 2, 0),
    )  # fmt: skip
    result = exact(case)
    assert result.objective == bound(without)
    assert (result.generators.pg[2], result.buses.vm[6], result.branches.pf[9]) == (0, 0, 0)


def test_islands_add_up_whatever_their_numbering(example):
    other = changed(example, "bus", 0, col.VA, 25)
    other.bus[:, 0], other.gen[:, 0], other.branch[:, :2] = (
        900 - 7 * n for n in (other.bus[:, 0], other.gen[:, 0], other.branch[:, :2])
    )
    both = replace(
        example, **{k: np.vstack([getattr(other, k), getattr(example, k)]) for k in ("bus", "gen", "branch", "gencost")}
    )
    result = exact(both)
    assert result.objective / 2 == bound(example)
    assert result.buses.bus[0] == 893
    assert result.buses.va[:8] == pytest.approx(result.buses.va[8:] + 25, abs=1e-3)
    assert result.buses.va[8] == 0


def test_one_bus(example):
    alone = csdr.opf.Case(
        100, changed(example, "bus", 0, col.PD, 100).bus[:1], example.gen[:1], [], example.gencost[:1]
    )
    assert exact(alone, local=True).objective == pytest.approx(0.012 * 100**2 + 16 * 100 + 240)


def test_parallel_branches_and_generators(example):
    case = replace(
        example, **{k: np.vstack([getattr(example, k), getattr(example, k)[0]]) for k in ("gen", "branch", "gencost")}
    )
    case.branch[[0, -1], col.BR_R : col.RATE_B] *= [2, 2, 0.5, 0.5]
    case.branch[-1, :2] = 2, 1
    case.gen[[0, -1]] *= np.where(np.isin(np.arange(21), [col.QMAX, col.QMIN, col.PMAX, col.PMIN]), 0.5, 1)
    case.gencost[[0, -1], col.COST :] *= [2, 1, 0.5]
    assert exact(case).objective == bound(example)


def test_a_phase_shifter_and_a_lossy_shunt_pass_the_independent_check(example):
    case = changed(changed(example, "branch", 0, col.SHIFT, 3), "bus", 3, col.GS, 4)
    assert exact(case).generators.pg[0] > exact(example).generators.pg[0] + 10


def test_a_rating_of_zero_is_no_limit(example):
    assert exact(changed(example, "branch", slice(None), col.RATE_A, 0)).objective == bound(example, flow_limits="none")
    assert not csdr.opf.solve(example, flow_limits="none").exact


@pytest.mark.parametrize("limit", [np.inf, 1e12])
def test_infinite_limits(example, limit):
    def widened(limit):
        case = with_generator(example, 1, (0, 0), (-limit, limit), 0)
        case.gen[:4, [col.QMAX, col.QMIN, col.PMAX]] = limit, -limit, limit
        return case

    assert bound(widened(limit)) == exact(widened(2000)).objective


def test_ranges_of_almost_no_width(example):
    def fixed(slack):
        case = changed(example, "bus", [0, 2, 4], slice(col.VMAX, col.VMIN + 1), [1.04 + slack, 1.04 - slack])
        return changed(case, "gen", 3, [col.PMAX, col.PMIN], [20 + slack, 20 - slack])

    assert bound(fixed(1e-10)) == exact(fixed(0)).objective


@pytest.mark.parametrize("reactance", [1e-6, 1e-8])
def test_a_switch_of_almost_no_impedance_joins_two_buses(example, reactance):
    other_half = [9, *example.bus[3, 1:]]
    split = replace(example, bus=np.vstack([example.bus, other_half]), branch=example.branch[[*range(10), 3]])
    split.bus[3, [col.PD, col.QD]], split.branch[3, col.F_BUS] = 0, 9
    split.branch[-1, : col.RATE_B] = 4, 9, 0, reactance, 0, 0
    assert bound(split) == exact(example).objective


def test_an_infinite_voltage_limit(example):
    assert bound(changed(example, "bus", 1, col.VMAX, np.inf)) == exact(example).objective


def test_unbounded_trade_is_not_called_optimal(example):
    case = with_generator(with_generator(example, 1, (0, np.inf), (0, 0), 1), 1, (-np.inf, 0), (0, 0), 50)
    result = csdr.opf.solve(case)
    assert (result.status, result.lower_bound) == ("failed", None)


def test_trade_up_to_huge_limits_is_not_called_unbounded(example):
    case = with_generator(with_generator(example, 1, (0, 1e9), (0, 0), 1), 1, (-1e9, 0), (0, 0), 50)
    result = csdr.opf.solve(case)
    assert result.status == "failed"
    assert "beyond 10,000 p.u." in result.message
    assert result.lower_bound == pytest.approx(-49e9, rel=1e-5)


def test_angle_limits(example):
    def limited(low, high):
        return changed(example, "branch", 0, [col.ANGMIN, col.ANGMAX], [low, high])

    result = exact(limited(-5, 4))
    assert result.buses.va[0] - result.buses.va[1] == pytest.approx(4, abs=1e-3)
    assert result.binding["angle_max"].tolist() == [0]
    assert exact(limited(0, 0)).objective == exact(limited(-360, 360)).objective == bound(example)
    assert csdr.opf.solve(limited(-5, 0)).status == "infeasible"
    with pytest.warns(csdr.CsdrWarning, match="180 degrees.*stays valid"):
        wide = csdr.opf.solve(limited(-360, 4), local=True)
    assert not wide.exact
    assert wide.upper_bound == pytest.approx(result.objective, rel=1e-5)


def test_a_dispatchable_load_keeps_its_power_factor(example):
    served = exact(with_generator(example, 4, (-10, 0), (-5, 0), 500))
    assert served.objective + 5000 == bound(changed(example, "bus", 3, [col.PD, col.QD], [95, 33]))
    partly = exact(with_generator(example, 4, (-100, 0), (-50, 0), 33)).generators
    assert -99 < partly.pg[-1] < -1
    assert partly.qg[-1] == pytest.approx(partly.pg[-1] / 2, abs=1e-4)


def test_negative_generation_with_two_reactive_limits_is_a_plain_generator(example):
    assert exact(with_generator(example, 4, (-10, 0), (-5, 5), 500)).generators.qg[-1] > 0


def test_a_piecewise_linear_cost_is_a_stack_of_generators(example):
    stacked = with_generator(changed(example, "gen", 3, col.PMAX, 3), 8, (0, 37), (0, 0), 45)
    stacked.gencost[3, col.COST + 1] = 10
    curve = replace(example, gencost=np.hstack([example.gencost, np.full((4, 5), 7.0)]))
    curve.gencost[3] = 1, 0, 0, 4, -9, -45, -1, -10, 3, 30, 5, 120
    assert exact(curve).objective == bound(stacked)


def test_a_capability_curve_binds(example):
    free = exact(example).generators
    case = changed(
        example, "gen", 1, slice(col.PC1, col.QC2MAX + 1), [0, 150, -50, free.qg[1] - 2, -50, free.qg[1] - 12]
    )
    result = exact(case)
    assert result.generators.qg[1] == pytest.approx(free.qg[1] - 2 - result.generators.pg[1] / 15, abs=1e-2)
    assert result.binding["capability"].tolist() == [1]


def test_a_dc_line_is_a_load_and_a_source(example):
    line = [1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 10, 0, 0, 0, 0, 1, 0.1]
    result = exact(replace(example, dcline=[line], dclinecost=[[2, 0, 0, 2, 0.5, 0]]))
    assert [result.dclines.pf[0], result.dclines.pt[0]] == pytest.approx([10, 8], abs=1e-2)
    assert result.objective - 5 == bound(changed(example, "bus", [0, 1], col.PD, [10, 112]))
    line[:2], line[col.DC_PMIN] = (2, 1), -10
    assert exact(replace(example, dcline=[line])).dclines.pt == pytest.approx(-10, abs=1e-2)


def test_a_case_without_costs_can_minimize_losses(example):
    case = replace(example, gencost=None)
    with pytest.raises(csdr.CsdrError, match="--objective losses"):
        csdr.opf.solve(case)
    result = exact(case, objective="losses")
    assert result.objective == pytest.approx(np.sum(result.branches.pf + result.branches.pt), abs=1e-4)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([2, 0, 0, 3, -1, 5, 0, 0, 0, 0], "not convex"), ([2, 0, 0, 4, -1, 1, 5, 0, 0, 0], "cubic"),
        ([1, 0, 0, 3, 0, 0, 1, 10, 2, 15], "not convex"), ([1, 0, 0, 3, 0, 0, 1, 10, 1, 15], "do not increase"),
        ([2, 0, 0, 7, 0, 0, 0, 0, 0, 0], "NCOST"), ([3, 0, 0, 2, 1, 1, 0, 0, 0, 0], "MODEL"),
        ([2, 0, 0, 2, np.nan, 1, 0, 0, 0, 0], "NaN"),
    ],
)  # fmt: skip
def test_a_cost_that_cannot_be_modelled_names_its_generator(example, row, message):
    case = changed(replace(example, gencost=np.pad(example.gencost, ((0, 0), (0, 3)))), "gencost", 1, slice(None), row)
    with pytest.raises(csdr.CsdrError, match=rf"generator 2 \(bus 3\).*{message}"):
        csdr.opf.relax(case)


def test_changes_in_place_are_checked(example):
    example.bus[2, col.PD] = np.nan
    with pytest.raises(csdr.CsdrError, match="bus row 3: PD is NaN"):
        csdr.opf.solve(example)


def test_tables_that_are_not_modelled_are_reported(example):
    with pytest.warns(csdr.CsdrWarning, match="'storage' is not modelled"):
        assert "need not hold" in csdr.opf.solve(replace(example, extras={"storage": np.ones((1, 3))})).warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mpc.version = ''; mpc.gen = mpc.gen(:, 1:10);", "MATPOWER drops those"),
        ("mpc.branch(3, 11) = 2;", "row 3, is neither 0 nor 1"),
        ("mpc.dcline = [1 2 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0];", "toggle_dcline"),
        ("mpc.branch(2, 12) = -360;", "at most 180 degrees apart"),
    ],
)
def test_where_matpower_would_differ_there_is_a_warning(tmp_path, change, message):
    (tmp_path / "grid.m").write_text(EXAMPLE_TEXT + change)
    with pytest.warns(csdr.CsdrWarning, match=message):
        assert csdr.opf.solve(tmp_path / "grid.m").exact
