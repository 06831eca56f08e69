"""Shadow prices, voltage products and conflicts."""

import json
from dataclasses import replace

import numpy as np
import pytest

import csdrcore as csdr
from csdrcore.cli.main import main
from csdrcore.opf import columns as col

pytestmark = pytest.mark.filterwarnings("ignore:.*toggle_dcline")
LIMITS = {  # the table, the column, and the way in which it gives way
    "vmin": ("bus", col.VMIN, -1e-4), "vmax": ("bus", col.VMAX, 1e-4), "flow": ("branch", col.RATE_A, 0.02),
    "angle_min": ("branch", col.ANGMIN, -0.002), "angle_max": ("branch", col.ANGMAX, 0.002),
    "pmin": ("gen", col.PMIN, -0.02), "pmax": ("gen", col.PMAX, 0.02),
    "qmin": ("gen", col.QMIN, -0.02), "qmax": ("gen", col.QMAX, 0.02),
    "dc_pmin": ("dcline", col.DC_PMIN, -0.02), "dc_pmax": ("dcline", col.DC_PMAX, 0.02),
}  # fmt: skip


def with_dc_lines():
    lines = [[*ends, 1, 0, 0, 0, 0, 1, 1, 2, 6, 0, 0, 0, 0, 0.1, 0.01] for ends in ((1, 5), (5, 1))]
    return replace(csdr.opf.read_case("example"), dcline=lines)


def cases():
    narrow = csdr.opf.read_case("example")
    narrow.bus[6, col.VMIN], narrow.gen[1, col.QMIN], narrow.gen[2, col.PMAX] = 1.02, 50, 60
    yield from (narrow, csdr.opf.read_case("pglib_opf_case57_ieee__api"))
    yield from (replace(with_dc_lines(), rating=rating) for rating in ("apparent", "current", "real"))
    yield from (csdr.opf.read_case(f"pglib_opf_case{name}") for name in ("3_lmbd__sad", "5_pjm__sad", "30_as"))


def test_shadow_prices_are_the_slopes_of_the_optimum():
    seen = set()
    for case in cases():
        result = csdr.opf.solve(case, tolerance=1e-9)
        assert result.shadow_prices.keys() == result.binding.keys()
        for kind, (table, column, step) in LIMITS.items():
            prices = result.shadow_prices[kind]
            assert len(prices) == len(getattr(case, table))
            if table == "gen":  # a fixed power cannot be tightened
                prices = prices * (case.gen[:, col.PMIN] < case.gen[:, col.PMAX])
            if prices.max(initial=0) < 0.05:
                continue
            tighter, looser = replace(case), replace(case)
            getattr(tighter, table)[prices.argmax(), column] -= step
            getattr(looser, table)[prices.argmax(), column] += step
            saving = np.subtract(*(csdr.opf.solve(one, tolerance=1e-9).objective for one in (tighter, looser)))
            assert prices.max() == pytest.approx(saving / (2 * abs(step)), rel=0.02), (case, kind)
            seen.add(kind)
    assert seen == set(LIMITS)


def test_an_idle_limit_has_no_price(example):
    result = csdr.opf.solve(example)
    assert all(
        set(np.flatnonzero(prices)) <= set(result.binding[kind]) for kind, prices in result.shadow_prices.items()
    )


@pytest.mark.parametrize("options", [{}, {"relaxation": "cliques"}, {"solver": "conelp", "merge": "none"}])
def test_voltage_products_follow_the_rows_of_the_case(options):
    case = csdr.opf.read_case("case33bw")
    case = replace(case, bus=np.vstack([[99, 4, *case.bus[0, 2:]], case.bus[::-1]]))
    for point in csdr.opf.solve_periods(case, [1, 0.5], **options).periods:
        v, X = point.buses.vm * np.exp(1j * np.deg2rad(point.buses.va)), point.voltage_products.tocoo()
        assert X.shape == (34, 34)
        assert X.nnz >= 33 + 2 * 32
        assert X.data == pytest.approx(v[X.row] * v[X.col].conj(), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "row", "share"), [("case9", 6, 0.9), ("case30", 23, 0.01), ("pglib_opf_case118_ieee", 43, 0.6)]
)
@pytest.mark.parametrize("kind", ["load", "flow", "vmin", "pmax"])
def test_the_conflict_names_the_planted_cause(name, row, share, kind):
    case = csdr.opf.read_case(name)
    lines = np.flatnonzero((case.branch[:, :2] == case.bus[row, 0]).any(axis=1))
    if kind == "load":
        case.branch[lines, col.BR_STATUS] = 0
    elif kind == "flow":
        case.branch[lines, col.RATE_A] = share * case.bus[row, col.PD] / len(lines)
    elif kind == "vmin":
        case.bus[row, [col.VMIN, col.VMAX]] = 1.25, 1.3
    else:
        case.gen[:, col.PMAX] *= 0.9 * case.bus[:, col.PD].sum() / case.gen[:, col.PMAX].sum()
    rows = {"flow": lines, "pmax": range(len(case.gen))}.get(kind, [row])
    assert any(cause.kind == kind and cause.row in rows for cause in csdr.opf.solve(case).conflict[:3])


def test_the_conflict_names_a_ramp(example):
    assert csdr.opf.solve(example).conflict == ()
    assert "ramp" in [cause.kind for cause in csdr.opf.solve_periods(example, [0.6, 1], ramp=0.01).conflict[:3]]


def test_the_report_says_why(example, tmp_path, capsys):
    example.branch[(example.branch[:, :2] == 4).any(axis=1), col.BR_STATUS] = 0
    csdr.opf.write_case(example, tmp_path / "cut.m")
    main(["solve", str(tmp_path / "cut.m")])
    assert "at bus 4, which is cut off" in " ".join(capsys.readouterr().out.split())
    main(["solve", str(tmp_path / "cut.m"), "--json"])
    assert json.loads(capsys.readouterr().out)["conflict"][0]["row"] == 3
