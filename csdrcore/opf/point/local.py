"""A local solution of the AC problem itself, by IPOPT."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.arrays import Reals
from csdrcore.errors import import_extra
from csdrcore.opf.model.equations import Model
from csdrcore.opf.point.state import State, reference_buses, state_from_voltages

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "max_iter": 500,
}


def require_ipopt() -> Any:
    return import_extra("casadi", "local")


def local_products(model: Model, seconds: float | None = None) -> Reals:
    """The model's w at a local solution from flat voltages."""
    flat = model.tiled(model.network.starting_magnitudes) + 0j
    return local_solution(model, state_from_voltages(model, flat, np.zeros(len(model.pieces.lower))), seconds).products(
        model
    )


def local_solution(model: Model, start: State, seconds: float | None) -> State:
    """Wherever IPOPT ends. The caller checks whether that is feasible."""
    casadi = require_ipopt()
    n, network, pieces, side = model.buses, model.network, model.pieces, model.side
    x = casadi.MX.sym("x", 2 * n + len(pieces.lower))
    magnitudes, angles, dispatch = x[:n], x[n : 2 * n], x[2 * n :, 0]

    def times(matrix: Any, vector: Any) -> Any:
        columns = sp.csc_array(matrix).sorted_indices()
        pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
        return (
            casadi.mtimes(casadi.DM(pattern, columns.data.tolist()), vector)
            if columns.nnz
            else casadi.MX(columns.shape[0], 1)
        )

    source, target = (sp.eye_array(n, format="csr")[ends] for ends in (model.source, model.target))
    across, size = times(source - target, angles), times(source, magnitudes) * times(target, magnitudes)
    w = casadi.vertcat(magnitudes**2, size * casadi.cos(across), size * casadi.sin(across))

    rating, low, high = (model.tiled(limit) for limit in (network.rating, network.angle_min, network.angle_max))
    rated, angled = np.flatnonzero(np.isfinite(rating)), np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    constraints = [
        (times(model.forms[model.balance], w) - times(model.injection, dispatch), -model.demand, -model.demand),
        (times((source - target)[angled], angles), low[angled], high[angled]),
        (times(side.matrix, dispatch), np.where(side.is_equality, side.limit, -np.inf), side.limit),
    ]
    for names in (("pf", "qf"), ("pt", "qt")):
        p, q = (times(model.forms[model.rows[name].start + rated], w) for name in names)
        constraints.append((p**2 + q**2, np.full(len(rated), -np.inf), rating[rated] ** 2))
    expressions, at_least, at_most = zip(*constraints, strict=True)

    lower = np.concatenate([model.tiled(network.vmin), np.full(n, -np.inf), pieces.lower])
    upper = np.concatenate([model.tiled(network.vmax), np.full(n, np.inf), pieces.upper])
    references = n + reference_buses(model)
    lower[references] = upper[references] = model.tiled(network.reference_angles)
    cost = times(pieces.linear[None, :], dispatch) + times(pieces.quadratic[None, :], dispatch**2)
    problem = {"x": x, "f": casadi.densify(cost), "g": casadi.densify(casadi.vertcat(*expressions))}
    options = _OPTIONS | ({} if seconds is None else {"max_wall_time": max(seconds, 1e-3)})
    solver = casadi.nlpsol(
        "opf", "ipopt", problem, {"ipopt": options, "print_time": False, "show_eval_warnings": False}
    )
    found = solver(
        x0=np.concatenate([start.magnitudes, start.angles, start.pieces]),
        lbx=lower, ubx=upper, lbg=np.concatenate(at_least), ubg=np.concatenate(at_most),
    )  # fmt: skip
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt  # CasADi turns Ctrl-C into this status
    return State(*np.split(np.array(found["x"]).ravel(), [n, 2 * n]))
