"""The memory and work that a solve can be expected to take, found without allocating its factor."""

from typing import NamedTuple

import numpy as np

from csdrcore.common.workers import Workers
from csdrcore.conversion.convert import ConversionOptions
from csdrcore.conversion.decomposition import Decomposition
from csdrcore.conversion.factored import Factored
from csdrcore.errors import MemoryLimitError
from csdrcore.solver.application import Application
from csdrcore.solver.choice import low_rank_plan
from csdrcore.solver.kkt.cones import iteration_flops
from csdrcore.solver.kkt.elements import Elements
from csdrcore.solver.kkt.factorization import Multifrontal
from csdrcore.solver.kkt.packed import PackedProgram
from csdrcore.solver.kkt.reduced import structure_of
from csdrcore.solver.kkt.room import Room
from csdrcore.solver.kkt.screening import Screen
from csdrcore.solver.kkt.structure import Structure
from csdrcore.solver.low_rank.system import Outline
from csdrcore.solver.run import Request, first_rank, room_for
from csdrcore.solver.scaled import Outset, ScaledPattern
from csdrcore.solver.settings import Settings


class Effort(NamedTuple):
    """The amounts are None if even the analysis would not fit in memory."""

    solver: str
    bytes: float | None = None
    flops: float | None = None  # of one iteration


def _with_factor(solver: str, structure: Structure, room: Room, other_flops: float) -> Effort:
    for_factor = structure.panel_bytes + Multifrontal(structure, Workers(None)).bytes_needed
    return Effort(solver, room.with_factor(for_factor), structure.work.flops + other_flops)


def _of_converted(application: Application, decomposition: Decomposition) -> Effort:
    room, start = room_for(decomposition, None), application.start()
    form = decomposition.with_values(decomposition.data, gathered=True).form
    program = PackedProgram.of(form, complete=start is not None, rotate=True)
    if start is not None:
        program = Screen(program, np.zeros(0), ~start.optional).part
    return _with_factor("native", structure_of(program, Elements(program), room), room, iteration_flops(form.cone))


def low_rank_structure(application: Application, whole: Factored) -> tuple[Structure, Room]:
    room, rank = room_for(whole, None), first_rank(application)
    scaled = ScaledPattern(whole, Outset(application.start()))
    outline = Outline.of(Screen(scaled.program, scaled.z, scaled.held), whole.pattern, room)
    return outline.structure(outline.best_places(rank), rank), room


def expected_effort(application: Application, conversion: ConversionOptions, decomposition: Decomposition) -> Effort:
    """Of the method that would run by default, while the optional cones wait. `decomposition` has these options."""
    plan = low_rank_plan(application, Request(conversion, Settings(), 0.0))
    application.represent(decomposition if plan is None else plan.factored)
    try:
        if plan is None:
            return _of_converted(application, decomposition)
        return _with_factor("low-rank", *low_rank_structure(application, plan.factored), 0.0)
    except MemoryLimitError:
        return Effort("native" if plan is None else "low-rank")
