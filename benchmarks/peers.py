"""The peers, each given its input in its own types before the clock starts."""

import re
import subprocess
from collections.abc import Callable
from typing import Any

import cvxopt
import cvxopt.amd
import numpy as np
import scipy.sparse as sp

import csdrcore as csdr
from benchmarks.job import Record
from benchmarks.scaling import scaled_as_in_the_paper
from csdrcore.conversion.block_program import cvxopt_sparse, cvxopt_vector
from csdrcore.conversion.clarabel_form import clarabel_arguments
from csdrcore.conversion.converted import decomposition_of
from csdrcore.opf.files.catalog import find_case

LEFT_WHOLE: dict[str, Any] = {"ordering": "natural", "merge": (10**9, 0)}  # one block per connected component


def amd(pattern: sp.csc_array) -> Callable[[], Any]:
    matrix = cvxopt_sparse(pattern)
    return lambda: cvxopt.amd.order(matrix)


def suitesparse_order(pattern: sp.csc_array) -> Any:
    return np.array(amd(pattern)()).ravel()


def symbolic(pattern: sp.csc_array) -> Callable[[], Any]:
    import chompack

    matrix = cvxopt_sparse(pattern)
    return lambda: chompack.symbolic(matrix, p=cvxopt.amd.order)


def convert_conelp(program: csdr.ConeProgram, merge: Any) -> Callable[[], Any]:
    import chompack

    arguments = (cvxopt_vector(program.c), cvxopt_sparse(program.G), cvxopt_sparse(program.h), program.dims)
    merge_function = None if merge == "none" else chompack.merge_size_fill(*merge)
    return lambda: chompack.convert_conelp(*arguments, merge_function=merge_function)


def case_frames(case: str) -> Callable[[], Any]:
    from matpowercaseframes import CaseFrames

    return lambda: CaseFrames(str(find_case(case)))


def conelp(converted: csdr.ConvertedProgram, tolerance: float, *, sparse_kkt: bool) -> Callable[[], Record]:
    """On data with the paper's scaling, which saves it iterations."""
    scaled, unit = scaled_as_in_the_paper(decomposition_of(converted).form)
    arguments = scaled.to_cvxopt()
    options = {"show_progress": False, "reltol": tolerance, "feastol": tolerance, "abstol": 1e-12}

    def run() -> Record:
        kkt = csdr.kkt_solver(arguments["G"], arguments["dims"], arguments["A"]) if sparse_kkt else None
        result = cvxopt.solvers.conelp(**arguments, kktsolver=kkt, options=options)
        return {
            "status": result["status"],
            "objective": unit * result["primal objective"],
            "iterations": result["iterations"],
        }

    return run


def clarabel(
    converted: csdr.ConvertedProgram, tolerance: float, threads: int, *, decompose: bool, rescale: bool
) -> Callable[[], Record]:
    import clarabel

    scaled, unit = scaled_as_in_the_paper(decomposition_of(converted).form)
    arguments = clarabel_arguments(scaled.embedded()) if rescale else converted.to_clarabel()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, threads, "faer"
    settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.chordal_decomposition_enable, settings.chordal_decomposition_complete_dual = decompose, False

    def run() -> Record:
        result = clarabel.DefaultSolver(*arguments, settings).solve()
        objective = result.obj_val * (unit if rescale else 1)
        return {"status": str(result.status), "objective": objective, "iterations": result.iterations}

    return run


def csdp(path: str) -> Callable[[], Record]:
    def run() -> Record:
        done = subprocess.run(["csdp", path], capture_output=True, text=True, check=False)
        value = re.search(r"Dual objective value:\s*(\S+)", done.stdout)
        status = {0: "optimal", 1: "unbounded", 2: "infeasible", 3: "inaccurate"}.get(done.returncode, "failed")
        return {
            "status": status,
            "objective": float(value[1]) if value else None,
            "iterations": done.stdout.count("Iter:"),
        }

    return run
