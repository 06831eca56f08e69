"""Narrowed ranges, splits, and the proofs that they leave in the multipliers."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from planted_network import planted_network
from support import seeds

import csdrcore as csdr
from csdrcore.cli.main import main
from csdrcore.common.choices import RATING_KINDS
from csdrcore.opf import columns as col
from csdrcore.opf.bound import cuts as cuts_module
from csdrcore.opf.bound.cuts import Cuts, count_of, place_count, wall_place
from csdrcore.opf.bound.proof import DEEPEST, Batch, Part, Split, halves, proved_end, with_proof
from csdrcore.opf.bound.ranges import End, Ranges, angles_of
from csdrcore.opf.bound.relaxation import limits_that_can_bind
from csdrcore.opf.bound.run import Plan
from csdrcore.opf.bound.tightening import stages
from csdrcore.opf.bound.tightening.search import Search
from csdrcore.opf.bound.tightening.solves import Region, Setting, probe_region, solve_region
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point.assessment import Assessor
from csdrcore.opf.point.state import State
from csdrcore.solver.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore:.*toggle_dcline")
networks = st.builds(planted_network, seeds, st.integers(2, 6), st.integers(1, 2), st.sampled_from(RATING_KINDS))
NEVER = threading.Event()


def quantities_at(model, v):
    v = v.ravel()
    forms = model.forms @ State(abs(v), np.angle(v), np.zeros(0)).products(model)
    return np.append(forms[: angles_of(model).start], np.angle(v[model.source] / v[model.target]))


def setting_and_region(model, solver="auto"):
    setting = Setting(model, limits_that_can_bind(model), Plan({}, Settings(solver=solver, threads=1), 0.0), 2000.0)
    return setting, Region(
        Ranges.of(model), np.arange(place_count(model) - 2 * angles_of(model).stop), np.ones(model.buses)
    )


def probed_steps(model, region, setting, values, cutoff, rng):
    """Some of each kind of quantity, from walls that stand anywhere near the point."""
    bounds = (0, 2 * model.buses, 3 * model.buses, angles_of(model).start, len(values))
    chosen = np.repeat([rng.integers(low, high) for low, high in zip(bounds, bounds[1:], strict=False)], 2)
    places = np.clip(values + rng.choice([0, 0.05, -0.05], len(values)), *region.ranges)
    walls = [End(int(k), bool(side % 2), float(places[k])) for side, k in enumerate(chosen)]
    found = (probe_region(region, wall, (cutoff - 100, cutoff), np.inf, setting, NEVER) for wall in walls)
    return [one for one in found if one is not None]


@settings(max_examples=100)
@given(networks, seeds)
def test_no_cut_over_ranges_around_a_point_excludes_it(network, seed):
    case, loads, v, _ = network
    model, rng = Problem.of(case, None, "cost", loads).model, np.random.default_rng(seed)
    values = quantities_at(model, v)
    room = rng.choice([1e-12, 1e-3, 0.1, 3], (2, len(values)))
    ranges = Ranges(
        np.maximum(Ranges.of(model).low, values - room[0]), np.minimum(Ranges.of(model).high, values + room[1])
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuts_module, "_ROOM", 0)
        cuts = Cuts.of(model, ranges, np.arange(place_count(model)))
    cut, first, second, entries = cuts.matrix_entries()
    terms = (v.ravel()[first].conj() * entries * v.ravel()[second]).real * (1 + (first != second))
    room_left = cuts.limit - np.bincount(cut, terms, len(cuts))
    assert len(cuts) > count_of(model)
    assert -1e-9 < room_left.min() < 1e-8


@settings(max_examples=25)
@given(networks, seeds, st.sampled_from(["native", "low-rank"]))
def test_no_range_excludes_a_point_below_the_cutoff_and_no_bound_exceeds_its_cost(network, seed, solver):
    case, loads, v, cost = network
    model, rng = Problem.of(case, None, "cost", loads).model, np.random.default_rng(seed)
    (setting, region), values = setting_and_region(model, solver), quantities_at(model, v)
    cutoff, batches = cost + 1e-9 * abs(cost), []
    for _ in range(2):
        found = probed_steps(model, region, setting, values, cutoff, rng)
        assert all(one.end == proved_end(model, region.ranges, cutoff, one.step) for one in found)
        region = region._replace(ranges=region.ranges.narrowed(one.end for one in found))
        assert (region.ranges.low - 1e-9 <= values).all()
        assert (values <= region.ranges.high + 1e-9).all()
        batches += [Batch(cutoff, tuple(one.step for one in found))] * bool(found)
    quantity = int(rng.integers(len(values)))
    value, parts = float(values[quantity] + rng.choice([0, 0.01, -0.01])), []
    for half, is_upper in zip(halves(region.ranges, quantity, value), (True, False), strict=True):
        places = np.append(region.places, wall_place(model, quantity, is_upper))
        parts.append(solve_region(Region(half, places, region.voltages), 0, 2 * abs(cost), setting, NEVER))
    assert min(part.bound for part in parts) <= cost + 1e-9 * abs(cost)
    proof = Part(tuple(batches), Split(quantity, value, *(Part((), part.weights) for part in parts)))
    plain = np.zeros(model.rows["side"].stop)
    expected = max(min(part.bound for part in parts), csdr.opf.certify(case, plain, loads=loads))
    assert csdr.opf.certify(case, with_proof(model, plain, proof), loads=loads) == expected


def test_probes_narrow_every_kind_of_range():
    model = Problem.of(csdr.opf.read_case("pglib_opf_case5_pjm"), None, "cost").model
    result = csdr.opf.solve(model.case, local=True)
    values = quantities_at(model, result.buses.vm * np.exp(1j * np.deg2rad(result.buses.va)))
    (setting, region), cutoff = setting_and_region(model), result.upper_bound
    for kind in ("q", "v2", "pf", "qt", "angle_min"):
        k = model.rows[kind].start
        ends = [
            probe_region(region, End(k, side, values[k]), (cutoff - 5, cutoff), np.inf, setting, NEVER)
            for side in (1, 0)
        ]
        low, high = (one.end.value for one in ends)
        assert low < values[k] + 1e-6 and values[k] - 1e-6 < high
        assert high - low < 0.7 * (region.ranges.high - region.ranges.low)[k]


@pytest.fixture(scope="module")
def proved():
    """With probes and with splits."""
    result = csdr.opf.solve("pglib_opf_case24_ieee_rts__sad", gap=5e-5, threads=1)
    assert result.rounds[-1].narrowed > 0
    assert result.rounds[-1].parts > 1
    return result


def test_tightening_meets_a_target_that_cuts_miss(proved):
    assert (proved.status, proved.message) == ("optimal", "")
    assert proved.gap <= 5e-5 < 1e-3 < 1 - csdr.opf.solve(proved.case, cuts="all").lower_bound / proved.upper_bound
    assert proved.lower_bound <= proved.objective
    stored = json.loads(json.dumps(proved.multipliers.tolist()))
    assert csdr.opf.certify(proved.case, stored) == proved.lower_bound == proved.rounds[-1].lower_bound


def test_the_multipliers_before_the_proof_keep_the_bound_of_the_cuts(proved):
    front = len(csdr.opf.solve(proved.case, cuts="all").multipliers)
    of_cuts = [row.lower_bound for row in proved.rounds if (row.narrowed, row.parts) == (0, 1)]
    assert csdr.opf.certify(proved.case, proved.multipliers[:front]) == of_cuts[-1]


@settings(max_examples=80)
@given(seeds, st.sampled_from(["noise", "structure", "cutoffs", "swap", "shorten"]))
def test_a_damaged_or_forged_proof_gives_no_invalid_bound(proved, seed, damage):
    """Its cutoffs are raised first, since otherwise they alone would keep every bound valid."""
    rng, vector = np.random.default_rng(seed), proved.multipliers.copy()
    is_cutoff = (vector > 0.99 * proved.lower_bound) & (vector <= proved.lower_bound + 1)
    vector[is_cutoff] = proved.upper_bound * rng.choice([1.0001, 1.1, 1e9])
    heads = np.flatnonzero((vector % 1 == 0) & (vector > 0) | np.roll(is_cutoff, 4))
    places = rng.choice(heads if damage == "structure" else len(vector), rng.integers(1, 4))
    if damage == "noise":
        vector[places] *= rng.choice([0, -1, 1.001, 10, 1e200], len(places))
    elif damage == "structure":
        vector[places] += rng.choice([-1, 1, 0.01, -0.3, 20], len(places))
    elif damage == "swap":
        vector[places] = vector[rng.choice(len(vector), len(places))]
    elif damage == "shorten":
        vector = np.delete(vector, places)
    try:
        bound = csdr.opf.certify(proved.case, vector)
    except csdr.InputError as error:
        assume("multipliers" not in str(error))
        raise
    assert bound <= proved.upper_bound


def test_a_proof_for_other_data_proves_no_more_than_is_true_there(proved):
    case = csdr.opf.read_case("pglib_opf_case24_ieee_rts__sad")
    case.bus[:, col.PD] *= 0.999
    assert (
        csdr.opf.certify(case, proved.multipliers) <= csdr.opf.solve(case, local=True).upper_bound < proved.lower_bound
    )


def test_a_malformed_proof_is_refused_with_its_place(proved):
    front = csdr.opf.solve(proved.case, cuts="all").multipliers
    for tail in (
        [7],
        [3, 0, 0.5],
        [1, 0],
        np.tile([3, 0, 0.5], DEEPEST + 1),
        np.append(proved.multipliers[len(front) :], 1),
    ):
        with pytest.raises(csdr.InputError, match=r"damaged.*at entry \d+"):
            csdr.opf.certify(proved.case, np.append(front, tail))


@pytest.mark.parametrize("in_thread", [False, True])
def test_processes_and_threads_both_meet_the_target(proved, in_thread):
    found = []
    worker = threading.Thread(target=lambda: found.append(csdr.opf.solve(proved.case, gap=3e-4, threads=2)))
    (worker.start(), worker.join()) if in_thread else worker.run()
    assert found[0].gap <= 3e-4
    assert csdr.opf.certify(proved.case, found[0].multipliers) == found[0].lower_bound


def test_ctrl_c_keeps_what_is_proved(proved, monkeypatch):
    calls, advance = [], Search.advance

    def twice(*arguments):
        calls.append(1)
        if len(calls) > 2:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(Search, "advance", twice)
    result = csdr.opf.solve(proved.case, gap=1e-5, threads=2)
    assert result.status == "interrupted"
    assert csdr.opf.certify(proved.case, result.multipliers) == result.lower_bound > result.rounds[1].lower_bound


def test_a_proof_stays_within_its_size(monkeypatch):
    monkeypatch.setattr(stages, "MOST_NUMBERS", 20_000)
    result = csdr.opf.solve("pglib_opf_case89_pegase__api", gap=1e-4, threads=1)
    assert "too long" in result.message
    assert len(result.multipliers) < 80_000


def test_tightening_finds_the_point_that_ipopt_missed(monkeypatch):
    """It starts with a poor point, and IPOPT is kept from helping until then."""
    case, calls, solve_locally = csdr.opf.read_case("pglib_opf_case5_pjm"), [], Assessor.solve_locally
    best = csdr.opf.solve(case, local=True).upper_bound
    poor = csdr.opf.solve(replace(case, gencost=case.gencost[::-1]), local=True)
    case.bus[:, [col.VM, col.VA]] = np.column_stack([poor.buses.vm, poor.buses.va])
    case.gen[:, [col.PG, col.QG]] = np.column_stack([poor.generators.pg, poor.generators.qg])
    monkeypatch.setattr(Assessor, "improve_given", lambda *_: False)
    monkeypatch.setattr(Search, "advance", lambda *given, own=Search.advance: calls.append(1) or own(*given))
    monkeypatch.setattr(Assessor, "solve_locally", lambda *given: solve_locally(*given) if calls else None)
    monkeypatch.setattr(Assessor, "recover", lambda *_: None)
    result = csdr.opf.solve(case, gap=1e-4, threads=1)
    assert result.given_cost > 1.01 * best
    assert result.upper_bound == pytest.approx(best, rel=1e-6)
    assert result.gap <= 1e-4


def test_ratings_that_are_left_out_narrow_nothing():
    result = csdr.opf.solve("pglib_opf_case3_lmbd__api", gap=1e-3, flow_limits="none")
    assert result.rounds[-1].parts == 1
    assert result.gap > 1e-3


def test_the_terminal_and_the_plot_show_it(tmp_path, capsys):
    assert (
        main(["solve", "pglib_opf_case3_lmbd__api", "--gap", "0.1%", "--progress", "--plot", f"{tmp_path}/a.svg"]) == 0
    )
    shown = capsys.readouterr()
    assert "tightening" in shown.out
    assert "narrowed parts" in shown.err
    assert "tightening" in (tmp_path / "a.svg").read_text()
