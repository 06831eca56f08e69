"""A net means what its tables say. On two buses and a lossless line, the answers can be worked out on paper."""

import copy
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util import characteristic
from random_nets import empty_net

import csdrcore as csdr
from csdrcore.opf.point import check

pytestmark = pytest.mark.filterwarnings(
    "ignore::csdrcore.CsdrWarning", "ignore::DeprecationWarning", "ignore::FutureWarning"
)
FREE = {"controllable": True, "min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": 0, "max_q_mvar": 0}
WIDE = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -200, "max_q_mvar": 200}
NO_REACTIVE = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}


@cache
def _two_buses():
    net = empty_net()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 2, max_loading_percent=100)
    pp.create_ext_grid(net, 0, **WIDE)
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    pp.create_load(net, 1, 50, controllable=False)
    return net


@pytest.fixture
def net():
    """The grid sells at 40 to a load of 50 MW."""
    return copy.deepcopy(_two_buses())


def solve(net, **options):
    return csdr.opf.solve(net, threads=1, local=True, **options)


def assert_optimum(net, cost, warning=None):
    result = solve(net)
    assert (result.exact, result.upper_bound) == (True, pytest.approx(cost, rel=1e-6))
    assert any(warning in text for text in result.warnings) if warning else not result.warnings
    return result


def assert_as_runpp(net, warning=None, **options):
    """For a net in which nothing is free."""
    net.line["r_ohm_per_km"] = 0.1
    result = solve(net, **options)
    solved = csdr.opf.solved_net(net, result)
    pp.runpp(net, numba=False)
    assert result.exact
    assert any(warning in text for text in result.warnings) if warning else not result.warnings
    for name in ("res_bus", "res_ext_grid", "res_sgen", "res_shunt"):
        assert solved[name][net[name].columns].to_numpy() == pytest.approx(net[name].to_numpy(), abs=1e-4)


def add_cost(net, index, table, cost):
    if isinstance(cost, list):
        pp.create_pwl_cost(net, index, table, cost, check=False)
    else:
        pp.create_poly_cost(net, index, table, check=False, **cost)


def add_transformer(net, **changes):
    """To a new bus with a load of 15 MW."""
    low = pp.create_bus(net, 20, min_vm_pu=0.8, max_vm_pu=1.2)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    data = {"sn_mva": 40, "vn_hv_kv": 110, "vn_lv_kv": 20, "vkr_percent": 0.3, "vk_percent": 16, "pfe_kw": 0}
    pp.create_transformer_from_parameters(net, 1, low, i0_percent=0, **data | tap | changes)
    pp.create_load(net, low, 15, 4)
    return low


@pytest.mark.parametrize(
    ("table", "cost", "optimum"),
    [
        ("load", {"cp1_eur_per_mw": -60, "cp0_eur": -500}, 2000 - 20 * 20 - 500),
        ("load", {"cp1_eur_per_mw": -60, "cp2_eur_per_mw2": 1}, 2000 - 20 * 10 + 10**2),
        ("storage", {"cp1_eur_per_mw": -60, "cp2_eur_per_mw2": 1, "cq0_eur": 7}, 2000 - 20 * 10 + 10**2 + 7),
        ("load", [[0, 8, -70], [8, 20, -20]], 2000 - 30 * 8),
        ("load", [[0, 8, -70], [8, 20, -20], [20, 30, -99]], 2000 - 30 * 8),  # concave only beyond its limit
        ("storage", [[2, 4, -70], [4, 6, -50]], 2000 - 30 * 4 - 10 * 16),  # the outer segments go on
    ],
)
def test_a_consumers_cost_is_on_what_it_consumes(net, table, cost, optimum):
    index = pp.create_load(net, 1, 5, **FREE) if table == "load" else pp.create_storage(net, 1, 5, 9, **FREE)
    add_cost(net, index, table, cost)
    assert_optimum(net, optimum, "runopp")


@pytest.mark.parametrize(
    ("cost", "source"),
    [
        ({"cp1_eur_per_mw": -60, "cp2_eur_per_mw2": -1}, "poly_cost 1 .*cp2_eur_per_mw2"),
        ([[0, 8, -20], [8, 20, -90]], "pwl_cost 0 .points"),
    ],
)
def test_a_concave_cost_is_refused_unless_costs_do_not_count(net, cost, source):
    add_cost(net, pp.create_load(net, 1, 5, **FREE), "load", cost)
    with pytest.raises(csdr.InputError, match=f"{source}.*load 1: .*not convex"):
        solve(net)
    result = solve(net, objective="losses")
    assert (result.exact, result.warnings) == (True, ())


def test_a_slightly_concave_cost_is_not_exact(net):
    add_cost(net, pp.create_sgen(net, 1, 5, **FREE), "sgen", [[0, 8, 30], [8, 20, 29.9]])
    result = solve(net)
    assert not result.exact
    assert "not quite convex" in result.warnings[0]


def test_polynomial_and_piecewise_costs_mix_and_add_up(net):
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = -300.0, 0.01
    index = pp.create_sgen(net, 1, 5, **FREE | {"max_p_mw": 45})
    add_cost(net, index, "sgen", [[0, 20, 25], [20, 45, 50]])
    assert_optimum(net, 30 * 40 + 0.01 * 30**2 + 20 * 25 - 300, "beside piecewise")
    add_cost(net, index, "sgen", {"cp1_eur_per_mw": 1})
    assert_optimum(net, 30 * 40 + 0.01 * 30**2 + 20 * 26 - 300, "several costs")


def test_a_fixed_elements_cost_counts(net):
    add_cost(net, pp.create_sgen(net, 1, 20, scaling=0.5), "sgen", {"cp1_eur_per_mw": 7, "cp2_eur_per_mw2": -0.1})
    assert_optimum(net, 40 * 40 + 70 - 10, "not controllable")
    add_cost(net, 0, "load", {"cp1_eur_per_mw": -1})
    assert not csdr.opf.solve_periods(net, [1, 2], local=True).exact


@pytest.mark.parametrize("index", [0, 2, -(10**12)])
def test_a_dc_lines_cost_stays_its_own(net, index):
    pp.create_gen(net, 1, 0, **FREE)
    net.gen.index = [index]
    net.poly_cost.loc[1] = net.poly_cost.loc[0]
    net.poly_cost["element"], net.poly_cost["et"], net.poly_cost["cp1_eur_per_mw"] = (
        [0, index],
        ["ext_grid", "gen"],
        [40, 90],
    )
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, 5, 0, 0, 1, 1, max_p_mw=20, **NO_REACTIVE), "dcline", 3)
    assert_optimum(net, 2000, "indices of gen" if index else None)


@pytest.mark.parametrize(
    ("power", "least", "sent"), [(5, np.nan, 20), (0, np.nan, 20), (-5, np.nan, 0), (-5, 4, -4), (-5, -9, 0)]
)
def test_a_dc_line_has_runpps_direction_and_losses(net, power, least, sent):
    """It is paid 10 for each MW at its from end."""
    pp.create_dcline(net, 0, 1, power, 5, 0.5, 1, 1, max_p_mw=20, **NO_REACTIVE)
    net.dcline["min_p_mw"] = least
    pp.create_poly_cost(net, 0, "dcline", -10)
    losses = 0.05 * abs(sent) + 0.5
    at_from_end = sent if power >= 0 else sent + losses
    result = solve(net)
    assert result.upper_bound == pytest.approx(40 * (50 + losses) - 10 * at_from_end, rel=1e-6)
    assert result.exact != (least < 0 or power == 0)


def test_empty_and_missing_columns_mean_their_defaults(net):
    pp.create_gen(net, 1, 0, **FREE)
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_sgen(net, 1, 4)
    net.ext_grid.index, net.poly_cost.loc[0, "element"] = [1], 1
    net.ext_grid["controllable"] = net.gen["controllable"] = net.sgen["controllable"] = np.nan
    net.gen["max_vm_pu"] = net.line["max_loading_percent"] = net.sgen["scaling"] = net.poly_cost["cq0_eur"] = None
    net.load = net.load[["bus", "p_mw"]]
    result = assert_optimum(net, 20 * 30 + 26 * 40)
    assert result.buses.vm[0] == pytest.approx(1)
    net.gen, net.ext_grid["min_p_mw"] = net.gen.drop(columns="max_p_mw"), 6.0
    assert_optimum(net, 40 * 30 + 6 * 40, "gen has no max_p_mw")


@pytest.mark.parametrize(("kind", "angle"), [("ext_grid", 0), ("ext_grid", -0.7), ("gen", -0.7)])
def test_each_slack_holds_its_angle(net, kind, angle):
    far = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 1, far, 10, 0.1, 0.4, 0, 2)
    net.ext_grid[["va_degree", "min_p_mw"]] = angle, -200
    if kind == "gen":
        pp.create_gen(net, far, 0, slack=True, min_vm_pu=1, max_vm_pu=1, **WIDE)
    else:
        pp.create_ext_grid(net, far, **WIDE)
    pp.create_poly_cost(net, len(net[kind]) - 1, kind, 10)
    assert_as_runpp(net, f"the angle of {kind}")


def test_no_power_slips_between_two_slacks_through_the_checks_tolerance(net):
    near = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, near, 0.02, 0.1, 0.4, 0, 2)
    pp.create_poly_cost(net, pp.create_ext_grid(net, near, **WIDE), "ext_grid", 10)
    net.line["r_ohm_per_km"] = 0.1
    held = solve(net)
    assert held.generators.pg[1] == pytest.approx(0, abs=1e-3)
    loose = replace(held.case, branch=held.case.branch.copy())
    loose.branch[-1, 11:13] = np.rad2deg([-1e-6, 1e-6])
    slipped, loads = solve(loose), [held.case.bus[:, 2] + 0j]
    assert slipped.generators.pg[1] > 1
    assert (
        check.violation(loose, [slipped], loads, None)
        < check.FEASIBLE
        < check.violation(held.case, [slipped], loads, None)
    )


def test_an_xward_holds_its_voltage(net):
    pp.create_xward(net, 1, 1, 2, 0.3, 0.4, r_ohm=1, x_ohm=5, vm_pu=0.93)
    assert_as_runpp(net, "vm_pu of xward 0")


def test_a_fixed_generator_is_scaled(net):
    pp.create_gen(net, 1, 40, scaling=0.5, controllable=False, **WIDE)
    assert_as_runpp(net, "scaling")


@pytest.mark.parametrize("enforced", [False, True])
def test_a_fixed_sgen_is_clipped_only_if_runpp_would(net, enforced):
    pp.create_sgen(net, 1, 30, 5, scaling=0.5, **FREE | {"controllable": False})
    pp.set_user_pf_options(net, enforce_p_lims=enforced)
    net.sgen["max_q_mvar"] = 9.0
    assert_as_runpp(net, None if enforced else "runopp clips")


@pytest.mark.parametrize(("enforced", "power"), [(False, 3), (True, 3), (True, 0.5)])
def test_a_fixed_gen_is_clipped_only_if_runpp_would(net, enforced, power):
    pp.create_gen(net, 1, power, scaling=2, controllable=False, **WIDE | {"min_p_mw": 1, "max_p_mw": 2})
    pp.set_user_pf_options(net, enforce_p_lims=enforced)
    assert_as_runpp(net, "clipped" if enforced else "scaled")


def test_a_fixed_gen_that_runpp_may_free_rules_out_exact(net):
    pp.create_gen(net, 1, 3, controllable=False, **WIDE)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    result = solve(net)
    assert not result.exact
    assert "gen 0 holds vm_pu" in result.warnings[0]


def test_a_slack_gen_takes_what_is_needed_within_its_limits(net):
    net.ext_grid, net.poly_cost = net.ext_grid[:0], net.poly_cost[:0].copy()
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, vm_pu=1.02, slack=True, controllable=False, **WIDE), "gen", 30)
    assert_optimum(net, 50 * 30, "gen 0 is a slack")
    assert_as_runpp(net, "gen 0 is a slack")
    net.gen["max_p_mw"] = 49.0
    assert solve(net).status == "infeasible"


SWITCHABLE = {
    "load": lambda net: pp.create_load(net, 1, 5),
    "sgen": lambda net: pp.create_sgen(net, 1, 5),
    "storage": lambda net: pp.create_storage(net, 1, 5, 9),
    "motor": lambda net: pp.create_motor(net, 1, 5, 0.9),
    "shunt": lambda net: pp.create_shunt(net, 1, 5),
    "ward": lambda net: pp.create_ward(net, 1, 1, 2, 3, 4),
    "impedance": lambda net: pp.create_impedance(net, 0, 1, 0.01, 0.1, 100),
}


@pytest.mark.parametrize("table", SWITCHABLE)
@pytest.mark.parametrize("empty", [None, np.nan])
def test_an_empty_in_service_means_what_it_does_to_runpp(net, table, empty):
    SWITCHABLE[table](net)
    net[table]["in_service"] = pd.Series([True] * (len(net[table]) - 1) + [empty], dtype=object)
    assert_as_runpp(net)


@pytest.mark.parametrize("limit", ["max_p_mw", "max_loading_percent"])
@pytest.mark.parametrize("share", [0.99, 1.05])
def test_a_tiny_net_in_a_large_base_gets_its_status(limit, share):
    """The source or the line allows this share of a load of 300 W."""
    net = empty_net(sn_mva=1000)
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.2, 0.1, 0, 3e-4 / 0.4 / np.sqrt(3))
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 300)
    pp.create_load(net, 1, 3e-4)
    table, whole = ("ext_grid", 3e-4) if limit == "max_p_mw" else ("line", 100)
    net[table][limit] = share * whole
    result = solve(net)
    assert (result.status, result.exact) == (("optimal", True) if share > 1 else ("infeasible", False))
    if share > 1:
        solved = csdr.opf.solved_net(net, result)
        pp.runpp(net, numba=False, tolerance_mva=1e-13)
        assert solved.sn_mva == 1000
        assert solved.res_line.to_numpy() == pytest.approx(net.res_line.to_numpy(), rel=1e-5, abs=1e-9)


def test_a_tiny_net_that_is_too_stiff_to_solve_gets_no_point():
    net = empty_net(sn_mva=1000)
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 0.01, 0.2, 0.1, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, max_p_mw=2.97e-4), "ext_grid", 300)
    pp.create_load(net, 1, 3e-4)
    result = csdr.opf.solve(net, threads=1)
    assert (result.exact, result.upper_bound) == (False, None)


def test_costs_may_repeat_their_indices_and_end_at_infinity(net, tmp_path):
    add_cost(net, pp.create_sgen(net, 1, 5, **FREE), "sgen", [[-np.inf, 8, 10], [8, np.inf, 30]])
    net.poly_cost, net.pwl_cost = pd.concat([net.poly_cost] * 2), pd.concat([net.pwl_cost] * 2)
    pp.to_json(net, tmp_path / "net.json")
    for source in (net, tmp_path / "net.json"):
        assert_optimum(source, 2 * (30 * 40 + 8 * 10 + 12 * 30), "several costs")


def setting(table, column, value):
    def change(net):
        net[table][column] = value

    return change


CHANGES = {
    "a further load": lambda net: pp.create_load(net, 1, 5),
    "a further bus": add_transformer,
    "a moved load": setting("load", "bus", 0),
    "a moved sgen": setting("sgen", "bus", 0),
    "a shunt": lambda net: pp.create_shunt(net, 1, 5),
    "a longer line": setting("line", "length_km", 11.0),
    "a set point": setting("ext_grid", "vm_pu", 1.01),
    "a limit": setting("sgen", "max_p_mw", 9.0),
    "a cost": lambda net: pp.create_poly_cost(net, 0, "sgen", 5),
}


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_result_is_not_put_into_a_changed_net(net, preset):
    pp.create_sgen(net, 1, 5, **FREE)
    result = solve(net, preset=preset)
    net.bus["name"], net.sgen["p_mw"] = "these do not count", 7.0
    assert csdr.opf.solved_net(net, result).res_sgen.p_mw[0] == pytest.approx(20)
    for name in CHANGES.keys() - ({"a limit"} if preset else set()):
        CHANGES[name](changed := copy.deepcopy(net))
        with pytest.raises(csdr.InputError, match="has changed since"):
            csdr.opf.solved_net(changed, result)


def test_the_nets_options_for_runpp_count(net):
    add_transformer(net, pfe_kw=300)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_model="pi", tolerance_mva=1e-9)
    assert_as_runpp(net, "consider_line_temperature")


def test_joined_buses_have_their_tightest_limits(net):
    pp.create_switch(net, 1, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=0.95), "b")
    net.line["r_ohm_per_km"] = 0.1
    assert solve(net).status == "infeasible"
    net.ext_grid["controllable"] = True
    assert solve(net).buses.vm[1] == pytest.approx(0.95)  # the highest voltage loses least


def test_a_set_point_overrules_only_its_own_buss_limits(net):
    net.ext_grid["vm_pu"], net.bus["max_vm_pu"] = 1.05, [1.0, 1.1]
    assert_optimum(net, 2000, "max_vm_pu of bus 0 (1) is not kept")
    pp.create_switch(net, 0, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.02), "b")
    assert not solve(net).exact


def test_an_open_end_has_no_voltage_limits(net):
    pp.create_switch(net, 1, pp.create_line_from_parameters(net, 0, 1, 100, 0.1, 0.4, 200, 2), "l", closed=False)
    assert_as_runpp(net, "open end")
    assert net.res_line.vm_to_pu[1] > 1.1


def test_a_bus_out_of_service_supplies_nothing_behind_it(net):
    dead, behind = add_transformer(net), pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, dead, behind, 0.4, 20, 0.4, 1, 6, 0, 0)
    pp.create_load(net, behind, 0.1)
    net.bus.loc[dead, "in_service"] = False
    assert_optimum(net, 2000, f"no slack supplies bus {behind}")


def test_a_net_of_one_bus_gets_its_results(net):
    net.bus, net.line, net.load["bus"] = net.bus[:1], net.line[:0], 0
    assert csdr.opf.solved_net(net, solve(net)).res_ext_grid.p_mw[0] == pytest.approx(50)


def test_a_tap_without_a_changer_type_follows_the_flag_of_pandapower_2(net):
    add_transformer(net, tap_pos=2)
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    assert csdr.opf.read_case(net).branch[1, 8] == pytest.approx(1.03)


def test_an_impedances_base_is_no_limit(net):
    pp.create_impedance(net, 0, 1, 1e-5, 1e-4, sn_mva=1)
    assert_as_runpp(net, "impedance 0 carries more")


@pytest.mark.parametrize(
    "changes", [{"vn_hv_kv": 115}, {"vn_lv_kv": 21, "tap_pos": -4}, {"vn_lv_kv": 19, "tap_pos": 4}]
)
@pytest.mark.parametrize("cuts", ["none", "all"])
def test_a_transformer_is_loaded_as_runpp_counts_it(net, changes, cuts):
    low = add_transformer(net, max_loading_percent=60, **changes)
    pp.create_poly_cost(net, pp.create_load(net, low, 0, **FREE), "load", -90)
    result = solve(net, cuts=cuts)
    net.load.loc[2, "p_mw"] = -result.generators.pg[1]
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent[0] == pytest.approx(60, abs=1e-4)
    assert result.lower_bound == pytest.approx(result.upper_bound, rel=1e-5)


@pytest.mark.parametrize(("most", "is_whole"), [([10, 10, 10, 2], True), ([10, 9, 7, 2], False)])
def test_reactive_limits_follow_the_capability_curve(net, most, is_whole):
    """Each MW saves 10 and each MVAr earns 20, so the corner at 15 MW is best."""
    curve = {"id_q_capability_curve": 4, "p_mw": [0, 5, 15, 20], "q_min_mvar": -1, "q_max_mvar": most}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    pp.create_sgen(net, 1, 20, id_q_capability_characteristic=4, reactive_capability_curve=True, **FREE)
    pp.create_poly_cost(net, 0, "sgen", 30, cq1_eur_per_mvar=-20)
    result, optimum = solve(net), 2000 - 10 * 15 - 20 * most[2]
    assert result.exact == is_whole
    assert result.lower_bound == pytest.approx(optimum, rel=1e-6) if is_whole else result.lower_bound < optimum


def test_transformers_that_share_a_characteristic_have_their_own_taps(net):
    for position in (1, -1):
        add_transformer(net, tap_pos=position, tap_dependency_table=True, id_characteristic_table=0)
    steps = {
        "step": [-1, 1],
        "voltage_ratio": [0.97, 1.02],
        "angle_deg": 0.0,
        "vk_percent": [12.0, 18],
        "vkr_percent": 0.4,
    }
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, **steps})
    branch = csdr.opf.read_case(net).branch[1:]
    assert branch[:, 8] == pytest.approx([1.02, 0.97])
    assert np.hypot(branch[:, 2], branch[:, 3]) * 40 == pytest.approx([0.18, 0.12])
    net.trafo.loc[1, "tap_pos"] = 3
    with pytest.raises(csdr.InputError, match="trafo 1: tap_pos is 3, but trafo_characteristic_table has no"):
        csdr.opf.read_case(net)


def test_a_shunt_has_its_steps_power(net):
    pp.create_shunt(net, 1, 9, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    steps = {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-2.0, -5], "p_mw": [0.1, 0.3]}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    assert_as_runpp(net)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Characteristic", {}),
        ("SplineCharacteristic", {}),
        ("SplineCharacteristic", {"interpolator_kind": "Pchip"}),
        ("SplineCharacteristic", {"kind": "linear", "fill_value": (14, 19)}),
        ("LogSplineCharacteristic", {}),
    ],
)
def test_a_file_of_pandapower_2_keeps_its_tap_characteristic(net, tmp_path, kind, options):
    add_transformer(net, tap_pos=3)
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"], errors="ignore")
    curve = getattr(characteristic, kind)(net, np.array([1, 2, 9]), np.array([14, 15, 22.5]), **options)
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, curve.index
    net.version = net.format_version = "2.14.11"
    net.ext_grid["controllable"] = np.nan
    pp.to_json(net, tmp_path / "net.json")
    case = csdr.opf.read_case(tmp_path / "net.json")
    assert np.hypot(*case.branch[1, 2:4]) * 40 == pytest.approx(curve(3) / 100)
    assert case.bus[0, 11:13].tolist() == [1, 1]


def test_a_curve_of_another_class_is_never_made(net, tmp_path):
    add_transformer(net)
    net.trafo = net.trafo.drop(columns=["tap_dependency_table"], errors="ignore")
    net.trafo["tap_dependent_impedance"] = True
    net.trafo["vk_percent_characteristic"] = characteristic.SplineCharacteristic(net, [0, 1, 2], [9, 9, 9]).index
    (tmp_path / "net.json").write_text(pp.to_json(net).replace("SplineCharacteristic", "default_interp1d"))
    with pytest.raises(csdr.InputError, match="trafo 0: vk_percent_characteristic is 0, which is no curve"):
        csdr.opf.read_case(tmp_path / "net.json")


def test_factors_scale_loads_and_not_fixed_generation(net):
    pp.create_sgen(net, 1, 30)
    for source in (net, pickle.loads(pickle.dumps(csdr.opf.read_case(net)))):
        day = csdr.opf.solve_periods(source, [1, 2], local=True)
        assert [period.generators.pg[0] for period in day.periods] == pytest.approx([20, 70])
        assert (day.exact, day.warnings) == (True, ())
    assert "whole demand" in csdr.opf.solve_periods(net, [[0, 50], [0, 60]]).warnings[0]


@pytest.mark.parametrize("generated", [0.3, 0.299])
def test_a_change_of_demand_has_the_loads_power_factor_where_generation_cancels_them(net, generated):
    net.load[["p_mw", "q_mvar"]] = 0.1, 0.06
    pp.create_load(net, 1, 0.2)
    pp.create_sgen(net, 1, generated)
    day = csdr.opf.solve_periods(net, [[0, 10.3 - generated]], local=True)
    assert day.periods[0].branches.qt[0] == pytest.approx(-0.06 * 10.3 / 0.3, abs=1e-4)


@pytest.mark.parametrize(
    ("table", "loads", "is_exact"),
    [("sgen", [1, 2], True), ("sgen", [[0, 45]], False), ("load", [1, 1], True), ("load", [2], False)],
)
def test_the_cost_of_a_fixed_element_that_the_loads_change_rules_out_exact(net, table, loads, is_exact):
    pp.create_sgen(net, 1, 4)
    pp.create_poly_cost(net, 0, table, 80)
    assert csdr.opf.solve_periods(net, loads, local=True).exact == is_exact


@pytest.mark.parametrize("holds_voltage", [False, True])
def test_a_collapsed_point_gets_a_warning(net, holds_voltage):
    net.line[["r_ohm_per_km", "max_loading_percent"]] = 0.4, np.nan
    net.bus["min_vm_pu"], net.ext_grid[list(WIDE)], net.poly_cost["cp1_eur_per_mw"] = 0.0, np.nan, -20
    if holds_voltage:
        pp.create_gen(net, 1, 1, controllable=False)
    assert any("may be unstable" in text for text in solve(net).warnings)


def test_a_point_on_the_other_root_gets_a_warning_within_ordinary_limits():
    net = empty_net()
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line(net, 0, 1, 1, "NAYY 4x50 SE", max_loading_percent=100)
    pp.create_load(net, 1, 0.02, 0.005)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50, cq1_eur_per_mvar=20)
    gen = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=0.05, min_q_mvar=-0.05, max_q_mvar=0.05)
    pp.create_poly_cost(net, gen, "gen", 60)
    result = solve(net)
    net.gen["p_mw"], net.gen["vm_pu"] = result.generators.pg[1], result.buses.vm[1]
    pp.runpp(net, numba=False)
    assert abs(net.res_bus.va_degree[1] - result.buses.va[1]) > 1
    assert "may be unstable" in result.warnings[-1]


@pytest.mark.parametrize("base", [1.0, 100.0])
def test_no_current_vanishes_into_a_bus_at_no_voltage(base):
    net = empty_net()
    net.sn_mva = base
    pp.create_buses(net, 2, 20)
    pp.create_line(net, 0, 1, 5, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", -10)
    result = solve(net)
    assert not result.exact
    assert result.upper_bound in (None, pytest.approx(-10, rel=1e-3))


def test_a_small_rating_is_not_lost_in_the_checks_tolerance(net):
    net.sn_mva = 100.0
    pp.create_transformer(net, 1, pp.create_bus(net, 20), "40 MVA 110/20 kV")
    pp.create_transformer(net, 2, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV")
    line = pp.create_line(net, 3, pp.create_bus(net, 0.4), 0.1, "NAYY 4x50 SE", max_loading_percent=100)
    pp.create_load(net, 4, 0.002)
    pp.runpp(net, numba=False)
    for share in (0.85, 1.05):
        net.line.loc[line, "max_i_ka"] = share * net.res_line.i_ka[line]
        assert (solve(net).upper_bound is not None) == (share > 1)


def test_a_power_factor_near_zero_gets_a_warning(net):
    net.load[["p_mw", "q_mvar"]] = 0.01, 1.0
    assert "up to 5 MVAr" in csdr.opf.solve_periods(net, [[0, 0.05]]).warnings[0]


def test_a_reversed_dc_line_whose_limits_read_two_ways_is_not_exact(net):
    pp.create_dcline(net, 0, 1, -1, 0, 0, 1, 1, max_p_mw=2, **NO_REACTIVE)
    net.dcline["min_p_mw"] = -0.5
    assert not solve(net).exact
    net.dcline["min_p_mw"] = -2
    assert solve(net).exact


def test_slacks_at_one_bus_are_dispatched_apart(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, **WIDE), "ext_grid", 30)
    assert_optimum(net, 1500, "ext_grid 0 and 1 more share a bus")


def test_a_fixed_gen_outside_its_limits_gets_a_warning(net):
    pp.create_gen(net, 1, 3, controllable=False, **WIDE | {"max_p_mw": 2})
    assert_as_runpp(net, "outside its limits")


def test_loads_follow_their_labels_to_joined_buses(net):
    pp.create_switch(net, 1, pp.create_bus(net, 110, index=7), "b")
    pp.create_bus(net, 110, index=4, in_service=False)
    loads = pd.DataFrame({7: [10.0, 20], 4: 99.0, 0: [1, 2], 1: 30.0})
    day = csdr.opf.solve_periods(net, loads, local=True)
    assert [period.branches.pf[0] for period in day.periods] == pytest.approx([40, 50])
    assert [period.generators.pg[0] for period in day.periods] == pytest.approx([41, 52])
    assert not any("case.bus" in text for text in day.warnings)


def test_an_array_of_loads_is_not_taken_for_the_nets_buses(net):
    pp.create_switch(net, 1, pp.create_bus(net, 110), "b")
    assert "follow case.bus" in csdr.opf.solve_periods(net, [[0, 50]]).warnings[-1]
    with pytest.raises(csdr.InputError, match="follow case.bus"):
        csdr.opf.solve_periods(net, [[0, 50, 5]])
    pp.create_xward(net, 1, 1, 2, 0.3, 0.4, r_ohm=1, x_ohm=5, vm_pu=1)
    with pytest.raises(csdr.InputError, match="must be a DataFrame"):
        csdr.opf.solve_periods(net, [[0, 50, 5]])


def test_a_share_of_pmax_does_not_freeze_a_controllable_load(net):
    """It takes what the grid has left of its 200 MW."""
    pp.create_poly_cost(net, pp.create_load(net, 1, 5, **FREE), "load", -60)
    day = csdr.opf.solve_periods(net, [1, 3.9], ramp=1, local=True)
    assert [period.generators.pg[1] for period in day.periods] == pytest.approx([-20, -5], abs=1e-4)
    assert "does not limit 1 generator(s) whose PMAX is at most 0 or unlimited, first load 1" in day.warnings[-1]


@pytest.mark.parametrize("share", [0, 1e-12, 0.1])
def test_no_share_of_pmax_limits_an_unlimited_grid(net, share):
    net.ext_grid["max_p_mw"] = np.nan
    day = csdr.opf.solve_periods(net, [1, 1.2], ramp=share, local=True)
    assert day.upper_bound == pytest.approx(40 * 110)
    assert "first ext_grid 0" in day.warnings[-1]


def test_a_switch_with_an_empty_impedance_rules_out_exact_and_is_named_on_writing(net, tmp_path):
    pp.create_switch(net, 0, 1, "b", z_ohm=np.nan)
    result = solve(net)
    assert not result.exact
    with pytest.warns(csdr.CsdrWarning, match="switch 0 has an empty z_ohm"):
        csdr.opf.write_case(result, tmp_path / "solved.m")


def test_a_dc_line_that_is_marked_as_fixed_rules_out_exact(net):
    pp.create_dcline(net, 0, 1, 5, 0, 0, 1, 1, max_p_mw=20, controllable=False)
    assert not solve(net).exact


def test_a_fixed_loss_that_runpp_would_clip_rules_out_exact(net):
    pp.create_dcline(net, 0, 1, 5, 0, 0.5, 1, 1, max_p_mw=20, **NO_REACTIVE)
    assert solve(net).exact
    pp.set_user_pf_options(net, enforce_p_lims=True)
    assert not solve(net).exact


def test_a_solved_nets_angles_are_wrapped_as_by_runpp(net):
    pp.create_transformer(net, 1, pp.create_bus(net, 20), "25 MVA 110/20 kV")
    pp.create_transformer(net, 2, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV")
    solved = csdr.opf.solved_net(net, solve(net))
    pp.runpp(net, numba=False)
    assert solved.res_bus.va_degree.tolist() == pytest.approx(net.res_bus.va_degree.tolist(), abs=1e-3)


def test_storage_rules_out_exact_over_several_periods(net):
    pp.create_storage(net, 1, 0, 2, soc_percent=50, **FREE | {"min_p_mw": -6})
    assert_optimum(net, 44 * 40)
    day = csdr.opf.solve_periods(net, [1, 1], local=True)
    assert not day.exact
    assert "the energy of storage 0 is not modelled" in day.warnings[0]


UNMODELLED = {
    "'ramp_mw' of ext_grid 0": lambda net: net.ext_grid.insert(0, "ramp_mw", 0.0),
    "'in_ka' of switch 0": lambda net: pp.create_switch(net, 0, 0, "l", in_ka=0.1),
    "'reserves'": lambda net: net.update(reserves=pd.DataFrame({"mw": [5.0]})),
    "'controller'": lambda net: pp.control.ConstControl(net, "load", "p_mw", 0),
    "'tcsc'": lambda net: pp.create_tcsc(net, 0, 1, 1, -10, 5, 140),
    "'bus_dc'": lambda net: pp.create_bus_dc(net, 300),
    "'distributed_slack'": lambda net: pp.set_user_pf_options(net, distributed_slack=True),
    "'ac'": lambda net: pp.set_user_pf_options(net, ac=False),
    "'q_lim_default'": lambda net: pp.set_user_pf_options(net, q_lim_default=5),
    "'initial_taps'": lambda net: pp.set_user_pf_options(net, initial_taps=np.ones(2)),
    "'own_option'": lambda net: pp.set_user_pf_options(net, own_option=None),
    "its et is 'line'": lambda net: pp.create_poly_cost(net, 0, "line", 5),
    "tap_dependent_impedance of trafo 0": lambda net: add_transformer(net, tap_dependent_impedance=True),
}


@pytest.mark.parametrize("name", UNMODELLED)
def test_what_is_not_on_the_list_is_named_and_rules_out_exact(net, name):
    UNMODELLED[name](net)
    result = solve(net)
    assert (result.gap < 5e-6, result.exact) == (True, False)
    assert name in result.warnings[0]


def test_a_file_hides_nothing_that_is_not_on_the_list(net, tmp_path):
    for add in UNMODELLED.values():
        add(net)
    pp.to_json(net, tmp_path / "net.json")
    warnings = " ".join(solve(tmp_path / "net.json").warnings)
    assert [name for name in UNMODELLED if name not in warnings] == []


def test_what_cannot_matter_keeps_exact(net, tmp_path):
    net.load["owner"], net.load["ramp_mw"], net.bus["voltLvl"], net.line["r0_ohm_per_km"] = "city", np.nan, 3, 0.3
    pp.create_sgen(net, 1, np.nan, in_service=False, ramp_mw=3.0)
    pp.create_svc(net, 1, 1, -10, 1.0, 90, in_service=False)
    pp.create_measurement(net, "v", "bus", 1, 0.01, 0)
    pp.set_user_pf_options(net, init="dc", tdpf=np.False_)
    net["profiles"], net["unused"] = {"load": pd.DataFrame({"a": [1.0]})}, pd.DataFrame(columns=["mw"])
    pp.to_json(net, tmp_path / "net.json")
    for source in (net, tmp_path / "net.json"):
        assert_optimum(source, 2000)


@pytest.mark.parametrize(
    ("extras", "is_whole"),
    [
        ({"dcconv": np.ones((2, 3))}, False),
        ({"limits": {"ramp": 0.0}}, False),
        ({"userfcn": {"formulation": "add_reserves"}}, False),
        ({"bus_name": [1], "areas": np.ones((1, 2)), "author": "me", "notes": ["a"], "z0": np.zeros((0, 0))}, True),
    ],
)
def test_a_matpower_cases_fields_are_held_to_a_list_too(example, extras, is_whole):
    result = csdr.opf.solve(replace(example, extras=extras))
    assert result.exact == is_whole
    assert [text.split("'")[1] for text in result.warnings] == ([] if is_whole else list(extras))


def test_an_old_pickles_omissions_still_rule_out_exact(example):
    origin = object.__new__(type(example.origin))
    origin.__setstate__({"file": "", "lines": {}, "elements": {}, "notes": (), "left_out": ("something",)})
    result = csdr.opf.solve(replace(example, origin=origin))
    assert (result.exact, result.warnings) == (False, ("something",))


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", "5", "load 0: p_mw is '5', which is not a number"),
        ("load", "p_mw", np.nan, "load 0: p_mw is empty"),
        ("load", "controllable", 2, "load 0: controllable is 2, which is neither"),
        ("line", "x_ohm_per_km", np.nan, "line 0: x_ohm_per_km is empty"),
        ("load", "in_service", pd.NA, "load 0: in_service is <NA>, but must be True or False"),
        ("line", "in_service", None, "line 0: in_service is None, but must be True or False"),
        ("bus", "in_service", np.nan, "bus 0: in_service is empty"),
        ("line", "max_i_ka", -1, "line 0: max_i_ka is -1"),
        ("line", "to_bus", 7, "line 0: unknown bus 7 in column to_bus"),
        ("bus", "min_vm_pu", 1.2, r"min_vm_pu of bus 1 \(1.2\) is above max_vm_pu of bus 1"),
        ("ext_grid", "vm_pu", np.nan, "ext_grid 0: vm_pu is empty"),
        ("ext_grid", "in_service", False, "no slack"),
        ("poly_cost", "cp1_eur_per_mw", np.nan, "poly_cost 0 .cp1_eur_per_mw.*NaN"),
    ],
)
def test_a_bad_value_is_named(net, table, column, value, message):
    net[table][column] = value
    with pytest.raises(csdr.InputError, match=message):
        solve(net)


@pytest.mark.parametrize("points", [[], [[0, 1]], [[0, 5, 1], [6, 9, 2]], [[5, 0, 1]], [[0, 5, None]]])
def test_bad_points_are_named(net, points):
    pp.create_pwl_cost(net, pp.create_sgen(net, 1, 5, **FREE), "sgen", [[0, 1, 1]], index=4)
    net.pwl_cost.at[4, "points"] = points
    with pytest.raises(csdr.InputError, match="pwl_cost 4: points"):
        solve(net)


def test_set_points_that_contradict_each_other_are_named(net):
    pp.create_gen(net, 0, 5, vm_pu=1.02, controllable=False)
    with pytest.raises(csdr.InputError, match=r"vm_pu of ext_grid 0 \(1\) and vm_pu of gen 0 \(1.02\)"):
        solve(net)
