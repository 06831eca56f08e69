"""See csrc/solver/schur.pyx."""

from typing import Any

from csdrcore.arrays import Bytes, Indices, Numbers, Reals

class Panels:
    def __init__(
        self,
        supernode_of: Indices,
        row_starts: Indices,
        rows: Indices,
        offsets: Indices,
        values: Reals,
        slot_starts: Indices,
        slot_columns: Indices,
        first: int,
        last: int,
    ) -> None: ...

class Blocks:
    def __init__(
        self, panels: Panels, first_cone: int, blocks: Any, terms: Any, numbering: Any, separators: Any
    ) -> None: ...
    def add(self) -> None: ...

def add_second_order(
    panels: Panels,
    first_cone: int,
    term_starts: Indices,
    term_rows: Indices,
    term_values: Reals,
    heads: Indices,
    beta: Reals,
    w: Reals,
) -> None: ...
def number_entries(
    slot_starts: Indices,
    term_starts: Indices,
    term_i: Indices,
    term_j: Indices,
    extended_orders: Indices,
    hermitian: Bytes,
) -> tuple[Numbers, ...]: ...
