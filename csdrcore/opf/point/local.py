"""A local solution of the AC problem itself, by IPOPT."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.errors import import_extra
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.loading import Limits, loading
from csdrcore.opf.point.linearization import state_of, unknowns_of
from csdrcore.opf.point.nonlinear import NonlinearProgram
from csdrcore.opf.point.state import State, state_from_voltages

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    "mumps_pivot_order": 2,  # approximate minimum fill
    "mumps_permuting_scaling": 0,
    "option_file_name": "",  # or an ipopt.opt in the working folder would steer it
}
_NEAR, _ATTEMPTS, _WORTH_SCREENING = 0.6, 3, 100  # share of a limit, solves for one start, and branches
_MOST_STARTS, _BUSES_OF_ALL_STARTS = 20, 1000
_SPREADS, _MAGNITUDE_SPREAD = (0.1, 1.0), 0.05  # radians at the first and the last start, and per unit
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}


def require_ipopt() -> Any:
    return import_extra("casadi", "local")


class LocalSolver:
    """Holds only the branch limits that its starts or solutions have come near, since idle ones triple the time."""

    def __init__(self, model: Model) -> None:
        self._casadi, self._model = require_ipopt(), model
        self._held = np.full((2, len(model.source)), len(model.source) < _WORTH_SCREENING)
        self._program: NonlinearProgram | None = None
        self.iterations = 0  # of all its solves

    def _hold(self, limits: Limits) -> NonlinearProgram:
        if self._program is None or (limits & ~self._held).any():
            self._held |= limits
            self._program = NonlinearProgram(self._model, self._held, self._casadi)
        return self._program

    def _run(self, program: NonlinearProgram, start: State, seconds: float) -> State:
        options = _OPTIONS | {"max_wall_time": min(max(seconds, 1e-3), 1e19)}
        solver = self._casadi.nlpsol(
            "opf", "ipopt", {"x": program.x, "f": program.cost, "g": program.constraints},
            {"ipopt": options, **_QUIET, **program.derivatives},
        )  # fmt: skip
        found = solver(x0=unknowns_of(start), **program.bounds)
        if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi turns Ctrl-C into this status
        self.iterations += solver.stats().get("iter_count", 0)
        return state_of(self._model, np.array(found["x"]).ravel())

    def solve(self, start: State, products: Reals | None, seconds: float | None) -> State:
        """Wherever IPOPT ends. The caller checks whether that is feasible. `products` is a guess at the final w."""
        model, deadline = self._model, time.perf_counter() + (math.inf if seconds is None else seconds)
        every = np.ones_like(self._held)
        near = every if products is None else loading(model, products) > _NEAR
        for attempt in range(_ATTEMPTS):
            found = self._run(
                self._hold(near if attempt + 1 < _ATTEMPTS else every), start, deadline - time.perf_counter()
            )
            used = loading(model, found.products(model))
            if not (~self._held & (used > 1)).any() or time.perf_counter() > deadline:
                break
            near = used > _NEAR
        return found


def _flat_start(model: Model) -> State:
    voltages, pieces = model.tiled(model.network.starting_magnitudes) + 0j, np.zeros(len(model.pieces.lower))
    return state_from_voltages(model, voltages, pieces)


def scattered_starts(model: Model) -> Iterator[State]:
    """Flat voltages, and then ever wider random angles. A larger network gets fewer, for about the same effort."""
    flat, count = _flat_start(model), min(_MOST_STARTS, _BUSES_OF_ALL_STARTS // model.buses)
    vmin, vmax = model.tiled(model.network.vmin), model.tiled(model.network.vmax)
    rng = np.random.default_rng(0)
    yield flat
    for spread in np.linspace(*_SPREADS, count):
        magnitudes = np.clip(flat.magnitudes + rng.normal(0, _MAGNITUDE_SPREAD, model.buses), vmin, vmax)
        angles = flat.angles + rng.normal(0, spread, model.buses)
        yield state_from_voltages(model, magnitudes * np.exp(1j * angles), flat.pieces)


def from_flat_start(model: Model, seconds: float | None = None) -> State:
    return LocalSolver(model).solve(_flat_start(model), None, seconds)


def local_products(model: Model, seconds: float | None = None) -> Reals:
    """The model's w at a local solution from flat voltages."""
    return from_flat_start(model, seconds).products(model)
