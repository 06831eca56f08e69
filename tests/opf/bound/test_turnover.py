"""Cases whose flows come from the dispatch, with no fixed load to size the start."""

from dataclasses import replace

import numpy as np
import pytest

import csdrcore as csdr
from csdrcore.opf import columns as col


def without_fixed_loads(name, unit):
    """`unit` gives PMIN, PMAX, QMIN, QMAX and the price of what takes the place of a load of p and q."""
    case = csdr.opf.read_case(name)
    bus, loaded = case.bus.copy(), case.bus[case.bus[:, col.PD] > 0]
    gen, cost = np.tile(case.gen[0], (len(loaded), 1)), np.zeros((len(loaded), case.gencost.shape[1]))
    units = np.array([unit(p, q) for p, q in loaded[:, [col.PD, col.QD]]])
    gen[:, 0], gen[:, [col.PMIN, col.PMAX, col.QMIN, col.QMAX]] = loaded[:, 0], units[:, :4]
    cost[:, [0, 3]], cost[:, 4] = 2, units[:, 4]
    bus[:, [col.PD, col.QD]] = 0
    return replace(case, bus=bus, gen=np.vstack([case.gen, gen]), gencost=np.vstack([case.gencost, cost]))


def sheddable(p, q):
    return -p, 0, min(-q, 0), max(-q, 0), 5000


@pytest.mark.parametrize("solver", ["low-rank", "native", "conelp"])
@pytest.mark.parametrize("name", ["case14", "case39", "case57"])
def test_loads_that_are_too_dear_to_shed_cost_as_fixed_ones(name, solver):
    result = csdr.opf.solve(without_fixed_loads(name, sheddable), solver=solver)
    worth = 5000 * csdr.opf.read_case(name).bus[:, col.PD].sum()
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(csdr.opf.solve(name).lower_bound - worth, rel=2e-6)


def test_generators_that_must_draw_power_cost_as_loads():
    result = csdr.opf.solve(without_fixed_loads("case39", lambda p, q: (-p, -p, -q, -q, 0)))
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(csdr.opf.solve("case39").lower_bound, rel=2e-6)


@pytest.mark.parametrize("most", [1e4, np.inf])
def test_a_wind_farm_sells_all_but_its_losses(most):
    case = without_fixed_loads("case57", lambda p, _: (0, p, -p, p, 0))
    own = len(csdr.opf.read_case("case57").gen)
    case.gen[0, [col.PMIN, col.PMAX, col.QMIN, col.QMAX]] = -most, most, -most, most
    case.gencost[0, 4:7] = 0, 15, 0
    result = csdr.opf.solve(case)
    assert result.status == "optimal"
    assert 0.85 < result.lower_bound / (-15 * case.gen[own:, col.PMAX].sum()) < 1


def test_the_report_says_what_its_generation_is_net_of():
    assert "net of 259.00 MW drawn" in csdr.opf.solve(without_fixed_loads("case14", sheddable)).report()
    assert "net of" not in csdr.opf.solve("case14").report()
