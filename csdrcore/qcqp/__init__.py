"""Semidefinite relaxations of sparse nonconvex quadratically constrained quadratic programs."""

from csdrcore.qcqp.api import Result, solve

__all__ = ["Result", "solve"]
