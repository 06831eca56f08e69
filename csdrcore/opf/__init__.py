"""Certified lower bounds for AC optimal power flow."""

from csdrcore.opf.api import certify, relax, solve, solve_periods
from csdrcore.opf.case import Case
from csdrcore.opf.files.nets.results import solved_net
from csdrcore.opf.files.reading import read_case
from csdrcore.opf.files.writing import write_case
from csdrcore.opf.many import Failure, solve_many
from csdrcore.opf.relaxation import Relaxation
from csdrcore.opf.result import PeriodsResult, Result

__all__ = [
    "Case",
    "Failure",
    "PeriodsResult",
    "Relaxation",
    "Result",
    "certify",
    "read_case",
    "relax",
    "solve",
    "solve_many",
    "solve_periods",
    "solved_net",
    "write_case",
]
