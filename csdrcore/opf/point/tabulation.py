"""Puts a state into the tables of an operating point."""

import numpy as np

from csdrcore.arrays import Flags, Indices, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import in_service
from csdrcore.opf.model.equations import FLOW_FORMS, Model
from csdrcore.opf.point.state import State
from csdrcore.opf.tables import Buses, Flows, Generators, OperatingPoint

_BINDING = 1e-4  # per unit, or radians


def _spread(values: Reals, live: Flags) -> Reals:
    full = np.zeros(len(live))
    full[live] = values
    return full


def operating_points(model: Model, state: State, products: Reals, multipliers: Reals) -> list[OperatingPoint]:
    """One for each period. Branch flows come from `products`, the model's w."""
    case, network, dispatch, base = model.case, model.network, model.dispatch, model.case.base_mva
    bus, gen, branch, dc = (in_service(case, name) for name in ("bus", "gen", "branch", "dcline"))
    forms, all_quantities = model.forms @ products, model.pieces.to_quantities @ state.pieces

    unused, (size, allowed) = np.full(len(model.source), np.inf), model.ratings.sides(forms)
    np.minimum.at(unused, model.ratings.branch, allowed - size)

    def point(period: int) -> OperatingPoint:
        def now(values: Reals) -> Reals:
            return values.reshape(model.periods, -1)[period]

        vm, va, quantities = now(state.magnitudes), now(state.angles), now(all_quantities)
        pg, qg, dc_pf, dc_qf, dc_qt = (base * quantities[part] for part in dispatch.parts.values())
        dc_pt = dc_pf * (1 - case.dcline[dc, col.DC_LOSS1]) - case.dcline[dc, col.DC_LOSS0]
        flows = [now(forms[model.rows[name]]) for name in FLOW_FORMS]
        prices = [now(multipliers[model.rows[name]]) / base for name in ("p", "q")]

        across = va[network.source] - va[network.target]
        room = {
            "vmin": (network.bus_rows, vm - network.vmin),
            "vmax": (network.bus_rows, network.vmax - vm),
            "flow": (network.branch_rows, now(unused)),
            "angle_min": (network.branch_rows, across - network.angle_min),
            "angle_max": (network.branch_rows, network.angle_max - across),
        }
        for name, rows, part in (
            ("p", dispatch.gen_rows, "pg"),
            ("q", dispatch.gen_rows, "qg"),
            ("dc_p", dispatch.dcline_rows, "dc_pf"),
        ):
            room[f"{name}min"] = (rows, (quantities - dispatch.lower)[dispatch.parts[part]])
            room[f"{name}max"] = (rows, (dispatch.upper - quantities)[dispatch.parts[part]])
        room["capability"] = _capability_room(model, quantities)
        return OperatingPoint(
            buses=Buses(
                bus, case.bus[:, 0].astype(np.int64), *(_spread(v, bus) for v in (vm, np.rad2deg(va), *prices))
            ),
            generators=Generators(gen, case.gen[:, 0].astype(np.int64), _spread(pg, gen), _spread(qg, gen)),
            branches=Flows(branch, *case.branch.T[:2].astype(np.int64), *(_spread(base * v, branch) for v in flows)),
            dclines=Flows(
                dc, *case.dcline.T[:2].astype(np.int64), *(_spread(v, dc) for v in (dc_pf, dc_qf, dc_pt, dc_qt))
            ),
            binding={kind: np.unique(rows[left < _BINDING]) for kind, (rows, left) in room.items()},
        )

    return [point(period) for period in range(model.periods)]


def _capability_room(model: Model, quantities: Reals) -> tuple[Indices, Reals]:
    side, gen_rows = model.dispatch.side, model.dispatch.gen_rows
    sloped = ~side.is_equality
    # Each side constraint's first entry is on its generator's real power.
    owners = side.matrix.sorted_indices().indices[side.matrix.indptr[:-1][sloped]]
    return gen_rows[owners], (side.limit - side.matrix @ quantities)[sloped]
