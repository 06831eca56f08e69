"""Leaves inequalities out of the iteration for as long as they are far from binding.

An optional cone holds the slack of inequalities on z: each of its rows stands in one column, and nothing else is in
it. Without the cone and those columns, the slack follows from the rest of z, and x is 0 there. So a point of the
smaller program is one of the whole, with a residual wherever it violates what was left out.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Reals, starts_of
from csdrcore.conversion.cone import Cone
from csdrcore.solver.kkt.cones import Scaling
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.kkt.point import Point, point_of

# Relative gaps: from which z says roughly what will bind, and below which a new cone would upset the point.
FIRST_LOOK, LATE = 5.0, 0.01
_NEARLY_BINDING = 0.45  # share of the slack that is used
_CROWDED = 0.4  # all cones join if this share of them would
_LEAST_ROOM = 0.1  # share of its starting slack that a cone gets when it joins


class Screen:
    """`part` is the program with the cones that are `held`."""

    def __init__(self, program: PackedProgram, z: Reals, held: Flags) -> None:
        """`z` is the whole program's start, by which slacks are measured."""
        self.whole, self.held, self._start = program, held, z
        self.part, self.is_whole = program, bool(held.all())
        self.columns = np.ones(len(program.c), bool)
        if self.is_whole:
            return
        cone, matrix, sizes = program.cone, program.matrix, program.cone.vector_sizes
        self.vector_rows = np.repeat(held, sizes)
        self._rows = np.append(self.vector_rows, np.ones(len(program.h) - len(self.vector_rows), bool))
        entries = np.flatnonzero(~self._rows[matrix.indices])
        entries = entries[np.argsort(matrix.indices[entries])]
        self.out_rows, self._out_columns = matrix.indices[entries], program.entry_columns[entries]
        self._coefficients, self.out_heads = matrix.data[entries], starts_of(sizes[~held])[:-1]
        self.columns[self._out_columns] = False
        kept, place, count = matrix[:, self.columns], starts_of(self._rows), len(program.rows)
        self.part = replace(
            program,
            c=program.c[self.columns],
            matrix=sp.csc_array((kept.data, place[kept.indices], kept.indptr), shape=(place[-1], kept.shape[1])),
            h=program.h[self._rows],
            cone=Cone(
                int(held[: cone.linear].sum()), cone.second_order[held[cone.linear :]], cone.orders, cone.hermitian
            ),
            separators=replace(program.separators, first_columns=program.separators.first_columns - len(entries)),
            rotated=program.rotated[held],
            rows=(program.rows - (np.arange(count) - place[:count]))[self._rows[:count]],
            block_starts=place[program.block_starts],
            i=program.i[self._rows[:count]],
            j=program.j[self._rows[:count]],
        )

    def set_c(self, c: Reals) -> None:
        self.whole = self.whole.with_c(c)
        self.part = self.whole if self.is_whole else self.part.with_c(c[self.columns])

    def tails(self, slacks: Reals) -> Reals:
        squares = slacks * slacks
        squares[self.out_heads] = 0
        return np.sqrt(np.add.reduceat(squares, self.out_heads))

    def expanded(self, point: Point) -> tuple[Point, Reals]:
        """The whole program's point, and for each cone that is left out, the share of its slack that is used."""
        if self.is_whole:
            return point, np.zeros(0)
        whole, heads = self.whole, self.out_heads
        x, (z, s, x_image) = np.zeros(len(whole.c)), np.zeros((3, len(whole.h)))
        x[self.columns], z[self._rows], s[self._rows], x_image[self._rows] = point.x, point.z, point.s, point.x_image
        z_image = whole.products.transposed_times(z)
        slacks = -(z_image[self._out_columns] + point.tau * whole.c[self._out_columns]) / self._coefficients
        tails = self.tails(slacks)
        loading = 1 - (slacks[heads] - tails) / (point.tau * self._start[self.out_rows[heads]])
        slacks[heads] = np.maximum(slacks[heads], tails)
        z[self.out_rows] = slacks
        z_image[self._out_columns] += self._coefficients * slacks
        return Point(x, z, s, point.tau, point.kappa, x_image, z_image, None, point.factor), loading

    def held_next(self, loading: Reals, *, is_last: bool) -> Flags:
        """After a cone that is left out has been violated. In the last round, all join."""
        held, wanted = self.held.copy(), loading > _NEARLY_BINDING
        held[~self.held] = wanted | (is_last or wanted.mean() > _CROWDED)
        return held

    def restricted(self, vector: Reals) -> Reals:
        """A vector of the whole program's rows."""
        return vector if self.is_whole else vector[self._rows]

    def taken_over(self, point: Point, earlier: "Screen", degree: int) -> Point:
        """The point of a screen that held fewer cones. Each new one is centred against its slack, moved inside."""
        assert point.scaling is not None
        whole, old, rows = earlier.expanded(point)[0], point.scaling, earlier.out_rows
        mean = (old.point @ old.point + point.tau * point.kappa) / (degree + 1)
        slacks, heads, sizes = whole.z[rows], earlier.out_heads, self.whole.cone.vector_sizes[~earlier.held]
        least = _LEAST_ROOM * point.tau * self._start[rows[heads]]
        slacks[heads] = np.maximum(slacks[heads], least)
        tails = earlier.tails(slacks)
        factors = np.minimum(1, (slacks[heads] - least) / np.where(tails > 0, tails, 1))
        reflected = -slacks * np.repeat(factors, sizes)
        reflected[heads] = slacks[heads]
        roots = np.sqrt(slacks[heads] ** 2 - (factors * tails) ** 2)
        w, centre = reflected / np.repeat(roots, sizes), np.zeros(len(rows))
        centre[heads] = np.sqrt(mean)
        whole.z[rows], whole.s[rows] = -reflected, w * np.repeat(mean / roots, sizes)
        whole.z[rows[heads]] = slacks[heads]

        def merged(kept: Reals, added: Reals | float, was_held: Flags, is_held: Flags) -> Reals:
            values = np.empty(len(was_held))
            values[was_held], values[~was_held] = kept, added
            return values[is_held]

        cones = (earlier.held, self.held)
        vector_rows = (earlier.vector_rows, np.repeat(self.held, self.whole.cone.vector_sizes))
        scaling = Scaling(
            point=np.append(merged(old.point[: len(old.w)], centre, *vector_rows), old.point[len(old.w) :]),
            beta=merged(old.beta, np.sqrt(mean) / roots, *cones),
            balance=merged(old.balance, 0.0, *cones),
            w=merged(old.w, w, *vector_rows),
            factors=old.factors,
        )
        x, z, s = whole.x[self.columns], self.restricted(whole.z), self.restricted(whole.s)
        return point_of(self.part, x, z, s, point.tau, point.kappa, scaling)._replace(factor=point.factor)
