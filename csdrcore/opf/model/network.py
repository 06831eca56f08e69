"""The buses and branches that are in service, in per unit and numbered from 0."""

from dataclasses import dataclass

import numpy as np

from csdrcore.chordal.graph import components
from csdrcore.common.arrays import Flags, Indices, Numbers, Reals
from csdrcore.opf import columns as col
from csdrcore.opf.case import BRANCH_EXTRAS, Case, branch_extra, bus_rows, end_ratings, in_service, refuse

FIXED_ANGLE = 1e-6  # radians; a narrower range stands for one value
_LARGEST_VALUE = 1e15  # per unit; squares and products of larger ones would overflow in the solver


def angle_limits(branch: Reals) -> tuple[Reals, Reals]:
    """In degrees, by MATPOWER's rules: there are none if each is 0 or beyond a full turn, unless just one is 0."""
    low, high = branch[:, col.ANGMIN], branch[:, col.ANGMAX]
    limited = ((low != 0) & (low > -360)) | ((high != 0) & (high < 360)) | ((low == 0) != (high == 0))
    return np.where(limited & (low >= -360), low, -np.inf), np.where(limited & (high <= 360), high, np.inf)


def refuse_huge_values(case: Case) -> None:
    with np.errstate(all="ignore"):
        powers = np.abs(case.bus[:, col.PD : col.BS + 1]).max(axis=1) / case.base_mva
    is_huge = ~(np.maximum(powers, case.bus[:, col.VMIN]) < _LARGEST_VALUE)
    refuse(in_service(case, "bus") & is_huge, "bus", "a value is too large")


@dataclass(frozen=True, eq=False)
class Network:
    """A branch's end currents are [[from_from, from_to], [to_from, to_to]] times its end voltages."""

    bus_rows: Indices
    index_of_row: Indices  # of each row of the bus table; meaningless for isolated buses
    shunt: Numbers
    vmin: Reals
    vmax: Reals
    island: Indices
    references: Indices  # one bus of each island
    reference_angles: Reals

    branch_rows: Indices
    source: Indices
    target: Indices
    from_from: Numbers
    from_to: Numbers
    to_from: Numbers
    to_to: Numbers
    magnitude: Reals  # of the terms that each of those four was computed from
    rating: Reals  # on power
    rates_reactive: bool  # whether that is apparent power, or only real power
    current_rating: Reals  # a row for each end; both are finite or neither
    angle_min: Reals
    angle_max: Reals

    @classmethod
    def of(cls, case: Case) -> "Network":
        live = in_service(case, "bus")
        bus, index = case.bus[live], np.cumsum(live) - 1
        branch_rows = np.flatnonzero(in_service(case, "branch"))
        branch = case.branch[branch_rows]
        source, target = (index[bus_rows(case, branch[:, end])] for end in (col.F_BUS, col.T_BUS))
        ratio = np.where(branch[:, col.TAP] == 0, 1.0, branch[:, col.TAP])
        g, more_r, more_x, more_g, more_b, currents = (branch_extra(case, name)[branch_rows] for name in BRANCH_EXTRAS)
        with np.errstate(all="ignore"):
            # Each has a row for the from end and one for the to end.
            impedance, shunt = branch[:, col.BR_R] + 1j * branch[:, col.BR_X], g + 1j * branch[:, col.BR_B]
            series = 1 / np.array([impedance, impedance + (more_r + 1j * more_x)])
            shunts = np.array([shunt, shunt + (more_g + 1j * more_b)])
            magnitude = (np.abs(series) + np.abs(shunts)).max(axis=0) * np.maximum(1, ratio**-2.0)
        extreme = np.isin(np.arange(len(case.branch)), branch_rows[~(magnitude * np.abs(ratio) < _LARGEST_VALUE)])
        refuse(extreme, "branch", "the impedance or the tap ratio is too extreme to compute with")
        refuse_huge_values(case)
        tap = ratio * np.exp(1j * np.deg2rad(branch[:, col.SHIFT]))
        own = series + shunts / 2
        rating, currents = (np.where(r == 0, np.inf, r / case.base_mva) for r in (branch[:, col.RATE_A], currents))
        currents = np.tile(currents, (2, 1))
        if case.rating == "current":
            at_ends = np.where(np.isinf(rating), np.inf, end_ratings(case)[:, branch_rows] / case.base_mva)
            rating, currents = np.full(len(rating), np.inf), np.minimum(at_ends, currents)

        island = components(len(bus), source, target)
        by_preference = np.argsort(-bus[:, col.BUS_TYPE], kind="stable")
        references = by_preference[np.unique(island[by_preference], return_index=True)[1]]
        angle_min, angle_max = np.deg2rad(angle_limits(branch))
        return cls(
            bus_rows=np.flatnonzero(live),
            index_of_row=index,
            shunt=(bus[:, col.GS] + 1j * bus[:, col.BS]) / case.base_mva,
            vmin=np.maximum(bus[:, col.VMIN], 0),
            vmax=np.where(bus[:, col.VMAX] < _LARGEST_VALUE, bus[:, col.VMAX], np.inf),
            island=island,
            references=references,
            reference_angles=np.deg2rad(bus[references, col.VA]),
            branch_rows=branch_rows,
            source=source,
            target=target,
            from_from=own[0] / ratio**2,
            from_to=-series[0] / tap.conj(),
            to_from=-series[1] / tap,
            to_to=own[1],
            magnitude=magnitude,
            rating=rating,
            rates_reactive=case.rating != "real",
            current_rating=currents,
            angle_min=angle_min,
            angle_max=angle_max,
        )

    @property
    def convex_angles(self) -> Flags:
        """An angle range is an intersection of two half-planes only if it spans at most half a turn."""
        return self.angle_max - self.angle_min <= np.pi

    @property
    def starting_magnitudes(self) -> Reals:
        return (self.vmin + np.minimum(self.vmax, np.maximum(self.vmin + 0.2, 2 - self.vmin))) / 2

    @property
    def fixed_angles(self) -> Flags:
        return self.angle_max < self.angle_min + FIXED_ANGLE
