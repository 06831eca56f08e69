"""The OPF problem as linear functions of X = v v^H and of the dispatch, for one or several periods.

X enters through w = (|v_k|^2 per bus, Re X_ft per branch, Im X_ft per branch). Periods are further copies of
the network. `forms @ w` gives the rows of FORMS, and the multipliers follow the same layout, with those of
the side constraints at the end.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Indices, Numbers, Reals, starts_of
from csdrcore.common.matrices import assembled, repeated
from csdrcore.opf import columns as col
from csdrcore.opf.case import BRANCH_EXTRAS, END_RATINGS, TABLES, Case, branch_extra
from csdrcore.opf.model.dispatch import Dispatch, SideConstraints
from csdrcore.opf.model.network import Network, refuse_huge_values
from csdrcore.opf.model.pieces import Pieces
from csdrcore.opf.model.ratings import Ratings

BUS_FORMS = ("p", "q", "v2")
FLOW_FORMS = ("pf", "qf", "pt", "qt")
FORMS = (*BUS_FORMS, *FLOW_FORMS, "angle_min", "angle_max")


@dataclass(frozen=True, eq=False)
class Model:
    """minimize the pieces' cost subject to

    (p, q) + demand = injection @ pieces,   vmin^2 <= v2 <= vmax^2,   angle_min, angle_max <= 0,
    the ratings, and the side constraints.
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
    ratings: Ratings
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
        own = dispatch.side
        side = SideConstraints(
            repeated(own.matrix, periods), np.tile(own.limit, periods), np.tile(own.is_equality, periods)
        )
        if ramps is not None:
            ramping = _ramp_constraints(dispatch, ramps[dispatch.gen_rows] / case.base_mva, periods)
            side = SideConstraints.stacked([side, ramping])
        source, target = ((ends + n * np.arange(periods)[:, None]).ravel() for ends in (network.source, network.target))
        starts = starts_of(np.array([n * periods] * 3 + [len(source)] * 6 + [len(side.limit)]))
        rows = {name: slice(starts[k], starts[k + 1]) for k, name in enumerate((*FORMS, "side"))}
        injection = repeated(dispatch.injection, periods)
        if periods > 1:  # real power in all periods comes first
            injection = injection[np.arange(2 * n * periods).reshape(periods, 2, n).swapaxes(0, 1).ravel()]
        return cls(
            case=case,
            network=network,
            dispatch=dispatch,
            objective=objective,
            loads=loads,
            pieces=pieces,
            side=SideConstraints(side.matrix @ pieces.to_quantities, side.limit, side.is_equality),
            forms=_forms(network, periods, source, target),
            rows=rows,
            ratings=Ratings.of(network, periods, rows, np.array([source, target])),
            injection=injection @ pieces.to_quantities,
            source=source,
            target=target,
        )

    def with_loads(self, case: Case, loads: Numbers) -> "Model":
        """For a case that has the same `fingerprint`."""
        refuse_huge_values(case)
        return replace(self, case=case, loads=loads[:, self.network.bus_rows] / case.base_mva)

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
    def demands(self) -> Reals:
        """A row for the loads and one for the DC lines' fixed losses, laid out as the balances are."""
        losses = self.dispatch.dc_losses.reshape(2, 1, -1).repeat(self.periods, axis=1)
        return np.array([[self.loads.real, self.loads.imag], losses]).reshape(2, -1)

    @property
    def demand(self) -> Reals:
        return self.demands.sum(axis=0)

    @property
    def constant_costs(self) -> Reals:
        """Losses are generation less load."""
        loads = self.loads.real.ravel() if self.objective == "losses" else np.zeros(0)
        return np.concatenate([self.pieces.constants, -self.case.base_mva * loads])

    def tiled(self, values: Numbers) -> Numbers:
        """A property of the network, for all periods."""
        return values if self.periods == 1 else np.tile(values, self.periods)

    def matrix_entries(self, k: Indices, coefficients: Reals) -> tuple[Indices, Indices, Numbers]:
        """For coefficients on w[k], the entries in the lower triangle of a Hermitian matrix with the same effect."""
        buses, branches = self.buses, len(self.source)
        first = np.concatenate([np.arange(buses), self.source, self.source])[k]
        second = np.concatenate([np.arange(buses), self.target, self.target])[k]
        factor = np.where(k < buses + branches, np.where(first == second, 1, 0.5), 0.5j * np.sign(first - second))
        return np.maximum(first, second), np.minimum(first, second), factor * coefficients


def fingerprint(case: Case) -> tuple[object, ...]:
    """All that a model takes from a case, but for the loads."""
    tables = [getattr(case, name) for name in TABLES if name != "bus"] + [np.delete(case.bus, [col.PD, col.QD], 1)]
    tables += [branch_extra(case, name) for name in (*BRANCH_EXTRAS, *END_RATINGS)]
    return case.base_mva, case.rating, *(None if one is None else (one.shape, one.tobytes()) for one in tables)


def _forms(network: Network, periods: int, source: Indices, target: Indices) -> sp.csr_array:
    buses, branches = periods * len(network.bus_rows), len(source)
    branch, bus = np.arange(branches), np.arange(buses)
    at_source, at_target = (np.array([end, buses + branch, buses + branches + branch]) for end in (source, target))
    sent = np.tile(np.conj([network.from_from, network.from_to, -1j * network.from_to]), periods)
    received = np.tile(np.conj([network.to_to, network.to_from, 1j * network.to_from]), periods)
    shunt, kept = np.tile(network.shunt, periods), network.convex_angles
    low, high = np.where(kept, network.angle_min, 0), np.where(kept, network.angle_max, 0)
    below, above = np.tile(kept * np.array([[np.sin(low), -np.cos(low)], [-np.sin(high), np.cos(high)]]), periods)
    pf, qf, pt, qt, angle_min, angle_max = 3 * buses + np.arange(6 * branches).reshape(6, branches)
    forms = assembled(
        (3 * buses + 6 * branches, buses + 2 * branches),
        (bus, bus, shunt.real), (buses + bus, bus, -shunt.imag), (2 * buses + bus, bus, 1.0),
        (np.array([source, pf])[:, None], at_source, sent.real),
        (np.array([buses + source, qf])[:, None], at_source, sent.imag),
        (np.array([target, pt])[:, None], at_target, received.real),
        (np.array([buses + target, qt])[:, None], at_target, received.imag),
        (angle_min, at_source[1:], below), (angle_max, at_source[1:], above),
    )  # fmt: skip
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
