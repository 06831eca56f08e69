"""One case's row of each of the paper's tables."""

from typing import Any

import numpy as np

import csdrcore as csdr
from benchmarks.job import Record
from csdrcore.opf import columns as col
from csdrcore.opf.bound.flow_limits import fixed_limits
from csdrcore.opf.bound.relaxation import RATINGS
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point.local import local_products

MERGE = (16, 16)
# Columns are named by the half-bandwidth. The paper heads them with one more.
SETTINGS: dict[str, dict[str, Any]] = {
    "full": {"merge": "none"},
    "merged": {"merge": MERGE},
    **{f"band {rho}": {"merge": MERGE, "coupling": "band", "rho": rho} for rho in (0, 1, 2)},
    "sparse": {"merge": MERGE, "coupling": "sparse"},
    "arrow 2": {"merge": MERGE, "coupling": "arrow", "rho": 2},
    "band+sparse 2": {"merge": MERGE, "coupling": "band+sparse", "rho": 2},
    "soc": {"relaxation": "soc"},
    "cliques": {"relaxation": "cliques"},
    "cliques 8": {"relaxation": "cliques", "max_clique": 8},
}


def _with_active_limits(name: str) -> csdr.opf.Case:
    """What flow_limits="active" would keep, found once for all the settings."""
    model = Problem.of(csdr.opf.read_case(name), "paper", "cost").model
    inactive = model.network.branch_rows[~fixed_limits(model, "active", local_products)[RATINGS]]
    model.case.branch[inactive, col.RATE_A] = 0
    return model.case


def measure(name: str, order: Any, threads: int) -> Record:
    case = _with_active_limits(name)
    record = _counts(case, order)
    for label, options in SETTINGS.items():
        result = csdr.opf.solve(case, ordering=order, threads=threads, **options)
        record[label] = {key: getattr(result, key) for key in ("status", "objective", "eigenvalue_ratio", "seconds")}
    return record


def _counts(case: csdr.opf.Case, order: Any) -> Record:
    program = csdr.opf.relax(case).program
    live = case.gen[:, col.GEN_STATUS] > 0
    fixed = live & (case.gen[:, col.PMIN] == case.gen[:, col.PMAX])
    quadratic = int((live & ~fixed & (case.gencost[:, col.NCOST] == 3) & (case.gencost[:, col.COST] > 0)).sum())
    r = len(program.c)
    converted = {label: csdr.convert(program, ordering=order, **options) for label, options in SETTINGS.items()}
    extra = {label: one.consistency_constraints for label, one in converted.items()}
    separators = converted["full"].tree.separators.sizes
    extra["embedded first"] = int(np.sum(separators * (2 * separators + 1)))
    dimensions = {
        "buses": len(case.bus),
        "fixed": int(fixed.sum()),
        "linear": int(live.sum() - fixed.sum() - quadratic),
        "quadratic": quadratic,
        "branches": int(np.count_nonzero(case.branch[:, col.BR_STATUS])),
        "active limits": (len(program.dims["q"]) - quadratic) // 2,
    }
    ratios = {label: (r + s) / r for label, s in extra.items()}
    # What the generators cost at PMIN, which the paper's normalized objectives appear to leave out.
    coefficients = case.gencost[live, col.COST : col.COST + 3]
    constant = float(np.sum(coefficients * case.gen[live, col.PMIN, None] ** [2, 1, 0]))
    return {"dimensions": dimensions, "r": r, "ratios": ratios, "constant": constant}
