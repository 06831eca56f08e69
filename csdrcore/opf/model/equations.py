"""The OPF problem as linear functions of X = v v^H and of the dispatch, for one or several periods.

X enters through w = (|v_k|^2 per bus, Re X_ft per branch, Im X_ft per branch). Periods are further copies of
the network. `forms @ w` gives the rows of FORMS, and the multipliers follow the same layout, with those of
the side constraints at the end.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from csdrcore.arrays import Indices, Numbers, Reals, starts_of
from csdrcore.opf.case import Case
from csdrcore.opf.model.dispatch import Dispatch, SideConstraints
from csdrcore.opf.model.network import Network
from csdrcore.opf.model.pieces import Pieces

BUS_FORMS = ("p", "q", "v2")
FLOW_FORMS = ("pf", "qf", "pt", "qt")
FORMS = (*BUS_FORMS, *FLOW_FORMS, "angle_min", "angle_max")


@dataclass(frozen=True, eq=False)
class Model:
    """minimize the pieces' cost subject to

    (p, q) + demand = injection @ pieces,   vmin^2 <= v2 <= vmax^2,   |(pf, qf)|, |(pt, qt)| <= rating,
    angle_min, angle_max <= 0,   and the side constraints.
    """

    case: Case
    network: Network
    dispatch: Dispatch
    objective: str
    loads: Numbers  # a row for each period
    pieces: Pieces
    side: SideConstraints  # on the pieces
    forms: sp.csr_array
    rows: dict[str, slice]
    injection: sp.csr_array
    source: Indices
    target: Indices

    @classmethod
    def of(cls, case: Case, objective: str, loads: Numbers, ramps: Reals | None) -> "Model":
        """`loads` is in MVA for each period and row of the bus table, and `ramps` in MW for each row of gen."""
        network = Network.of(case)
        dispatch = Dispatch.of(case, network, objective)
        loads = loads[:, network.bus_rows] / case.base_mva
        periods, n = loads.shape
        pieces = Pieces.of(dispatch, case.base_mva, periods)
        each = sp.block_diag([dispatch.side.matrix] * periods, format="csr")
        sides = [
            SideConstraints(each, np.tile(dispatch.side.limit, periods), np.tile(dispatch.side.is_equality, periods))
        ]
        if ramps is not None:
            sides.append(_ramp_constraints(dispatch, ramps[dispatch.gen_rows] / case.base_mva, periods))
        side = SideConstraints.stacked(sides)
        source, target = ((ends + n * np.arange(periods)[:, None]).ravel() for ends in (network.source, network.target))
        starts = starts_of(np.array([n * periods] * 3 + [len(source)] * 6 + [len(side.limit)]))
        injection = sp.vstack([sp.block_diag([dispatch.injection[k * n : k * n + n]] * periods) for k in (0, 1)])
        return cls(
            case=case,
            network=network,
            dispatch=dispatch,
            objective=objective,
            loads=loads,
            pieces=pieces,
            side=SideConstraints(side.matrix @ pieces.to_quantities, side.limit, side.is_equality),
            forms=_forms(network, periods, source, target),
            rows={name: slice(starts[k], starts[k + 1]) for k, name in enumerate((*FORMS, "side"))},
            injection=sp.csr_array(injection @ pieces.to_quantities),
            source=source,
            target=target,
        )

    @property
    def periods(self) -> int:
        return len(self.loads)

    @property
    def buses(self) -> int:
        return self.loads.size

    @property
    def balance(self) -> slice:
        return slice(0, 2 * self.buses)

    @property
    def demand(self) -> Reals:
        losses = self.dispatch.dc_losses.reshape(2, 1, -1)
        return (np.array([self.loads.real, self.loads.imag]) + losses).ravel()

    @property
    def constant_costs(self) -> Reals:
        """Losses are generation less load."""
        loads = self.loads.real.ravel() if self.objective == "losses" else np.zeros(0)
        return np.concatenate([self.pieces.constants, -self.case.base_mva * loads])

    def tiled(self, values: Numbers) -> Numbers:
        """A property of the network, for all periods."""
        return np.tile(values, self.periods)

    def matrix_entries(self, coefficients: sp.coo_array) -> tuple[Indices, Indices, Numbers]:
        """For rows of coefficients on w, the lower triangles of Hermitian matrices with the same inner products."""
        buses, branches, k = self.buses, len(self.source), coefficients.col
        first = np.concatenate([np.arange(buses), self.source, self.source])[k]
        second = np.concatenate([np.arange(buses), self.target, self.target])[k]
        factor = np.where(k < buses + branches, np.where(first == second, 1, 0.5), 0.5j * np.sign(first - second))
        return np.maximum(first, second), np.minimum(first, second), factor * coefficients.data


def _forms(network: Network, periods: int, source: Indices, target: Indices) -> sp.csr_array:
    buses, branches = periods * len(network.bus_rows), len(source)
    branch, bus = np.arange(branches), np.arange(buses)

    def on_branches(end: Indices, squared: Numbers, real: Numbers, imaginary: Numbers) -> sp.csr_array:
        values = np.concatenate([np.tile(part, periods) for part in (squared, real, imaginary)])
        columns = np.concatenate([end, buses + branch, buses + branches + branch])
        return sp.csr_array((values, (np.tile(branch, 3), columns)), shape=(branches, buses + 2 * branches))

    def on_buses(values: Numbers) -> sp.csr_array:
        return sp.csr_array((values, (bus, bus)), shape=(buses, buses + 2 * branches))

    at_source = on_branches(source, network.from_from.conj(), network.from_to.conj(), 1j * network.from_to.conj())
    at_target = on_branches(target, network.to_to.conj(), network.to_from.conj(), -1j * network.to_from.conj())
    injected = on_buses(np.tile(network.shunt.conj(), periods))
    for end, flows in ((source, at_source), (target, at_target)):
        injected = injected + sp.csr_array((np.ones(branches), (end, branch)), shape=(buses, branches)) @ flows
    kept = network.convex_angles
    low, high = np.where(kept, network.angle_min, 0), np.where(kept, network.angle_max, 0)
    below = on_branches(source, 0 * low, kept * np.sin(low), kept * -np.cos(low))
    above = on_branches(source, 0 * low, kept * -np.sin(high), kept * np.cos(high))
    parts = [injected.real, injected.imag, on_buses(np.ones(buses))]
    forms = sp.vstack(
        [*parts, at_source.real, at_source.imag, at_target.real, at_target.imag, below, above], format="csr"
    )
    forms.eliminate_zeros()
    return forms


def _ramp_constraints(dispatch: Dispatch, ramps: Reals, periods: int) -> SideConstraints:
    """A ramp limit of 0 is an equality, and one that spans the generator's range is left out."""
    size = len(dispatch.lower)
    limited = np.flatnonzero(ramps < (dispatch.upper - dispatch.lower)[dispatch.parts["pg"]])
    earlier = (limited + size * np.arange(periods - 1)[:, None]).ravel()
    everything = sp.eye_array(size * periods, format="csr")
    rise, limit = everything[earlier + size] - everything[earlier], np.tile(ramps[limited], periods - 1)
    may_move = np.flatnonzero(limit > 0)
    return SideConstraints.stacked(
        [
            SideConstraints(rise, limit, limit == 0),
            SideConstraints(-rise[may_move], limit[may_move], limit[may_move] == 0),
        ]
    )
