"""What messages call the rows of a case, and their limits."""

from csdrcore.opf import columns as col
from csdrcore.opf.case import Case

_NOUNS = {"gen": "generator", "branch": "branch", "dcline": "DC line"}
# Each with its unit and its column.
LIMITS = {
    "vmin": ("lowest voltage", "p.u.", col.VMIN), "vmax": ("highest voltage", "p.u.", col.VMAX),
    "angle_min": ("lower angle limit", "degrees", col.ANGMIN),
    "angle_max": ("upper angle limit", "degrees", col.ANGMAX),
    "pmin": ("least real power", "MW", col.PMIN), "pmax": ("most real power", "MW", col.PMAX),
    "qmin": ("least reactive power", "MVAr", col.QMIN), "qmax": ("most reactive power", "MVAr", col.QMAX),
    "dc_pmin": ("least flow", "MW", col.DC_PMIN), "dc_pmax": ("most flow", "MW", col.DC_PMAX),
    "dc_qfmin": ("least reactive power at the from end", "MVAr", col.DC_QMINF),
    "dc_qfmax": ("most reactive power at the from end", "MVAr", col.DC_QMAXF),
    "dc_qtmin": ("least reactive power at the to end", "MVAr", col.DC_QMINT),
    "dc_qtmax": ("most reactive power at the to end", "MVAr", col.DC_QMAXT),
}  # fmt: skip


def owner_of(case: Case, table: str, row: int) -> str:
    first, second = getattr(case, table)[row, :2]
    if table == "bus":
        return f"bus {first:.0f}"
    name = case.origin.element(table, row) or f"{_NOUNS[table]} {row + 1}"
    return f"{name} at bus {first:.0f}" if table == "gen" else f"{name} from bus {first:.0f} to {second:.0f}"
