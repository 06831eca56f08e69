"""A local solution of the AC problem itself, by IPOPT."""

from typing import Any

import numpy as np

from csdrcore.arrays import Reals
from csdrcore.errors import import_extra
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.nonlinear import NonlinearProgram
from csdrcore.opf.point.state import State, state_from_voltages

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    "option_file_name": "",  # or an ipopt.opt in the working folder would steer it
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}


def require_ipopt() -> Any:
    return import_extra("casadi", "local")


class LocalSolver:
    """Sets the problem up once, for any number of starts."""

    def __init__(self, model: Model) -> None:
        self._casadi, self._buses = require_ipopt(), model.buses
        self._program = NonlinearProgram(model, self._casadi)
        self._derivatives = self._program.derivatives()

    def solve(self, start: State, seconds: float | None) -> State:
        """Wherever IPOPT ends. The caller checks whether that is feasible."""
        program = self._program
        options = _OPTIONS | ({} if seconds is None else {"max_wall_time": min(max(seconds, 1e-3), 1e19)})
        solver = self._casadi.nlpsol(
            "opf", "ipopt", {"x": program.x, "f": program.cost, "g": program.constraints},
            {"ipopt": options, **_QUIET, **self._derivatives},
        )  # fmt: skip
        found = solver(x0=np.concatenate([start.magnitudes, start.angles, start.pieces]), **program.bounds)
        if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi turns Ctrl-C into this status
        return State(*np.split(np.array(found["x"]).ravel(), [self._buses, 2 * self._buses]))


def local_products(model: Model, seconds: float | None = None) -> Reals:
    """The model's w at a local solution from flat voltages."""
    flat = state_from_voltages(
        model, model.tiled(model.network.starting_magnitudes) + 0j, np.zeros(len(model.pieces.lower))
    )
    return LocalSolver(model).solve(flat, seconds).products(model)
