"""The checker's word on a point or a ray."""

import math
from enum import Enum
from typing import NamedTuple

from csdrcore.conversion.vectors import Vectors


class Side(Enum):
    X = "x"
    Z = "z"


class Ruling(NamedTuple):
    """`flaw` names the test that was met worst."""

    status: str
    accuracy: float
    flaw: str
    vectors: Vectors

    @property
    def is_confirmed(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded")


def worst(errors: dict[str, float]) -> tuple[float, str]:
    return max((math.inf if math.isnan(error) else float(error), flaw) for flaw, error in errors.items())
