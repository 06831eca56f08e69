from dataclasses import replace

import casadi
import numpy as np
import pytest
from planted_network import planted_network

import csdrcore as csdr
from csdrcore.common.choices import RATING_KINDS
from csdrcore.opf import columns as col
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point.local import LocalSolver
from csdrcore.opf.point.nonlinear import NonlinearProgram


@pytest.mark.parametrize("seed", range(6))
def test_the_written_derivatives_are_the_automatic_ones(seed):
    case, loads, *_ = planted_network(seed, 2 + seed, 1 + seed % 2)
    case.branch[:, col.RATE_A] *= seed != 2
    case.branch[-1, col.T_BUS] = case.branch[-1, col.F_BUS if seed == 3 else col.T_BUS]
    case = replace(case, gencost=np.insert(case.gencost, col.COST, 1e-6, axis=1), rating=RATING_KINDS[seed % 3])
    case.gencost[:, col.NCOST], case.gen[:, col.PMIN] = 4, 0
    model, rng = Problem.of(case, None, "cost", loads, 0.1).model, np.random.default_rng(0)
    program = NonlinearProgram(model, np.ones((2, len(model.source)), bool), casadi)
    x, weights, written = (
        rng.normal(size=program.x.numel()),
        rng.normal(size=program.constraints.numel()),
        program.derivatives,
    )
    hessian = casadi.hessian(0.7 * program.cost + casadi.dot(weights, program.constraints), program.x)[0]
    automatic = casadi.Function("both", [program.x], [casadi.jacobian(program.constraints, program.x), hessian])(x)
    assert written["jac_g"](x, [])[1].full() == pytest.approx(automatic[0].full(), rel=1e-9, abs=1e-7)
    assert written["hess_lag"](x, [], 0.7, weights).full() == pytest.approx(
        np.triu(automatic[1].full()), rel=1e-9, abs=1e-7
    )


def test_an_options_file_in_the_working_folder_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\noutput_file stolen.txt\nmax_cpu_time 1e-9\n")
    assert csdr.opf.solve("pglib_opf_case5_pjm", local=True).upper_bound == pytest.approx(17552, rel=1e-4)
    assert not (tmp_path / "stolen.txt").exists()


@pytest.mark.parametrize("impedance", [1e-5, 1e-6, 1e-7])
def test_a_rank_one_solution_gives_a_point_across_a_tiny_impedance(example, impedance):
    example.branch[0, [col.BR_R, col.BR_X, col.RATE_A]] = impedance / 10, impedance, 0
    result = csdr.opf.solve(example)
    assert (result.exact, result.point) == (True, "recovered")


def test_a_gap_needs_no_ipopt_once_a_point_is_proved_optimal(monkeypatch):
    starts, solve = [], LocalSolver.solve
    monkeypatch.setattr(LocalSolver, "solve", lambda *arguments: starts.append(1) or solve(*arguments))
    result = csdr.opf.solve("pglib_opf_case14_ieee", gap=1e-3)
    assert (result.exact, result.upper_bound, starts) == (True, pytest.approx(2178.08, abs=0.01), [])
    csdr.opf.solve("pglib_opf_case14_ieee", local=True)
    assert starts == [1]
