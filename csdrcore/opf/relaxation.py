"""What `relax` returns."""

from dataclasses import dataclass
from typing import Any

from csdrcore.conversion.program import ConeProgram


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The voltages' X is conelp's z. The relaxation's value is `offset` minus the program's optimal c'x."""

    program: ConeProgram
    offset: float

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 1 also stored the model, which nothing public could reach.
        self.__dict__.update(program=state["program"], offset=state["offset"])
