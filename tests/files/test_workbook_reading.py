"""Workbooks that openpyxl and XlsxWriter wrote."""

import datetime

import numpy as np
import openpyxl
import pytest
import xlsxwriter

import kuramoto_plugin as kp
from kuramoto_plugin.lists.networks import read_network
from kuramoto_plugin.lists.outages import read_outages
from kuramoto_plugin.lists.scenarios import read_scenarios
from tests.files.workbooks import workbook_bytes


def test_the_sheet_and_its_header_are_found(write, plain):
    rows = [[], [None, "Outages, 2026"], [None, "Label", "From", "To"], [None, 7, 10, "30"]]
    path = write("o.xlsx", workbook_bytes(Cover=[["Draft"]], List=rows, Old=[["branch"], [1]]))
    with pytest.warns(kp.CaseWarning, match="sheet 'List', row 3: these sheets are ignored: 'Old'"):
        (entry,) = read_outages(path, plain)
    assert (entry.label, entry.branches) == ("7", (1,))


def test_a_network_in_one_workbook(write):
    edges, nodes = (
        [["from", "to", "weight"], [1, "b", 1.125]],
        [["node", "omega"], [1, 1], ["b", -1]],
    )
    path = write("n.xlsx", workbook_bytes(edges=edges, nodes=nodes))
    network = read_network(path, path)
    assert (network.names, network.weights.tolist()) == (("1", "b"), [1.125])


def test_times_and_percentages_mean_what_they_show(tmp_path, plain):
    with xlsxwriter.Workbook(tmp_path / "s.xlsx") as book:
        book.add_worksheet("hidden").write_column("A1", ["load scale", 5])
        sheet = book.add_worksheet()
        sheet.activate()
        book.worksheets()[0].hide()
        sheet.write_row("A1", ["Date", "Time", "load 30 (%)", "load 40 (%)", "load scale"])
        cells = {"yyyy-mm-dd": 46035, "hh:mm": 1 / 3 - 1e-9, "0.0%": 1.5, '0"%"': 150}
        for column, (code, value) in enumerate(cells.items()):
            sheet.write(1, column, value, book.add_format({"num_format": code}))
        sheet.write_formula("E2", "=C2", book.add_format({"num_format": 9}), 1.5)
    table = read_scenarios(tmp_path / "s.xlsx", plain)
    assert table.labels == ("2026-01-13 08:00",)
    np.testing.assert_allclose(table.injections(0, 1)[0], -0.5 * plain["bus"][:, 2])


def test_dates_with_times(write, plain):
    rows = [["time", "load scale"], [datetime.datetime(2026, 1, 13, 0, 59, 59, 998000), 1]]
    path = write("s.xlsx", workbook_bytes(s=rows))
    assert read_scenarios(path, plain).labels == ("2026-01-13 01:00",)


@pytest.mark.parametrize(("cell", "shown"), [("#N/A", "#ERROR"), ("=1+1", "#UNCOMPUTED")])
def test_a_cell_without_a_value_is_not_an_empty_row(write, plain, cell, shown):
    path = write("o.xlsx", workbook_bytes(s=[["branch"], [1], [cell]]))
    with pytest.raises(kp.InputError, match=f"sheet 's', row 3: branch '{shown}' is not a whole"):
        read_outages(path, plain)


def test_a_stray_cell_cannot_take_all_memory(tmp_path, plain):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "branch", 1
    book.save(tmp_path / "o.xlsx")
    with pytest.raises(kp.InputError, match="span more than its limit"):
        read_outages(tmp_path / "o.xlsx", plain)


def test_nor_can_one_text_in_many_cells(tmp_path, plain):
    with xlsxwriter.Workbook(tmp_path / "o.xlsx") as book:
        book.add_worksheet().write_row("A1", ["x" * 32_000] * 9_000)
    with pytest.raises(kp.InputError, match="texts are larger than the limit"):
        read_outages(tmp_path / "o.xlsx", plain)


@pytest.mark.parametrize(
    ("name", "message"), [("o.xlsx", "not a plain zip archive"), ("o.xls", r"save it as \.xlsx")]
)
def test_other_files_are_refused(write, plain, name, message):
    with pytest.raises(kp.InputError, match=message):
        read_outages(write(name, "branch\n1"), plain)
