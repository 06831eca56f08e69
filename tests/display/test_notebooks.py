"""What results show of themselves."""

import base64
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import csdrcore as csdr
from csdrcore.cli.main import main


@pytest.fixture(scope="module")
def result():
    return csdr.opf.solve("pglib_opf_case5_pjm", gap=1e-3)


def test_a_real_kernel_shows_the_report_the_tables_and_the_figure():
    cells = ["import csdrcore as csdr\nresult = csdr.opf.solve('example')\nresult", "result.buses", "result.plot()"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=120, extra_arguments=["--HistoryManager.hist_file=:memory:"]).execute()
    report, table, figure = (cell.outputs[-1].data for cell in notebook.cells)
    assert "Globally optimal" in report["text/html"]
    assert f"<td>{csdr.opf.solve('example').buses.va[-1]:.3f}"[:-1] in table["text/html"]
    assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")


def test_the_report_is_the_command_lines(result, capsys):
    main(["solve", "pglib_opf_case5_pjm", "--gap", "1e-3"])
    assert capsys.readouterr().out.split("  solver")[0] == result.report().split("  solver")[0]


def test_a_users_text_stays_text(result):
    named = replace(result, case=replace(result.case, name="<script>$\\frac{$"), warnings=("<img src=x>",))
    assert "<script" not in named._repr_html_()
    assert "&lt;img" in named._repr_html_()
    assert named.plot()._repr_png_()


def test_pandas_takes_each_table(result):
    for table in (result.buses, result.generators, result.branches):
        frame = pd.DataFrame(table)
        assert all(np.array_equal(frame[name], getattr(table, name)) for name in frame)
        assert (len(frame), frame.in_service.dtype) == (len(table), bool)
    assert pd.DataFrame(result.dclines).empty


def test_a_long_table_shows_its_ends():
    lines = repr(csdr.opf.solve("case118").buses).splitlines()
    assert [line.split()[0] for line in lines[2:]] == [*"01234", "...", *map(str, range(113, 118))]


def test_the_figure_holds_the_results_own_values(result):
    voltages, loading, prices, *others = result.plot().axes
    assert voltages.lines[0].get_ydata() == pytest.approx(result.buses.vm)
    assert prices.lines[0].get_ydata() == pytest.approx(result.buses.price_p)
    assert loading.lines[1].get_ydata()[0] == pytest.approx(100, abs=1e-3)
    assert loading.get_xticklabels()[0].get_text() == "4-5"
    assert len(others) == 3


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (lambda: csdr.opf.solve_periods("example", [1, 0.9]), "period 2"),
        (lambda: csdr.opf.solve_periods("example", [10]), "Infeasible"),
        (lambda: csdr.opf.solve("case14", objective="losses"), "loses"),
        (lambda: csdr.solve(csdr.ConeProgram([1], [[-1]], [-2])), "Optimal."),
        (lambda: csdr.qcqp.solve(-np.ones((2, 2)), equalities=[(np.eye(2), 1.0)]), "violation"),
    ],
)
def test_every_kind_of_result_has_a_report_and_a_figure(solve, words):
    solved = solve()
    assert words in solved.report()
    assert solved.plot()._repr_png_()
