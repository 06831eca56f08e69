"""A case with the options that define the problem to be bounded."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csdrcore.common.arrays import Numbers, Reals
from csdrcore.common.shelf import Shelf
from csdrcore.errors import CsdrWarning
from csdrcore.opf.case import Case, located
from csdrcore.opf.model.equations import Model, fingerprint
from csdrcore.opf.model.omissions import omissions, remarks
from csdrcore.opf.model.periods import loads_of, ramps_of
from csdrcore.opf.model.presets import apply_preset


@dataclass(frozen=True, eq=False)
class Problem:
    """`loads` is in MVA for each period and row of the bus table, and `ramps` in MW for each row of gen."""

    model: Model
    preset: str | None
    loads: Numbers
    ramps: Reals | None
    warnings: tuple[str, ...]
    is_whole: bool  # whether nothing was left out that could change the answer

    @classmethod
    def of(
        cls,
        source: Case,
        preset: str | None,
        objective: str,
        loads: Any = (1.0,),
        ramp: Any = None,
        rating: str | None = None,
        shelf: Shelf | None = None,
    ) -> "Problem":
        """A `shelf` is for one period, and keeps the model for the next case that differs only in its loads."""
        case = apply_preset(source, preset, rating)
        demand, on_loads = loads_of(case, loads)
        ramps, on_ramps = ramps_of(case, ramp)
        with located(case.origin, rows_only=True):
            model = (
                Model.of(case, objective, demand, ramps) if shelf is None else _shelved(case, objective, demand, shelf)
            )
        left_out = omissions(model, is_per_bus=np.ndim(loads) == 2)
        notes = left_out + remarks(model) + on_loads + (on_ramps if model.periods > 1 else ())
        warn(case, notes)
        return cls(model, preset, demand, ramps, notes, not left_out)


class _Shelved(NamedTuple):
    key: tuple[object, ...]
    model: Model


def _shelved(case: Case, objective: str, loads: Numbers, shelf: Shelf) -> Model:
    key, earlier = (objective, fingerprint(case)), shelf.take(_Shelved)
    if earlier is not None and key == earlier.key:
        model = earlier.model.with_loads(case, loads)
    else:
        model = Model.of(case, objective, loads, None)
    shelf.put(_Shelved(key, model))
    return model


def warn(case: Case, notes: tuple[str, ...]) -> None:
    for note in notes:
        warnings.warn(f"{case.name}: {note}", CsdrWarning, stacklevel=4)
