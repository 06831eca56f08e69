"""The sparse KKT solver in the form that stock conelp takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.conversion.block_program import BlockProgram
from csdrcore.conversion.cone import Cone
from csdrcore.conversion.layout import Separators
from csdrcore.conversion.program import read_entries, read_equalities
from csdrcore.errors import InputError
from csdrcore.solver.kkt.system import KktSystem
from csdrcore.solver.settings import Settings
from csdrcore.workers import Workers, serial_blas

_RELATIVE_ERROR = 1e-10


def kkt_solver(
    G: Any, dims: Any, A: Any = None, *, factorization: str = Settings.factorization, threads: int | None = None
) -> Callable[[dict[str, Any]], Callable[[Any, Any, Any], None]]:
    """A `kktsolver` for `cvxopt.solvers.conelp` that exploits the sparsity of a block-diagonal program.

    G, dims and A are those passed to conelp. Columns of G and rows of A may be dependent.
    """
    settings = Settings(factorization=factorization, threads=threads)
    cone = Cone.from_dims(dims)
    entries = read_entries(G, "G", cone)
    if entries.values.imag.any():
        raise InputError("G must be real, as conelp needs: embed it with convert(...).to_cvxopt()")
    matrix = sp.csc_array(entries.matrix(cone.size).real, copy=True)
    equalities = read_equalities(A, matrix.shape[1])
    p, n = equalities.shape
    h = sp.csc_array((cone.size, 1))
    program = BlockProgram(np.zeros(n), matrix, h, equalities, np.zeros(p), cone, Separators.none())
    system = KktSystem(program, factorization, Workers(settings.threads), None)
    _, row, column = cone.block_entries()
    upper = cone.offsets[0] + np.flatnonzero(row < column)

    def solve(x: Any, y: Any, z: Any) -> None:
        bx, by, bz = (np.asarray(vector).reshape(-1) for vector in (x, y, z))
        rhs, packed = np.concatenate([bx, by]), bz * system.row_factors
        packed[upper] = 0
        with serial_blas, np.errstate(all="ignore"):
            solution, scaled_z = system.solve(rhs, packed, _RELATIVE_ERROR * float(np.linalg.norm(rhs)))
        bx[:], by[:], bz[:] = solution[:n], solution[n:], scaled_z / system.row_factors

    def factor(W: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        system.scaling.load(W)
        with serial_blas, np.errstate(all="ignore"):
            system.factor()
        return solve

    return factor
