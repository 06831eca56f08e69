"""Chordal conversion of sparse semidefinite programs, and certified bounds for AC optimal power flow."""

from csdrcore import formats, interop, opf, qcqp
from csdrcore.chordal.choice import clique_tree
from csdrcore.chordal.completion import max_det_completion, min_rank_completion
from csdrcore.chordal.tree import CliqueTree
from csdrcore.conversion.convert import convert
from csdrcore.conversion.converted import ConvertedProgram
from csdrcore.conversion.program import ConeProgram
from csdrcore.conversion.solution import Solution
from csdrcore.errors import CsdrError, CsdrWarning, InputError, MemoryLimitError
from csdrcore.interop.conelp import conelp
from csdrcore.solver.conelp_kkt import kkt_solver
from csdrcore.solver.solve import solve
from csdrcore.stored import register_old_names

__version__ = "0.1.0"

__all__ = [
    "CliqueTree",
    "ConeProgram",
    "ConvertedProgram",
    "CsdrError",
    "CsdrWarning",
    "InputError",
    "MemoryLimitError",
    "Solution",
    "clique_tree",
    "conelp",
    "convert",
    "formats",
    "interop",
    "kkt_solver",
    "max_det_completion",
    "min_rank_completion",
    "opf",
    "qcqp",
    "solve",
]

register_old_names()
