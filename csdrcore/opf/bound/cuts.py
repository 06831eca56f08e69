"""Linear inequalities in X that every operating point meets, and that the relaxation does not imply.

docs/method.md derives them. All have one shape. With a bus k and a row a, so that I = a'v is a current or a voltage,

    on_current |I|^2 + Re(conj(on_power) v_k conj(I)) + on_voltage |v_k|^2 <= limit.

A rating on current has that shape too, and takes the place of the cut at its end of the branch. So has a wall, which is
an end of a range itself. The places run over

    the branches' from ends, their to ends, their two lifted cuts, and twice over the buses,

which are all that the case's own ranges give. Narrower ones add both ends twice more, and then the upper and the
lower walls.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Indices, Numbers, Reals
from csdrcore.opf.bound.ranges import ROUNDINGS, USELESS, Ranges, angles_of, quantity_count
from csdrcore.opf.bound.terminals import Pairs, Terminals
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.loading import RATINGS, Limits
from csdrcore.solver.diagonal_floor import EPSILON

# A bus without injection would leave no interior. Each current cut gives way by this times its largest admittance.
_ROOM = 2e-5


class _Coefficients(NamedTuple):
    on_current: Reals
    on_power: Numbers
    on_voltage: Reals
    limit: Reals
    exists: Flags
    terminal: Indices


@dataclass(frozen=True, eq=False)
class Cuts:
    """Some of a model's cuts. Each row of `currents` has an entry, perhaps 0, at the cut's own bus."""

    places: Indices  # among all cuts, which is how their multipliers are laid out
    terminals: Indices
    buses: Indices
    currents: sp.csr_array
    magnitudes: sp.csr_array  # of the terms that each of those entries was computed from
    on_current: Reals
    on_power: Numbers
    on_voltage: Reals
    limit: Reals

    @classmethod
    def of(
        cls, model: Model, ranges: Ranges | None = None, places: Indices | None = None, walls: Ranges | None = None
    ) -> "Cuts":
        """Those at these places that exist, by default over the case's own ranges. The `walls` may stand elsewhere."""
        terminals, ranges = Terminals.of(model), Ranges.of(model) if ranges is None else ranges
        places = np.arange(count_of(model)) if places is None else places
        with np.errstate(all="ignore"):
            every = _at_branch_ends(model, terminals, ranges) + _lifted(model, terminals, ranges)
            every += _over_powers(model, terminals, ranges, terminals.whole)
            if (places >= count_of(model)).any():
                every += _over_powers(model, terminals, ranges, terminals.ends)
            if is_wall(model, places).any():
                every += _walls(model, terminals, ranges if walls is None else walls)
            parts = _Coefficients(*(np.concatenate(field)[places] for field in zip(*every, strict=True)))
        largest = np.maximum.reduceat(np.abs(terminals.currents.data), terminals.currents.indptr[:-1])[parts.terminal]
        needs_room = ~(is_lifted(model, places) | is_rating(model, places) | is_wall(model, places))
        parts = parts._replace(limit=parts.limit + _ROOM * largest * needs_room)
        kept = parts.exists & (largest > 0) & np.isfinite(parts[:4]).all(axis=0)
        rows = parts.terminal[kept]
        matrices = terminals.currents[rows], terminals.magnitudes[rows]
        return cls(places[kept], rows, terminals.buses[rows], *matrices, *(part[kept] for part in parts[:4]))

    def __len__(self) -> int:
        return len(self.places)

    def chosen(self, which: Indices) -> "Cuts":
        return Cuts(*(getattr(self, field.name)[which] for field in fields(self)))

    def matrix_entries(self) -> tuple[Indices, Indices, Indices, Numbers]:
        """The left sides as lower triangles of Hermitian matrices: cut, row, column and value."""
        (cut, first, second), a, at = (
            Pairs.of(self.currents),
            self.currents.data,
            self.currents.indices.astype(np.int64),
        )
        first_is_own, second_is_own, slope = (
            at[first] == self.buses[cut],
            at[second] == self.buses[cut],
            self.on_power[cut] / 2,
        )
        values = self.on_current[cut] * a[first].conj() * a[second] + self.on_voltage[cut] * (
            first_is_own & second_is_own
        )
        values += (slope * a[first]).conj() * second_is_own + slope * a[second] * first_is_own
        return cut, at[first], at[second], np.where(first == second, values.real, values)

    def sizes_at_buses(self, multipliers: Reals) -> Reals:
        """Bounds each row's sum of magnitudes in the weighted sum of those matrices, before any cancellation."""
        sums, slopes = self.magnitudes.sum(axis=1), np.abs(self.on_power)
        own = np.bincount(self.buses, multipliers * (slopes * sums + np.abs(self.on_voltage)), self.currents.shape[1])
        return own + self.magnitudes.T @ (multipliers * (np.abs(self.on_current) * sums + slopes))


def cuts_for(model: Model, limits: Limits) -> Cuts:
    """All but those that rest on a rating which is not held."""
    cuts, rated = Cuts.of(model), np.ones(count_of(model), bool)
    rated[: 2 * len(model.source)] = np.tile(limits[RATINGS], 2)
    return cuts.chosen(np.flatnonzero(rated[cuts.places]))


def count_of(model: Model) -> int:
    return 4 * len(model.source) + 2 * model.buses


def wall_start(model: Model) -> int:
    return count_of(model) + 4 * len(model.source)


def place_count(model: Model) -> int:
    return wall_start(model) + 2 * quantity_count(model)


def wall_place(model: Model, quantity: int, is_upper: bool) -> int:
    return wall_start(model) + quantity + (0 if is_upper else quantity_count(model))


def is_wall(model: Model, places: Indices) -> Flags:
    return places >= wall_start(model)


def is_lifted(model: Model, places: Indices) -> Flags:
    return (2 * len(model.source) <= places) & (places < 4 * len(model.source))


def is_rating(model: Model, places: Indices) -> Flags:
    rated = np.flatnonzero(model.tiled(np.isfinite(model.network.current_rating[0])))
    return np.isin(places, [rated, len(model.source) + rated])


def standing_places(model: Model) -> Indices:
    """The cuts that every relaxation holds. Without its lifted cuts, a fixed angle would say next to nothing."""
    network, branches = model.network, len(model.source)
    rated = np.flatnonzero(model.tiled(np.isfinite(network.current_rating[0])))
    fixed = np.flatnonzero(model.tiled(network.fixed_angles))
    return np.concatenate([rated, branches + rated, 2 * branches + fixed, 3 * branches + fixed])


def _mccormick(
    corner: Reals, current: Reals, slope: Numbers, constant: Reals, size: Reals, exists: Flags, terminal: Indices
) -> _Coefficients:
    """(w - corner) (l - current) >= 0, where w l = |S|^2 <= Re(conj(slope) S) + constant. `size` bounds its terms."""
    limit = constant + corner * current + ROUNDINGS * EPSILON * (size + corner * current)
    return _Coefficients(corner, -slope, current, limit, exists & (corner > 0), terminal)


def _at_branch_ends(model: Model, terminals: Terminals, ranges: Ranges) -> list[_Coefficients]:
    ends, most = terminals.ends, np.concatenate([model.tiled(side) for side in model.network.current_rating])
    low, high = ranges.at(model.rows["v2"]).at(terminals.buses[ends])
    square, capped = np.tile(model.tiled(model.network.rating), 2) ** 2 * (1 + 8 * EPSILON), np.isfinite(high)
    corner, current = np.where(capped, high, low), np.where(capped, square / low * (1 + 4 * EPSILON), 0)
    exists = (square < USELESS**2) & (low > 0) & model.network.rates_reactive
    cut = _mccormick(corner, current, 0j * ends, square, square, exists, ends)
    rating: tuple[Any, ...] = (1.0, 0.0, 0.0, most**2 * (1 + 8 * EPSILON), True, ends)
    return [_Coefficients(*(np.where(np.isfinite(most), *choices) for choices in zip(rating, cut, strict=True)))]


def _over_powers(model: Model, terminals: Terminals, ranges: Ranges, which: Indices) -> list[_Coefficients]:
    low, high = ranges.at(model.rows["v2"]).at(terminals.buses[which])
    least, most = ranges.at(terminals.powers[:, which])
    nearest, farthest = (np.square(end).sum(axis=0) for end in (np.clip(0, least, most), np.maximum(-least, most)))
    secants = ((least + most).T @ [1, 1j], -(least * most).sum(axis=0), farthest)
    exists, is_fixed = farthest < USELESS**2, farthest <= nearest * (1 + 1e-9) + 1e-20
    return [
        _mccormick(low, nearest / high * (1 - 8 * EPSILON), *secants, exists, which),
        # At a fixed load this one is the same.
        _mccormick(high, farthest / low * (1 + 8 * EPSILON), *secants, exists & ~is_fixed, which),
    ]


def _lifted(model: Model, terminals: Terminals, ranges: Ranges) -> list[_Coefficients]:
    """The lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck (2015)."""
    least, most = ranges.at(angles_of(model))
    middle, half = (most + least) / 2, (most - least) / 2
    cosine = np.cos(half + ROUNDINGS * EPSILON * (1 + np.abs(middle)))
    magnitudes = np.sqrt(ranges.at(model.rows["v2"]))
    near, far = magnitudes[:, model.source], magnitudes[:, model.target]
    near_sum, far_sum, (lowest, highest) = near.sum(axis=0), far.sum(axis=0), near * far
    return [
        _Coefficients(
            cosine * near[k] * near_sum,
            -near_sum * far_sum * np.exp(1j * middle),
            cosine * far[k] * far_sum,
            near[k] * far[k] * (sign * cosine * (highest - lowest) + ROUNDINGS * EPSILON * highest),
            (half < np.pi / 2) & (cosine > 0) & (model.source != model.target),
            terminals.across,
        )
        for k, sign in ((1, 1), (0, -1))
    ]


def _walls(model: Model, terminals: Terminals, ranges: Ranges) -> list[_Coefficients]:
    """An angle's is |X_ft| sin(angle - end), which has one sign only within half a turn."""
    count, angles = quantity_count(model), angles_of(model)
    terminal, exists = np.zeros(count, np.int64), np.ones(count, bool)
    terminal[terminals.powers] = np.arange(terminals.powers.shape[1])
    terminal[model.rows["v2"]], terminal[angles] = terminals.own, terminals.across
    exists[angles] = (ranges.high - ranges.low)[angles] < np.pi * (1 - 1e-9)
    walls = []
    for sign, ends in ((1, ranges.high), (-1, ranges.low)):
        on_power, limit = np.ones(count, complex), ends.copy()
        on_power[terminals.powers[1]], on_power[angles], limit[angles] = 1j, 1j * np.exp(1j * ends[angles]), 0
        walls.append(_Coefficients(np.zeros(count), sign * on_power, np.zeros(count), sign * limit, exists, terminal))
    return walls
