"""See csrc/solver/separator_basis.pyx."""

from csdrcore.arrays import Bytes, Indices, Reals

class Bases:
    def __init__(
        self,
        sides: Indices,
        side_starts: Indices,
        indices: Indices,
        first_columns: Indices,
        basis_offsets: Indices,
        bases: Reals,
        orders: Indices,
        hermitian: Bytes,
        factor_offsets: Indices,
        inverse: Reals,
    ) -> None: ...
    def update(self) -> None: ...
    def transform(self, x: Reals, back: bool) -> None: ...
