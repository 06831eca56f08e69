"""Says what in a case is not modelled, or not as MATPOWER would, and what that means for the result."""

from typing import Any

import numpy as np

from csdrcore.opf import columns as col
from csdrcore.opf.case import Case
from csdrcore.opf.model.equations import Model

_STILL_VALID = "the bound stays valid but may be weaker"
_EXTRA_CONSTRAINTS = ("A", "if", "user_constraints", "branch_currents")
_EXTRA_MODELS = (
    "N", "H", "Cw", "reserves", "softlims", "userfcn", "storage", "switch", "ne_branch", "busdc", "convdc", "branchdc",
    "bus3p", "svc", "tcsc", "ssc", "vsc", "bus_dc", "branch_dc", "source_dc", "vsc_bipolar", "line_dc",
)  # fmt: skip


def _has_content(value: Any) -> bool:
    return (
        value is not None
        and 0 not in getattr(value, "shape", ())
        and not (isinstance(value, list | dict) and not value)
    )


def _given(case: Case, names: tuple[str, ...]) -> list[str]:
    was_read = {"branch_currents"} if "c_rating_a" in case.extras else set()
    return [name for name in names if name not in was_read and _has_content(case.extras.get(name))]


def omissions(model: Model) -> tuple[str, ...]:
    """What neither the relaxation nor the check knows of, so that no result can be exact."""
    case, network = model.case, model.network
    unchecked = f"{_STILL_VALID}, and the reported point may not be feasible"
    notes = [f"the constraints in {name!r} are not modelled: {unchecked}" for name in _given(case, _EXTRA_CONSTRAINTS)]
    notes += [
        f"the table {name!r} is not modelled: the results are for the network without it, "
        "and the bound need not hold with it"
        for name in _given(case, _EXTRA_MODELS)
    ]
    if np.bincount(network.island, case.bus[network.bus_rows, col.BUS_TYPE] == col.REF).max() > 1:
        notes.append(f"an island has several reference buses, and only the first has its angle fixed: {unchecked}")
    return (*notes, *case.origin.left_out)


def remarks(model: Model) -> tuple[str, ...]:
    """What a user should know, though the result is right for the case as it was read."""
    case, network, notes = model.case, model.network, list(model.case.origin.notes)
    wide = network.branch_rows[~network.convex_angles & ((network.angle_min > -np.pi) | (network.angle_max < np.pi))]
    if len(wide):
        notes.append(
            f"the angle limits of {len(wide)} branch(es), first in row {wide[0] + 1}, span more than 180 degrees and "
            f"are left out of the relaxation: {_STILL_VALID}. To tighten it, set ANGMIN and ANGMAX at most 180 "
            "degrees apart, as with -89 or 89 in place of a missing one"
        )
    if len(odd := network.branch_rows[case.branch[network.branch_rows, col.BR_STATUS] != 1]):
        notes.append(
            f"the status of {len(odd)} branch(es), first in row {odd[0] + 1}, is neither 0 nor 1: they count as in "
            "service, whereas MATPOWER multiplies their admittance by the status"
        )
    if len(model.dispatch.dcline_rows) and not case.origin.elements:
        notes.append("the DC lines are in service, whereas MATPOWER ignores them until toggle_dcline(mpc, 'on')")
    if dented := model.dispatch.costs.dented:
        (table, row), place = dented[0], case.origin.place(*dented[0])
        notes.append(
            f"the slopes of {len(dented)} piecewise-linear cost(s) fall a little, first in {table} row {row + 1}"
            f"{f' ({place})' if place else ''}: as in MATPOWER, the highest of the segments' lines counts"
        )
    return tuple(notes)
