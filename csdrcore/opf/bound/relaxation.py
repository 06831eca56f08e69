"""The semidefinite relaxation of Andersen, Hansson and Vandenberghe, as a Hermitian cone LP."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Indices, Reals
from csdrcore.common.matrices import triplets
from csdrcore.conversion.builder import Builder
from csdrcore.conversion.program import ProgramData
from csdrcore.opf.bound.cuts import (
    Cuts,
    count_of,
    cuts_for,
    is_lifted,
    is_rating,
    is_wall,
    place_count,
    standing_places,
)
from csdrcore.opf.bound.turnover import dispatched_turnover
from csdrcore.opf.model.equations import Model
from csdrcore.opf.model.loading import ANGLES, RATINGS, Limits

HUGE = 1e4  # per unit; a generator's limit beyond it is treated like an infinite one
_CUT_BLUR, _WALL_SLACK = 1.0, 0.3
_NO_ROOM = 1e-8  # per unit; a narrower range, as pandapower writes for a fixed value, is held at its lower end
_LOAD_CHANGE = 2
_VOLTAGE_CEILING = 3.0  # per unit; stands in for higher limits where only a typical size is needed


class Probe(NamedTuple):
    """Asks for the least left side less the limit of one of the cuts, times `price`, among points below a cutoff."""

    place: int
    price: float
    cutoff: float
    room: float  # a guess at the cutoff less the cost


@dataclass(frozen=True, eq=False)
class RelaxedModel:
    """The model as a cone program, with the way from its x and z back to the model's terms."""

    program: ProgramData
    offset: float
    model: Model
    start: Reals
    columns: Indices  # the entry of x for each of the model's multipliers, or -1
    floor: Reals  # the pieces are `floor` plus, where free, a variable of z
    free: Indices
    limit_variables: Indices  # the first of each cone that holds a branch limit's slack
    cuts: Cuts | None

    def multipliers(self, x: Reals) -> Reals:
        return np.where(self.columns >= 0, x[self.columns], 0.0)

    def pieces(self, z: Reals) -> Reals:
        pieces = self.floor.copy()
        pieces[self.free] += z[: len(self.free)]
        return pieces

    def with_loads(self, model: Model) -> "RelaxedModel | None":
        """For a model that `Model.with_loads` made. None if they change more than c, or ask for other units."""
        before, after = np.abs(self.model.loads).sum(), np.abs(model.loads).sum()
        if model.forms is not self.model.forms or self.cuts is not None or _has_huge_limits(model):
            return None
        if not before / _LOAD_CHANGE <= after <= before * _LOAD_CHANGE:
            return None
        c = self.program.c.copy()
        c[self.columns[model.balance]] = model.injection @ self.floor - model.demand
        offset = self.offset + float((model.constant_costs - self.model.constant_costs).sum())
        return replace(self, program=replace(self.program, c=c), offset=offset, model=model)

    def runs_away(self, z: Reals) -> bool:
        """Whether a piece has gone to a limit that only stands in for a huge one."""
        pieces, (floor, ceiling), values = self.model.pieces, _finite_ranges(self.model), self.pieces(z)
        at_floor, at_ceiling = values < 0.999 * floor, values > 0.999 * ceiling
        return bool(((floor > pieces.lower) & at_floor | (ceiling < pieces.upper) & at_ceiling).any())


def _has_huge_limits(model: Model) -> bool:
    return bool(((model.pieces.lower < -HUGE) | (model.pieces.upper > HUGE)).any())


def _finite_ranges(model: Model) -> tuple[Reals, Reals]:
    """Replace huge limits by more than the bus could ever take, which changes nothing but the conditioning."""
    pieces = model.pieces
    if not _has_huge_limits(model):
        return pieces.lower, pieces.upper
    injection = abs(model.injection)
    most = np.minimum(model.tiled(model.network.vmax), _VOLTAGE_CEILING).max() ** 2
    ordinary = np.where(pieces.lower < -HUGE, 0, np.abs(pieces.lower)) + np.where(
        pieces.upper > HUGE, 0, np.abs(pieces.upper)
    )
    at_bus = most * abs(model.forms[model.balance]).sum(axis=1) + np.abs(model.demand) + injection @ ordinary
    reach = 1 + 2 * injection.T @ at_bus
    lower = np.where(pieces.lower < -HUGE, np.maximum(pieces.lower, -reach), pieces.lower)
    return lower, np.where(pieces.upper > HUGE, np.minimum(pieces.upper, reach), pieces.upper)


def limits_that_can_bind(model: Model) -> Limits:
    """A rating cannot if it is above the most that the admittance and the voltage limits let flow."""
    vmax = model.tiled(model.network.vmax)
    voltage, network = np.maximum(vmax[model.source], vmax[model.target]), model.network
    current = 2 * model.tiled(network.magnitude) * voltage
    rated = model.tiled(network.rating) < current * voltage
    rated |= model.tiled(network.current_rating.min(axis=0)) < current
    return np.array([rated, model.tiled(network.convex_angles)])


def _cut_slacks(model: Model, cuts: Cuts) -> Reals:
    """At the start, X is blurred so that a squared current is about as large as its admittances."""
    blurred = np.where(is_lifted(model, cuts.places), 0.1, _CUT_BLUR * abs(cuts.currents).sum(axis=1))
    return np.where(is_wall(model, cuts.places), _WALL_SLACK, np.maximum(cuts.limit - cuts.on_voltage, 0) + blurred)


class _Assembler:
    """Declares the variables, and then adds the groups of equalities one method at a time."""

    def __init__(self, model: Model, limits: Limits, cuts: Cuts | None, probe: Probe | None) -> None:
        self.model, self.builder = model, Builder()
        is_narrowed = cuts is not None and (probe is not None or (cuts.places >= count_of(model)).any())
        places = place_count(model) if is_narrowed else 0 if cuts is None else count_of(model)
        self.columns = np.full(model.rows["side"].stop + places, -1)
        network, pieces, builder = model.network, model.pieces, self.builder
        self.floor, ceiling = _finite_ranges(model)
        self.free = np.flatnonzero(ceiling > self.floor + _NO_ROOM)
        self.width = (ceiling - self.floor)[self.free]
        # A piece starts in the middle of the part of its range that the total load could call for.
        load = max(np.abs(model.loads).sum(axis=1).max(), dispatched_turnover(model, HUGE), 1e-3)
        nearest = np.clip(0, self.floor, ceiling)
        low, high = np.maximum(self.floor, nearest - load), np.minimum(ceiling, nearest + load)
        first = (low + high) / 2
        self.above_floor = builder.nonnegative(np.maximum((first - self.floor)[self.free], 1e-9 * self.width))
        self.below_ceiling = builder.nonnegative(np.maximum((ceiling - first)[self.free], 1e-9 * self.width))

        self.v2min, self.v2max = model.tiled(network.vmin**2), model.tiled(network.vmax**2)
        self.movable = np.flatnonzero(self.v2max > self.v2min + _NO_ROOM)
        self.capped = np.isfinite(self.v2max[self.movable])
        v2 = model.tiled(model.network.starting_magnitudes**2)
        self.above_vmin = builder.nonnegative(np.maximum((v2 - self.v2min)[self.movable], 1e-12))
        self.below_vmax = builder.nonnegative(np.maximum((self.v2max - v2)[self.movable[self.capped]], 1e-12))

        self.angled = np.flatnonzero(limits[ANGLES])
        half_span = model.tiled(network.angle_max - network.angle_min)[self.angled] / 2
        self.angle_slacks = builder.nonnegative(np.tile(np.maximum(np.sin(half_span), 0.01), 2))
        self.inequalities = np.flatnonzero(~model.side.is_equality)
        spread = abs(model.side.matrix) @ (high - low) / 2
        self.side_slacks = builder.nonnegative(
            np.maximum(model.side.limit - model.side.matrix @ first, 0.1 * spread + 1e-6)[self.inequalities]
        )

        self.current_slacks = np.zeros(0, np.int64)
        if cuts is not None:
            self.cut_slacks = builder.nonnegative(_cut_slacks(model, cuts))
            self.current_slacks = self.cut_slacks[is_rating(model, cuts.places)]

        self.below_cutoff = builder.nonnegative(np.array([] if probe is None else [probe.room]))
        self.curved = np.flatnonzero((pieces.quadratic + pieces.cubic)[self.free] > 0)
        self.cubed = np.flatnonzero(pieces.cubic[self.free[self.curved]])
        self.unit = np.maximum(np.abs(low), np.abs(high))[self.free[self.curved]]
        self.epigraphs = builder.nonnegative(np.ones(len(self.curved)))
        self.ratings = model.ratings.chosen(limits[RATINGS, model.ratings.branch] & ~model.ratings.is_current)
        self.flows = builder.second_order(np.outer(self.ratings.limit, [1.0, 0.0, 0.0][: 2 + network.rates_reactive]))
        self.parabolas = builder.second_order(np.tile([1.5, -0.5, 0.0], (len(self.curved), 1)))
        self.cubes = builder.second_order(np.tile([2.5, 1.5, 0.0], (len(self.cubed), 1)))

    def _on_forms(self, form_rows: Indices, constants: Reals) -> Indices:
        rows = self.builder.equalities(constants)
        self.columns[form_rows] = rows
        row, products, coefficients = triplets(self.model.forms, form_rows)
        self.builder.add_matrices(rows[row], *self.model.matrix_entries(products, coefficients))
        return rows

    def _on_pieces(self, rows: Indices, matrix: sp.csr_array, sign: float = 1.0) -> None:
        row, pieces, coefficients = triplets(matrix)
        variables = np.full(len(self.floor), -1)
        variables[self.free] = self.above_floor
        moves = variables[pieces] >= 0
        self.builder.add(rows[row[moves]], variables[pieces[moves]], sign * coefficients[moves])

    def _form_rows(self, names: tuple[str, ...], chosen: Indices) -> Indices:
        return np.concatenate([self.model.rows[name].start + chosen for name in names])

    def _ranges(self, below: Indices, above: Indices, widths: Reals) -> None:
        rows = self.builder.equalities(-widths)
        self.builder.add(rows, below, 1.0)
        self.builder.add(rows, above, 1.0)

    def power_balance(self) -> None:
        model = self.model
        rows = self._on_forms(np.arange(2 * model.buses), model.demand - model.injection @ self.floor)
        self._on_pieces(rows, model.injection, -1.0)
        self._ranges(self.above_floor, self.below_ceiling, self.width)

    def voltage_limits(self) -> None:
        """The upper limit is written on the slacks alone, so the solver eliminates its row without fill."""
        rows = self._on_forms(self._form_rows(("v2",), np.arange(self.model.buses)), -self.v2min)
        self.builder.add(rows[self.movable], self.above_vmin, -1.0)
        self._ranges(
            self.above_vmin[self.capped], self.below_vmax, (self.v2max - self.v2min)[self.movable[self.capped]]
        )

    def branch_limits(self) -> None:
        form_rows = self._form_rows(("angle_min", "angle_max"), self.angled)
        self.builder.add(self._on_forms(form_rows, np.zeros(len(form_rows))), self.angle_slacks, 1.0)
        self.builder.add(self.builder.equalities(-self.ratings.limit), self.flows[:, 0], 1.0)
        for form_rows, variables in zip((self.ratings.p, self.ratings.q), self.flows.T[1:], strict=False):
            self.builder.add(self._on_forms(form_rows, np.zeros(len(form_rows))), variables, -1.0)

    def side_constraints(self) -> None:
        side = self.model.side
        rows = self.columns[self.model.rows["side"]] = self.builder.equalities(side.matrix @ self.floor - side.limit)
        self._on_pieces(rows, side.matrix)
        self.builder.add(rows[self.inequalities], self.side_slacks, 1.0)

    def cuts(self, cuts: Cuts) -> None:
        rows = self.columns[self.model.rows["side"].stop + cuts.places] = self.builder.equalities(-cuts.limit)
        cut, first, second, values = cuts.matrix_entries()
        self.builder.add_matrices(rows[cut], first, second, values)
        self.builder.add(rows, self.cut_slacks, 1.0)

    def probe(self, probe: Probe, wall: Cuts, constant_cost: float) -> float:
        """The cutoff's multiplier takes the wall's place. Returns the objective's constant."""
        row = self.builder.equalities(np.array([constant_cost - probe.cutoff]))
        self.columns[self.model.rows["side"].stop + probe.place] = row[0]
        self.builder.move_cost_to(int(row[0]))
        self.builder.add(row, self.below_cutoff, 1.0)
        _, first, second, values = wall.matrix_entries()
        self.builder.add_matrix_cost(first, second, probe.price * values)
        return -probe.price * float(wall.limit[0])

    def cubic_costs(self) -> None:
        """With t >= x^2 for x = u / unit, (r + x, r - x, 2 t) in the cone means r >= x^3."""
        builder, free, unit = self.builder, self.curved[self.cubed], self.unit[self.cubed]
        difference, double = builder.equalities(np.zeros((2, len(free))))
        builder.add(difference[:, None], self.cubes[:, :2], [1.0, -1.0])
        builder.add(difference, self.above_floor[free], -2 / unit)
        builder.add(double, self.cubes[:, 2], 1.0)
        builder.add(double, self.epigraphs[self.cubed], -2.0)
        builder.add_cost(self.cubes[:, :2], (self.model.pieces.cubic[self.free[free]] * unit**3 / 2)[:, None])

    def costs(self) -> float:
        """(1/2 + t, 1/2 - t, sqrt(2) u / unit) in the cone means t >= (u / unit)^2. Returns the constant cost."""
        pieces, builder, curved = self.model.pieces, self.builder, self.free[self.curved]
        half, slope = np.full(len(curved), 0.5), np.sqrt(2) / self.unit
        rows = builder.equalities(np.column_stack([half, half, slope * self.floor[curved]]))
        builder.add(rows, self.parabolas, -1.0)
        builder.add(rows[:, :2], self.epigraphs[:, None], [1.0, -1.0])
        builder.add(rows[:, 2], self.above_floor[self.curved], slope)
        builder.add_cost(self.above_floor, pieces.linear[self.free])
        builder.add_cost(self.epigraphs, pieces.quadratic[curved] * self.unit**2)
        fixed = np.delete(pieces.quadratic * self.floor**2, curved)
        return float(self.model.constant_costs.sum() + pieces.linear @ self.floor + fixed.sum())


def build_relaxation(
    model: Model, limits: Limits, cuts: Cuts | None = None, probe: Probe | None = None
) -> RelaxedModel:
    """`cuts` are of those that `cuts_for` gives, and hold the standing ones. By default there are only these."""
    if cuts is None and len(standing := standing_places(model)):
        cuts = cuts_for(model, limits)
        cuts = cuts.chosen(np.flatnonzero(np.isin(cuts.places, standing)))
    held = cuts if cuts is None or probe is None else cuts.chosen(np.flatnonzero(cuts.places != probe.place))
    parts = _Assembler(model, limits, held, probe)
    parts.power_balance()
    parts.voltage_limits()
    parts.branch_limits()
    parts.side_constraints()
    if len(parts.cubed):
        parts.cubic_costs()
    offset = parts.costs()
    if held is not None:
        parts.cuts(held)
    if cuts is not None and probe is not None:
        offset = parts.probe(probe, cuts.chosen(np.flatnonzero(cuts.places == probe.place)), offset)
    program = parts.builder.program(len(model.network.bus_rows), model.periods)
    return RelaxedModel(
        program,
        offset,
        model,
        parts.builder.start,
        parts.columns,
        parts.floor,
        parts.free,
        np.concatenate([parts.angle_slacks, parts.current_slacks, parts.flows[:, 0]]),
        cuts,
    )
