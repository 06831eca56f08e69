"""Makes sure that a result is for a net as it is now."""

from dataclasses import replace

import numpy as np

from csdrcore.common.arrays import Indices, Reals
from csdrcore.errors import InputError
from csdrcore.opf import columns as col
from csdrcore.opf.case import BRANCH_EXTRAS, END_RATINGS, Case, branch_extra, bus_rows

# The columns that state the problem, unlike starting values and results.
_DATA = {
    "bus": [*range(col.BS + 1), col.VA, col.BASE_KV, col.VMAX, col.VMIN],
    "gen": [col.GEN_BUS, col.QMAX, col.QMIN, *range(col.GEN_STATUS, col.QC2MAX + 1)],
    "branch": list(range(col.ANGMAX + 1)),
    "dcline": [col.F_BUS, col.T_BUS, col.DC_STATUS, *range(col.DC_PMIN, col.DC_LOSS1 + 1)],
}
_CHANGED_BY_PRESET = {"gen": (col.PMIN, col.PMAX, col.QMIN, col.QMAX), "branch": (col.BR_R,)}
_ROUNDING = (1e-9, 1e-12)  # relative and absolute, that a JSON file may leave


def _refusal(reason: str) -> InputError:
    return InputError(f"the result is not for this net, or the net has changed since: {reason}")


def _data(case: Case, has_preset: bool) -> dict[str, Reals]:
    tables = {}
    for name, columns in _DATA.items():
        skipped = _CHANGED_BY_PRESET.get(name, ()) if has_preset else ()
        tables[name] = getattr(case, name)[:, [column for column in columns if column not in skipped]]
    tables["bus"][case.bus[:, col.BUS_TYPE] != col.REF, _DATA["bus"].index(col.VA)] = 0  # any other is a result
    extras = [branch_extra(case, name) for name in BRANCH_EXTRAS + END_RATINGS]
    tables["branch"] = np.column_stack([tables["branch"], *extras])
    for name in ("gencost", "dclinecost"):
        tables[name] = np.zeros((0, 0)) if (costs := getattr(case, name)) is None else costs
    return tables


def matching_rows(solved: Case, fresh: Case, has_preset: bool) -> Indices:
    """For each bus of the net's `fresh` case, its row in the case that was solved.

    Which of several joined buses gives them their row is up to pandapower, so a stored result's may differ.
    """
    then, now = (case.origin.elements | {"bus": set(case.bus[:, col.BUS_I])} for case in (solved, fresh))
    if then != now:
        raise _refusal("their elements in service differ")
    rows = bus_rows(solved, fresh.bus[:, col.BUS_I])
    before = _data(replace(solved, bus=solved.bus[rows]), has_preset)
    for name, table in _data(fresh, has_preset).items():
        if table.shape != before[name].shape:
            raise _refusal("their costs differ")
        if (differs := ~np.isclose(table, before[name], *_ROUNDING, equal_nan=True).all(axis=1)).any():
            what = "cost of" if name.endswith("cost") else "data at"
            raise _refusal(f"the {what} {fresh.origin.element(name, int(np.argmax(differs)))} differs")
    return rows
