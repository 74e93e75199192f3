"""Workbooks are read back with openpyxl, which shares no code with the writer."""

import math

import openpyxl
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.files import workbook_writing
from kuramoto_plugin.files.workbook_writing import write_workbook

TEXTS = ["=1+1", "{=A1}", "007", "1 103", "2026-01-13", "http://a.invalid", "<r>a & b</r>", " é "]


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    with write_workbook(tmp_path / "a.xlsx") as book:
        texts, values = book.add_sheet("texts", ["=label"]), book.add_sheet("values", ["a"])
        for text in TEXTS:
            texts.append([text])
            values.append([1.5, 3, True, None, math.nan, -math.inf])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [(cell.value, cell.data_type, cell.hyperlink) for cell in book["texts"]["A"]]
    assert cells == [(text, "s", None) for text in ["=label", *TEXTS]]
    assert list(book["values"].values)[-1] == (1.5, 3, True, None, None, "-inf")


@pytest.mark.parametrize(
    ("rows", "message"), [([[1]] * 3, "at most 2 rows"), ([["x" * 40_000]], "32,767 characters")]
)
def test_what_excel_cannot_hold_leaves_the_old_file(write, monkeypatch, rows, message):
    def fill():
        with write_workbook(path) as book:
            sheet = book.add_sheet("a", ["a"])
            for row in rows:
                sheet.append(row)

    monkeypatch.setattr(workbook_writing, "SHEET_ROWS", 2)
    path = write("a.xlsx", "old")
    with pytest.raises(kp.InputError, match=message):
        fill()
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
