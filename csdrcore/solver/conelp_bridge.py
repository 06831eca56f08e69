"""Runs CVXOPT's conelp on our cone arithmetic.

conelp leads the iteration: the self-dual embedding, the predictor and corrector, and the step. It leaves
all work on single cones to the module `cvxopt.misc`, which loops in Python and knows only real blocks. Here
a private copy of the function imports a stand-in for that module instead, so Hermitian blocks keep their own
order and the work runs in our kernels. Nothing in CVXOPT is changed, and other callers do not notice.

conelp has no callback, so the stand-in reads the iterate from the calling frame. This ties the file to the
names inside CVXOPT 1.3's conelp; the tests compare its iterates with those of the stock function.
"""

import builtins
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType, SimpleNamespace
from typing import Any

import cvxopt
import numpy as np
from cvxopt import base, blas, coneprog

from csdrcore.arrays import Reals
from csdrcore.conversion.block_program import cvxopt_vector
from csdrcore.solver.kkt.system import KktSystem

# conelp goes this share of the way to the cone's boundary. Where the step is short, less keeps it better centred.
_FULL_STEP = 0.99
_SHORT_STEP = 0.9


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the self-dual embedding. The arrays are conelp's own, and change in the next step."""

    x: Reals
    y: Reals
    s: Reals
    z: Reals
    tau: float


def _view(vector: cvxopt.matrix) -> Reals:
    return np.asarray(vector).reshape(-1)


def _operator(matrix: Any, transpose: Any, system: KktSystem) -> Callable[..., None]:
    def apply(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        with system.stopwatch("products"):
            product = alpha * ((matrix if trans == "N" else transpose) @ _view(x))
            _view(y)[:] = product + beta * _view(y) if beta else product

    return apply


def _blas_for(first_block: int) -> SimpleNamespace:
    """`cvxopt.blas`, without the calls of scal that start inside the blocks.

    conelp clears a vector from each block to its very end, which takes quadratic time and which the first
    block's call has done already. Its other such calls scale eigenvectors that `update_scaling` does not use.
    """

    def scal(alpha: float, x: Any, n: int = -1, offset: int = 0) -> None:
        if offset <= first_block:
            blas.scal(alpha, x, n=n, offset=offset)

    return SimpleNamespace(**{**vars(blas), "scal": scal})


class _Bridge:
    """Has the functions of `cvxopt.misc` that conelp calls, and its KKT solver."""

    def __init__(self, system: KktSystem, observe: Callable[[Iterate], float]) -> None:
        self._system, self._scaling, self._observe = system, system.scaling, observe
        self._directions: list[Reals] = []
        self._tolerance = 1e-10  # for the solves that find conelp's own starting point
        self._tau = 1.0
        self._guess: Reals | None = None

    def sdot(self, x: Any, y: Any, dims: Any) -> float:
        return float(_view(x) @ _view(y))

    def snrm2(self, x: Any, dims: Any) -> float:
        return math.sqrt(self.sdot(x, x, dims))

    def scale(self, x: Any, W: Any, trans: str = "N", inverse: str = "N") -> None:
        self._scaling.apply(_view(x), transposed=trans == "T", inverted=inverse == "I")

    def scale2(self, *_: Any, **__: Any) -> None:
        """`max_step` measures against the point itself, so directions need no second scaling."""

    def sprod(self, x: Any, y: Any, dims: Any) -> None:
        self._scaling.multiply(_view(x), _view(y))

    def sinv(self, x: Any, point: Any, dims: Any) -> None:
        self._scaling.divide_by_point(_view(x))

    def max_step(self, x: Any, dims: Any, sigma: Any = None) -> float:
        shortfall = self._scaling.shortfall(_view(x))
        if math.isnan(shortfall):
            raise ArithmeticError("the search direction is not finite")
        if sigma is None:
            return shortfall
        # conelp asks for eigenvalues of the final direction, to step with. Keeping the direction is cheaper.
        self._directions.append(_view(x).copy())
        share = _SHORT_STEP + (_FULL_STEP - _SHORT_STEP) / max(shortfall, 1)
        return shortfall * _FULL_STEP / share

    def compute_scaling(self, s: Any, z: Any, point: Any, dims: Any, mnl: int = 0) -> None:
        self._scaling.move_to(_view(s), _view(z))
        _view(point)[:-1] = self._scaling.point

    def update_scaling(self, W: Any, point: Any, *_: Any) -> None:
        step = sys._getframe(1).f_locals["step"]
        self._scaling.move_to(*(self._scaling.add_point(step * direction) for direction in self._directions))
        self._directions.clear()
        _view(point)[:-1] = self._scaling.point

    def ssqr(self, square: Any, point: Any, dims: Any) -> None:
        """conelp calls this once in each iteration, before it asks for the KKT solver."""
        _view(square)[:-1] = self._scaling.squared_point()
        state = sys._getframe(1).f_locals
        iterate = Iterate(_view(state["x"]), _view(state["y"]), _view(state["s"]), _view(state["z"]), state["tau"])
        self._tolerance, self._tau = self._observe(iterate), iterate.tau
        self._guess = np.concatenate([iterate.x, iterate.y]) / iterate.tau

    def kktsolver(self, W: Any) -> Callable[[Any, Any, Any], None]:
        try:
            self._system.factor()
        except ArithmeticError as error:
            raise Breakdown(str(error)) from None
        return self._solve

    def _solve(self, x: Any, y: Any, z: Any) -> None:
        # An iteration's first right-hand side is (-c, b, h), for which the iterate is nearly a solution.
        guess, self._guess = self._guess, None
        tolerance = self._tolerance * (self._tau if guess is None else 1.0)
        try:
            solution, _view(z)[:] = self._system.solve(np.concatenate([_view(x), _view(y)]), _view(z), tolerance, guess)
        except ArithmeticError as error:
            raise Breakdown(str(error)) from None
        _view(x)[:], _view(y)[:] = solution[: len(x)], solution[len(x) :]


class Breakdown(Exception):
    """The iteration cannot go on. Not an ArithmeticError, which conelp would catch and misreport."""


def run_conelp(
    system: KktSystem,
    c: Reals,
    h: Reals,
    b: Reals,
    start: tuple[Reals, Reals] | None,
    observe: Callable[[Iterate], float],
) -> None:
    """Iterate until `observe` raises, or a Breakdown. `observe` returns the error that KKT solves may have.

    `start` is an interior pair (s, z), or None for conelp's own.
    """
    bridge = _Bridge(system, observe)
    lean_blas = _blas_for(int(system.scaling.cone.offsets[0]))
    package = SimpleNamespace(base=base, blas=lean_blas, matrix=cvxopt.matrix, spmatrix=cvxopt.spmatrix, misc=bridge)

    def importer(name: str, *arguments: Any) -> Any:
        return package if name == "cvxopt" else builtins.__import__(name, *arguments)

    namespace = {**vars(coneprog), "__builtins__": {**vars(builtins), "__import__": importer}}
    conelp = FunctionType(coneprog.conelp.__code__, namespace, argdefs=coneprog.conelp.__defaults__)
    starts = {}
    if start is not None:
        starts["primalstart"] = {"x": cvxopt_vector(0 * c), "s": cvxopt_vector(start[0])}
        starts["dualstart"] = {"z": cvxopt_vector(start[1])}
    # No comparison with NaN holds, so conelp never stops by itself.
    options = dict.fromkeys(("abstol", "reltol", "feastol"), math.nan)
    try:
        conelp(
            cvxopt_vector(c),
            _operator(system.G, system.Gt, system),
            cvxopt_vector(h),
            system.scaling.cone.dims(),
            _operator(system.A, system.At, system),
            cvxopt_vector(b),
            kktsolver=bridge.kktsolver,
            options={**options, "show_progress": False, "refinement": 0, "maxiters": 2**31},
            **starts,
        )
    except (ArithmeticError, ValueError) as error:
        raise Breakdown(str(error)) from error
