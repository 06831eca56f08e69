"""Points that other programs found, in a file or in a net."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from octave import needs_octave, run_octave
from random_nets import random_net, replayed, shuffled

import csdrcore as csdr

pytestmark = pytest.mark.filterwarnings("ignore::csdrcore.CsdrWarning", "ignore::FutureWarning")


@needs_octave
def test_what_matpower_saves_after_runopf_is_the_upper_bound(tmp_path):
    run_octave(
        tmp_path,
        """root = fileparts(fileparts(which('runopf')));
        for part = {'data', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}, addpath([root '/' part{1}]); end
        for name = {'case300', 'case30pwl'}
          solved = runopf(name{1}, mpoption('verbose', 0, 'out.all', 0));
          savecase(['solved_' name{1} '.m'], solved);
          dlmwrite([name{1} '.txt'], solved.f, 'precision', 15);
        end""",
    )
    for name in ("case300", "case30pwl"):
        cost, path = float((tmp_path / f"{name}.txt").read_text()), tmp_path / f"solved_{name}.m"
        assert csdr.opf.check(path).cost == pytest.approx(cost, rel=1e-6)
        result = csdr.opf.solve(path)
        assert result.given_cost == pytest.approx(cost, rel=1e-6)
        assert 0 <= result.given_gap < 1e-2
        assert result.upper_bound <= result.given_cost


def test_a_net_after_runopp_is_judged_in_memory_and_as_a_file(tmp_path):
    net = pandapower.networks.case9()
    for table in [name for name in net if name.startswith("res_")]:
        net[table] = net[table].iloc[:0]
    with pytest.raises(csdr.InputError, match="runpp or runopp"):
        csdr.opf.check(net)
    before = csdr.opf.solve(net)
    pp.runopp(net, numba=False)
    pp.to_json(net, tmp_path / "net.json")
    for source in (net, tmp_path / "net.json"):
        assert csdr.opf.check(source).cost == pytest.approx(net.res_cost, rel=1e-7)
        assert csdr.opf.solve(source).given_cost == pytest.approx(net.res_cost, rel=1e-5)
    assert csdr.opf.solved_net(net, before).res_cost == pytest.approx(before.objective)


@pytest.mark.parametrize("seed", [0, 12, 18])
def test_every_element_of_a_net_gives_its_part_of_the_point(seed):
    rng = np.random.default_rng(seed)
    net = shuffled(random_net(rng), rng)
    result = csdr.opf.solve(net, local=True, threads=1)
    solved = csdr.opf.solved_net(net, result)
    found = csdr.opf.check(solved)
    assert (found.feasible, found.cost) == (True, pytest.approx(result.upper_bound, rel=1e-9))
    after_runpp = replayed(solved)
    solved.update({name: table for name, table in after_runpp.items() if name.startswith("res_")})
    assert not [one for one in csdr.opf.check(solved).violations if one.kind == "balance" and one.amount > 1e-3]
    solved.res_bus.loc[solved.res_bus.vm_pu.idxmax(), "vm_pu"] = np.nan
    with pytest.raises(csdr.InputError, match="no results"):
        csdr.opf.check(solved)


def two_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 10, "149-AL1/24-ST1A 110.0")
    pp.create_switch(net, 1, 2, "b")
    pp.create_load(net, 2, 20)
    return net


@pytest.mark.parametrize("bus", [1, 2])
def test_joined_buses_must_agree_in_their_results(bus):
    pp.runpp(net := two_buses(), numba=False)
    assert csdr.opf.check(net).feasible
    net.res_bus.loc[bus, "vm_pu"] = 1.5
    with pytest.raises(csdr.InputError, match="switches"):
        csdr.opf.check(net)


def test_negative_magnitudes_are_named_and_are_no_point():
    pp.runpp(net := two_buses(), numba=False)
    net.res_bus["vm_pu"] *= -1
    with pytest.raises(csdr.InputError, match="bus 0: .*VM is -1"):
        csdr.opf.check(net)
    assert csdr.opf.solve(net, objective="losses").given_cost is None


def test_an_idle_dc_line_whose_loss_runpp_takes_elsewhere_rules_out_exact():
    pp.create_dcline(net := two_buses(), 0, 1, 0, 2, 0.5, 1, 1, max_p_mw=0)
    result = csdr.opf.solve(net, objective="losses", local=True)
    assert (result.exact, any("is idle" in text for text in result.warnings)) == (False, True)
