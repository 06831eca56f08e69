"""A program as the methods get it, where they start, and the way back."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Indices, Numbers, Reals
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.factored import Factored
from csdrcore.conversion.representation import Representation
from csdrcore.conversion.rotation import turned
from csdrcore.conversion.solution import FormVectors
from csdrcore.conversion.units import Units
from csdrcore.solver.kkt.cones import Cones
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.kkt.point import Point
from csdrcore.solver.kkt.resources import Resources
from csdrcore.solver.memory import Memory, Warmth
from csdrcore.solver.method import FactorStart, Snapshot, Start


class Outset(NamedTuple):
    """Where to start. Without a start or a memory, that is near x = 0, unless it `is_wide`."""

    start: Start | None
    memory: Memory | None = None
    is_wide: bool = False


class Scaled(ABC):
    """The consistency constraints follow the first `variables` columns."""

    def __init__(
        self, representation: Representation, packed: PackedProgram, originals: Indices, variables: int,
        outset: Outset,
    ) -> None:  # fmt: skip
        """`originals` gives the row of the original blocks for each row of the packed ones."""
        start, memory, is_wide = outset
        self.variables, self._originals, self.vertices = variables, originals, packed.vertices(originals)
        self.held = np.ones(packed.cone.vector_count, bool) if start is None else ~start.optional

        is_alike = memory is not None and memory.representation.skeleton is representation.skeleton
        warmth = memory.warmth if memory is not None and is_alike else None
        # Units that come from a start do not depend on the data, and hold however much that changes.
        is_of_use = warmth is not None and warmth.fits(packed) and (start is not None or warmth.is_near(packed))
        self._warmth = warmth if is_of_use else None
        self.snapshot = None if self._warmth is None else self._warmth.snapshot
        z = None if start is None else self._packed_start(packed, start)
        if self._warmth is not None:
            self.units = self._warmth.units
        elif start is None or z is None:
            self.units = Units.of_data(packed.numerals, self.vertices, self.variables)
            if is_wide:
                self.units = self.units.widened(packed.numerals, self.vertices)
        else:
            self.units = Units.of_start(packed.numerals, self.vertices, self.variables, z, start.mu)
        self.program = replace(packed, **self.units.apply(packed.numerals)._asdict())
        self.z = self._central_z() if z is None else z / self.units.rows

    @abstractmethod
    def _packed_start(self, packed: PackedProgram, start: Start) -> Reals: ...

    @abstractmethod
    def _unpacked_s(self, s: Reals) -> Reals: ...

    @abstractmethod
    def _unpacked_z(self, point: Point, unit: float) -> dict[str, Numbers]:
        """Times `unit`, as fields of `FormVectors`."""

    @property
    def _vertex_factors(self) -> Reals:
        return self.units.factors[self.vertices.first_of_blocks + self._originals]

    def _central_z(self) -> Reals:
        """The identity, but less where a loose bound makes s large."""
        program, vertices = self.program, self.vertices
        sizes = np.ones(vertices.count)
        np.maximum.at(sizes, vertices.of_diagonal, program.h[vertices.diagonal])
        z = np.zeros(len(program.h))
        z[vertices.diagonal] = 1 / sizes[vertices.of_diagonal]
        z[len(program.rows) :] = 0
        return z

    def warmth(self, snapshot: Snapshot | None) -> Warmth | None:
        """For the snapshot that a method has left."""
        if snapshot is None:
            return None
        if snapshot is self.snapshot:
            return self._warmth
        return Warmth(snapshot, self.program.rows, self.program.rotated, self.units, self.program.numerals)

    def _x_side(self, point: Point, tau: float, divisor: float) -> dict[str, Reals]:
        program, units, linear = self.program, self.units, self.program.cone.linear
        s = point.s.copy()
        s[:linear] = np.maximum(tau * program.h - point.x_image, 0)[:linear]
        return {
            "x": units.original_x(point.x / divisor),
            "s": self._unpacked_s(s * (units.primal / divisor) / units.rows),
        }

    def _z_side(self, point: Point, divisor: float) -> dict[str, Numbers]:
        unit, count = self.units.dual / divisor, len(self.program.rows)
        return {"y": point.z[count:] * self.units.rows[count:] * unit, **self._unpacked_z(point, unit)}

    def solution(self, point: Point) -> FormVectors:
        return FormVectors(**self._x_side(point, point.tau, point.tau), **self._z_side(point, point.tau))

    def ray_of_x(self, point: Point) -> FormVectors:
        """With c'x = -1."""
        gain = -float(self.program.c @ point.x) * self.units.primal * self.units.dual
        return FormVectors(**self._x_side(point, 0.0, gain))

    def ray_of_z(self, point: Point) -> FormVectors:
        """With h'z + b'y = -1."""
        gain = -float(self.program.h @ point.z) * self.units.primal * self.units.dual
        return FormVectors(**self._z_side(point, gain))


class ScaledCliques(Scaled):
    def __init__(self, decomposition: Decomposition, outset: Outset, resources: Resources, *, complete: bool) -> None:
        packed = PackedProgram.of(decomposition.form, complete=complete or outset.start is not None, rotate=True)
        has_cliques, self._resources = decomposition.second_order is None, resources
        variables = len(decomposition.data.c if has_cliques else packed.c)
        originals = decomposition.cliques.vertices[: None if has_cliques else 0]
        super().__init__(decomposition, packed, originals, variables, outset)

    def _packed_start(self, packed: PackedProgram, start: Start) -> Reals:
        return packed.packed(start.z, np.zeros(packed.equalities))

    def _unpacked_s(self, s: Reals) -> Reals:
        return self.program.unpacked(s)

    def _unpacked_z(self, point: Point, unit: float) -> dict[str, Numbers]:
        program, cone = self.program, self.program.cone
        z = program.unpacked(point.z * self.units.rows * unit)
        if point.scaling is not None and not program.is_complete:
            block, i, j = cone.block_entries()
            factors, base = self._vertex_factors, cone.vertex_starts[block]
            whole = Cones(program, self._resources.workers, self._resources.stopwatch).whole_z(point.scaling)
            whole /= np.sqrt(cone.multiplicities())
            z[cone.offsets[0] :] = whole[cone.offsets[0] :] * factors[base + i] * factors[base + j] * unit
        return {"z": z}


class ScaledPattern(Scaled):
    """`blocks` is the start's, in the scaled units."""

    def __init__(self, factored: Factored, outset: Outset) -> None:
        data, self.pattern = factored.data, factored.pattern
        packed = PackedProgram.on_pattern(data, self.pattern, factored.embedding.analyses)
        self._before = int(packed.block_starts[0])
        super().__init__(factored, packed, np.arange(self.pattern.n), len(data.c), outset)
        start, self.blocks = outset.start, None
        if start is not None and start.blocks is not None:
            rows = self.units.rows[self._before : len(packed.rows)]
            centre, slack = start.blocks
            self.blocks = FactorStart(centre / self._vertex_factors, slack * rows / self.units.primal)

    def change_c(self, c: Reals, warmth: Warmth) -> None:
        """For a further solve from this warmth, which has the same units."""
        self.program = self.program.with_c(c * self.units.columns / self.units.dual)
        self._warmth, self.snapshot = warmth, warmth.snapshot

    def _packed_start(self, packed: PackedProgram, start: Start) -> Reals:
        """Of the blocks, only the diagonal counts."""
        assert start.blocks is not None
        z = np.zeros(len(packed.h))
        z[: self._before] = turned(start.z, packed.rotated_heads)
        z[self._before :][: self.pattern.n] = np.abs(start.blocks.centre) ** 2
        return z

    def _unpacked_s(self, s: Reals) -> Reals:
        return turned(s[: len(self.program.rows)], self.program.rotated_heads)

    def _unpacked_z(self, point: Point, unit: float) -> dict[str, Numbers]:
        assert point.factor is not None
        z = turned(point.z[: self._before] * self.units.rows[: self._before] * unit, self.program.rotated_heads)
        return {"z": z, "factor": point.factor * (self._vertex_factors * np.sqrt(unit))[:, None]}
