"""See csrc/solver/separator_basis.pyx."""

from typing import Any

from csdrcore.arrays import Reals

class Bases:
    def __init__(self, separators: Any, blocks: Any) -> None: ...
    def update(self) -> None: ...
    def transform(self, x: Reals, back: bool) -> None: ...
