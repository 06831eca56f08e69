"""The route through stock conelp, beside the native one."""

import cvxopt
import numpy as np
import pytest
from hypothesis import given, settings
from support import problems, random_problem, ring_laplacian

import csdrcore as csdr
from csdrcore.cli.main import main


@settings(max_examples=15)
@given(problems)
def test_both_solvers_find_the_same_solution(problem):
    native, stock = (
        csdr.solve(csdr.ConeProgram(**problem), merge="none", solver=name) for name in ("native", "conelp")
    )
    assert (stock.status, stock.objective) == ("optimal", pytest.approx(native.objective, rel=3e-6, abs=3e-6))
    assert problem["G"] @ stock.x + stock.s.toarray().ravel() == pytest.approx(problem["h"], abs=1e-4)
    image = (problem["G"].conj().T @ stock.z.toarray().ravel()).real + problem["A"].T @ stock.y
    assert image == pytest.approx(-problem["c"], abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"relaxation": "soc"}, {"coupling": "band", "merge": "none"}])
@pytest.mark.parametrize("name", ["example", "pglib_opf_case118_ieee"])
def test_both_solvers_certify_the_same_bound(name, options):
    native, stock = (csdr.opf.solve(name, solver=solver, **options) for solver in ("native", "conelp"))
    assert (stock.status, stock.exact) == ("optimal", native.exact)
    assert csdr.opf.certify(name, stock.multipliers) == stock.lower_bound == pytest.approx(native.lower_bound, rel=3e-6)


def test_cvxopts_own_function_gets_the_real_program_and_our_kkt_solver(monkeypatch, capsys):
    calls, conelp = [], cvxopt.solvers.conelp
    monkeypatch.setattr(cvxopt.solvers, "conelp", lambda **arguments: calls.append(arguments) or conelp(**arguments))
    assert main(["solve", "example", "--merge", "none"]) == 0
    assert not calls
    assert main(["solve", "example", "--merge", "none", "--solver", "conelp"]) == 0
    assert capsys.readouterr().out.count("Globally optimal") == 2
    exported = csdr.convert(csdr.opf.relax("example").program, merge="none").to_cvxopt()
    assert (calls[0]["dims"], calls[0]["G"].size, calls[0]["G"].typecode) == (exported["dims"], exported["G"].size, "d")
    assert callable(calls[0]["kktsolver"])


def test_a_qcqp_and_an_infeasible_case_go_through_conelp():
    signs = [(np.diag(row), 1.0) for row in np.eye(12)]
    native, stock = (
        csdr.qcqp.solve(-ring_laplacian(12), equalities=signs, solver=name) for name in ("native", "conelp")
    )
    assert stock.lower_bound == pytest.approx(native.lower_bound, rel=1e-5)
    assert csdr.opf.solve_periods("example", [10], solver="conelp").status == "infeasible"


def test_limits_stop_conelp():
    program = csdr.ConeProgram(**random_problem(0))
    early = csdr.solve(program, solver="conelp", max_iterations=2)
    assert (early.status, early.iterations, early.message) == ("failed", 2, "the iteration limit was reached")
    assert csdr.solve(program, solver="conelp", time_limit=1e-9).status == "time_limit"
