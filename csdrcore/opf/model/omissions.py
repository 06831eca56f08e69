"""Says what in a case is not modelled, and what that means for the bound."""

from typing import Any

import numpy as np

from csdrcore.opf import columns as col
from csdrcore.opf.case import Case
from csdrcore.opf.model.network import Network

_STILL_VALID = "the bound stays valid but may be weaker"
_EXTRA_CONSTRAINTS = ("A", "if", "user_constraints")
_EXTRA_MODELS = (
    "N", "H", "Cw", "reserves", "softlims", "userfcn", "storage", "switch", "ne_branch", "busdc", "convdc", "branchdc",
    "bus3p", "svc", "tcsc", "ssc", "vsc", "bus_dc", "branch_dc", "source_dc",
    "branch_g", "branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym",
)  # fmt: skip


def _has_content(value: Any) -> bool:
    return (
        value is not None
        and 0 not in getattr(value, "shape", ())
        and not (isinstance(value, list | dict) and not value)
    )


def omissions(case: Case, network: Network) -> tuple[str, ...]:
    notes = []
    for name in (name for name, value in case.extras.items() if _has_content(value)):
        if name in _EXTRA_CONSTRAINTS:
            notes.append(
                f"the constraints in {name!r} are not modelled: {_STILL_VALID}, and the reported point may break them"
            )
        elif name in _EXTRA_MODELS:
            notes.append(
                f"the table {name!r} is not modelled: the results are for the network without it, "
                "and the bound need not hold with it"
            )
    wide = ~network.convex_angles & ((network.angle_min > -np.pi) | (network.angle_max < np.pi))
    if wide.any():
        notes.append(
            f"the angle limits of {wide.sum()} branch(es), first in row {network.branch_rows[wide][0] + 1}, "
            f"span more than 180 degrees and are left out of the relaxation: {_STILL_VALID}"
        )
    references = np.bincount(network.island, case.bus[network.bus_rows, col.BUS_TYPE] == col.REF)
    if references.max() > 1:
        notes.append(f"an island has several reference buses, and only the first has its angle fixed: {_STILL_VALID}")
    return tuple(notes)
