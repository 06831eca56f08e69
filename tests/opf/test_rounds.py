import pickle
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

import csdrcore as csdr
from csdrcore.conversion.solution import Stop
from csdrcore.opf import columns as col
from csdrcore.opf import rounds
from csdrcore.opf.goal import Goal
from csdrcore.opf.rounds import Rounds

HARD = "pglib_opf_case24_ieee_rts__sad"  # 76,918 $/h at best; the paper's relaxation leaves 4.3%


def test_the_rounds_stop_at_the_target(capsys):
    result = csdr.opf.solve(HARD, gap=0.01, progress=True)
    assert (result.status, result.message) == ("optimal", "")
    assert result.upper_bound == pytest.approx(76918, rel=1e-4)
    assert result.gap <= 0.01 < 1 - result.rounds[-2].lower_bound / result.upper_bound
    assert result.rounds[0].cuts == 0 < result.rounds[1].cuts
    assert result.rounds[-1].lower_bound == result.lower_bound == csdr.opf.certify(HARD, result.multipliers)
    assert pickle.loads(pickle.dumps(result)).rounds == result.rounds
    assert capsys.readouterr().err.count("%") == len(result.rounds)


def test_a_missed_target_has_a_reason():
    result = csdr.opf.solve("pglib_opf_case240_pserc__sad", gap=1e-5, time_limit=3)
    assert result.status == "time_limit"
    assert "time limit" in result.message
    assert "cut" in csdr.opf.solve(HARD, cuts="lazy").message


def test_a_gap_that_only_rounding_leaves_needs_no_cut():
    result = csdr.opf.solve("case9", gap=1e-3)
    assert (result.exact, len(result.rounds)) == (True, 1)


@pytest.mark.parametrize(
    ("error", "status", "reason"),
    [(KeyboardInterrupt, "interrupted", "interrupted"), (csdr.MemoryLimitError, "optimal", "would not fit")],
)
def test_the_best_bound_survives_a_round_that_is_cut_short(error, status, reason, monkeypatch):
    runs, run = [], rounds.run_relaxation

    def twice(*arguments):
        if len(runs) == 2:
            raise error("as planned")
        runs.append(run(*arguments))
        return runs[-1]

    monkeypatch.setattr(rounds, "run_relaxation", twice)
    result = csdr.opf.solve("pglib_opf_case118_ieee__sad", gap=1e-5)
    assert (result.status, result.lower_bound) == (status, runs[1].bound)
    assert reason in result.message
    assert result.upper_bound == pytest.approx(105155, rel=1e-4)


@pytest.mark.parametrize("stalls", [1, 2])
def test_a_round_that_stalls_starts_flat_before_it_is_converted(stalls, monkeypatch):
    attempts, run = [], rounds.run_relaxation

    def stalling(model, limits, plan):
        attempts.append((plan.settings.solver, plan.guess is not None))
        found = run(model, limits, plan)
        if not 1 < len(attempts) <= 1 + stalls:
            return found
        return replace(found, bound=0.0, outcome=replace(found.outcome, status="failed", stop=Stop.STALLED))

    monkeypatch.setattr(rounds, "run_relaxation", stalling)
    result = csdr.opf.solve("pglib_opf_case118_ieee__sad", cuts="lazy")
    assert attempts[1 : 2 + stalls] == [("low-rank", True), ("low-rank", False), ("native", True)][: 1 + stalls]
    assert result.status == "optimal"
    assert result.rounds[1].lower_bound > 1.01 * result.rounds[0].lower_bound


def test_a_round_that_fails_does_not_replace_a_better_one():
    plain = csdr.opf.solve("pglib_opf_case30_as__api")
    result = csdr.opf.solve("pglib_opf_case30_as__api", cuts="lazy", max_iterations=plain.iterations)
    assert result.lower_bound >= plain.lower_bound
    assert csdr.opf.solve(HARD, gap=1e-3, time_limit=1e-6).status == "time_limit"


@pytest.mark.parametrize("options", [{"gap": 0}, {"gap": 1}, {"gap": "1%"}, {"gap": float("nan")}, {"cuts": "some"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(csdr.InputError, match=next(iter(options))):
        csdr.opf.solve("example", **options)


def test_tightening_keeps_its_target_if_the_bound_refutes_the_only_point():
    rounds = Rounds.__new__(Rounds)
    rounds._plan = SimpleNamespace(settings=SimpleNamespace(time_limit=None))
    rounds._goal, rounds.assessor = Goal("all", "lazy", True, 1e-3), Mock(cost=np.inf)
    stages = Mock(bound=90.0, target=99.9, upper=100.0)
    rounds._seek_point(stages)
    rounds.assessor.confront.assert_called_once_with(90.0)
    assert (stages.upper, stages.target) == (100.0, 99.9)


def test_a_gap_gets_a_point_where_the_relaxation_leads_ipopt_astray():
    case = csdr.opf.read_case("case9")
    case.bus[:, [col.PD, col.QD]] *= 0.53
    case.gen[:, col.QMIN] = -6, -3.6, -5.1
    case.branch[1, col.SHIFT] = 5
    assert csdr.opf.solve(case, cuts="lazy", local=True).upper_bound is None
    result = csdr.opf.solve(case, gap=0.5)
    assert result.gap <= 0.5
    assert result.rounds[-1].upper_bound == result.upper_bound
