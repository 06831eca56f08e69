"""The cone program that a caller hands in."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Indices, Numbers, Reals, starts_of
from csdrcore.common.validation import place_of, real_vector, require_finite, sparse_matrix
from csdrcore.conversion.cone import Cone
from csdrcore.errors import InputError


@dataclass(frozen=True, eq=False)
class Entries:
    """Compressed columns in which an entry of a block is also named by two vertices, first >= second.

    Both vertices are -1 in the rows before the blocks.
    """

    columns: Indices
    rows: Indices
    first: Indices
    second: Indices
    values: Numbers

    def where(self, kept: Flags) -> "Entries":
        if kept.all():
            return self
        return Entries(
            starts_of(kept)[self.columns], self.rows[kept], self.first[kept], self.second[kept], self.values[kept]
        )

    def matrix(self, height: int) -> sp.csc_array:
        return sp.csc_array((self.values, self.rows, self.columns), shape=(height, len(self.columns) - 1))

    def compact(self) -> tuple[Indices, sp.csc_array]:
        """The rows that have entries, and the matrix of these alone. SciPy's products take time for every row."""
        rows, places = np.unique(self.rows, return_inverse=True)
        return rows, sp.csc_array((self.values, places, self.columns), shape=(len(rows), len(self.columns) - 1))


def read_entries(value: Any, name: str, cone: Cone, *, vector: bool = False) -> Entries:
    """The checked entries of G or h, without the blocks' upper triangles."""
    matrix = sparse_matrix(value, name, vector=vector)
    if matrix.shape[0] != cone.size:
        raise InputError(f"{name} has {matrix.shape[0]} rows, but dims describes {cone.size}")
    if vector and matrix.shape[1] != 1:
        raise InputError(f"{name} must be a vector, but has shape {matrix.shape}")
    rows = matrix.indices.astype(np.int64)
    first, second = np.full((2, len(rows)), -1, np.int64)
    in_block = rows >= cone.offsets[0]
    block, row, column = cone.locate(rows[in_block])
    first[in_block], second[in_block] = row + cone.vertex_starts[block], column + cone.vertex_starts[block]
    lower = first >= second
    matrix.data[~lower] = 0
    require_finite(matrix, name)
    if matrix.dtype.kind == "c":
        # Products such as A^H A leave rounding error in the diagonal's imaginary part.
        misplaced = (first == second) & (np.abs(matrix.data.imag) > 1e-14 * np.abs(matrix.data.real))
        if misplaced.any():
            entry = int(np.argmax(misplaced))
            where = "on the diagonal of an 's' block" if first[entry] >= 0 else "outside the 's' blocks"
            raise InputError(f"{name} is complex {where}, at {place_of(matrix, entry)}")
        matrix.data.imag[first == second] = 0
    return Entries(matrix.indptr.astype(np.int64), rows, first, second, matrix.data).where(lower)


def read_equalities(A: Any, variables: int) -> sp.csc_array:
    if A is None:
        return sp.csc_array((0, variables))
    matrix = sparse_matrix(A, "A")
    require_finite(matrix, "A")
    if matrix.shape[1] != variables:
        raise InputError(f"A has {matrix.shape[1]} columns, but G has {variables}")
    if matrix.data.imag.any():
        raise InputError("A must be real")
    return sp.csc_array((matrix.data.real.copy(), matrix.indices, matrix.indptr), shape=matrix.shape)


@dataclass(frozen=True, eq=False)
class ProgramData:
    """What the package itself knows of a `ConeProgram`."""

    c: Reals
    G: Entries
    h: Entries
    A: sp.csc_array
    b: Reals
    cone: Cone

    @classmethod
    def read(cls, c: Any, G: Any, h: Any, dims: Any = None, A: Any = None, b: Any = None) -> "ProgramData":
        if dims is None:
            dims = {"l": sparse_matrix(h, "h", vector=True).shape[0]}
        cone = Cone.from_dims(dims)
        g_entries, h_entries = read_entries(G, "G", cone), read_entries(h, "h", cone, vector=True)
        variables = len(g_entries.columns) - 1
        equalities = read_equalities(A, variables)
        if b is None and equalities.shape[0]:
            raise InputError("b is missing, although A has rows")
        hermitian = np.zeros(len(cone.orders), bool)
        for entries in (g_entries, h_entries):
            hermitian[cone.locate(entries.rows[entries.values.imag != 0])[0]] = True
        return cls(
            c=real_vector(c, "c (one entry per column of G)", variables),
            G=g_entries,
            h=h_entries,
            A=equalities,
            b=real_vector([] if b is None else b, "b (one entry per row of A)", equalities.shape[0]),
            cone=replace(cone, hermitian=hermitian),
        )

    def differs_only_in_c(self, other: "ProgramData") -> bool:
        """Whether one was made from the other by replacing c. Equal values alone do not count."""
        return all(getattr(self, name) is getattr(other, name) for name in ("G", "h", "A", "b", "cone"))

    def public(self) -> "ConeProgram":
        program = ConeProgram.__new__(ConeProgram)
        program.__setstate__({"_data": self})
        return program


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ConeProgram:
    """minimize c'x subject to Gx + s = h, Ax = b and s in the cone `dims`, as in CVXOPT's conelp.

    The arguments may be NumPy, SciPy or CVXOPT objects, and are copied. An 's' block is stored column-major
    and only its lower triangle is read. A block in which G or h has a nonzero imaginary part is Hermitian.
    """

    c: Reals
    A: sp.csc_array
    b: Reals
    _data: ProgramData

    def __init__(self, c: Any, G: Any, h: Any, dims: Any = None, A: Any = None, b: Any = None) -> None:
        self.__setstate__({"_data": ProgramData.read(c, G, h, dims, A, b)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 1 held the data's fields itself.
        data = state.get("_data") or ProgramData(**{name.lstrip("_"): value for name, value in state.items()})
        self.__dict__.update(c=data.c, A=data.A, b=data.b, _data=data)

    @property
    def G(self) -> sp.csc_array:
        return self._data.G.matrix(self._data.cone.size).copy()

    @property
    def h(self) -> sp.csc_array:
        """A sparse column, since a block of order n has n * n rows."""
        return self._data.h.matrix(self._data.cone.size).copy()

    @property
    def dims(self) -> dict[str, Any]:
        return self._data.cone.dims()

    def __repr__(self) -> str:
        cone = self._data.cone
        return (
            f"ConeProgram({len(self.c)} variables, {len(self.b)} equalities, {cone.linear} linear rows, "
            f"{len(cone.second_order)} second-order cones, {len(cone.orders)} blocks "
            f"({cone.hermitian.sum()} Hermitian) of order up to {cone.orders.max(initial=0)})"
        )


def data_of(program: ConeProgram) -> ProgramData:
    if not isinstance(program, ConeProgram):
        raise InputError(f"program must be a ConeProgram, not {type(program).__name__}")
    return program._data  # noqa: SLF001
