from dataclasses import replace

import csdrcore as csdr
from csdrcore.opf import columns as col
from csdrcore.opf.point import check
from csdrcore.opf.tables import OperatingPoint


def test_the_ac_check_notices_each_kind_of_violation(example):
    result = csdr.opf.solve(example)
    point = OperatingPoint(**{name: getattr(result, name) for name in OperatingPoint.__dataclass_fields__})

    def violation(case):
        return check.violation(case, [point], [case.bus[:, col.PD] + 1j * case.bus[:, col.QD]], None)

    assert violation(example) < 1e-8
    for table, column, value in [
        ("bus", col.PD, 1), ("bus", col.QD, 1), ("bus", col.BS, 1), ("bus", col.VMAX, 1), ("bus", col.VMIN, 1.06),
        ("gen", col.PMAX, 50), ("gen", col.QMIN, 100), ("branch", col.RATE_A, 129), ("branch", col.ANGMAX, 1),
        ("branch", col.SHIFT, 0.1), ("branch", col.TAP, 1.01),
    ]:  # fmt: skip
        case = replace(example)
        getattr(case, table)[0 if table != "bus" else 1, column] = value
        assert violation(case) > 1e-3, (table, column)
