"""Certified lower bounds for AC optimal power flow."""

from csdrcore.opf.api import certify, check, relax, solve, solve_periods
from csdrcore.opf.case import Case
from csdrcore.opf.files.nets.results import solved_net
from csdrcore.opf.files.reading import read_case
from csdrcore.opf.files.writing import write_case
from csdrcore.opf.many import Failure, solve_many
from csdrcore.opf.relaxation import Relaxation
from csdrcore.opf.result import PeriodsResult, Result
from csdrcore.opf.tables import Check

__all__ = [
    "Case",
    "Check",
    "Failure",
    "PeriodsResult",
    "Relaxation",
    "Result",
    "certify",
    "check",
    "read_case",
    "relax",
    "solve",
    "solve_many",
    "solve_periods",
    "solved_net",
    "write_case",
]
