"""What a reader returns."""

from dataclasses import dataclass

from csdrcore.conversion.program import ConeProgram


@dataclass(frozen=True, eq=False)
class StoredProgram:
    """The file's optimal value is `scale` * c'x + `offset`. If it `is_dual`, the file's own variables are z and y."""

    program: ConeProgram
    scale: float = 1.0
    offset: float = 0.0
    is_dual: bool = False
