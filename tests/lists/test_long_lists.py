"""A table that is read by columns gives what it gives row by row, errors included."""

import random

import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.files import csv_reading
from kuramoto_plugin.lists.outages import OutageColumns, read_outages

LABELS = ["", "a", "A", "b c", " b  c", "é", "É", '"x,y"', "'=1", "7", "#5"]
CELLS = {
    "branch": ["", "1", "2", " 9 ", "03", "4.0"],
    "branches": ["", "", "5", "6 7", "8  1"],
    "generator": ["", "", "2"],
    "generators": ["", "1 3"],
    "buses": ["", "", "", "4 9"],
    "from,to": [",", ",", ",", "1,4", "5,4"],
    "note": ["", "x"],
    "scenario": ["", "summer", "winter"],
    "format version": ["1"],
}
FAULTS = ["10", "0", "x", "-1", "1 2", "99999999999999999999"]
KINDS = [
    ["branch"],
    ["label", "branch", "note"],
    ["branches", "label", "generator", "branch"],
    ["label", "from,to", "generators", "buses"],
    ["label", "scenario", "branches", "generators", "buses", "format version"],
]


def text_of(columns, seed):
    """Every row names something. Of each three seeds, one gives a fault and one empty lines."""
    draw = random.Random(seed)
    cells = CELLS | {"label": LABELS[: 4 if seed % 2 else None]}
    rows = [{name: draw.choice(cells[name]) for name in columns} for _ in range(60)]
    named = [name for name in columns if name.startswith(("branch", "gen", "bus"))]
    rows = [row for row in rows if any(row[name] for name in named)]
    if seed % 3 == 1:
        rows[-5][named[0]] = draw.choice(FAULTS)
    lines = [",".join(row.values()) for row in rows]
    if seed % 3 == 2:
        lines[3:3] = ["", "# a comment", ",,", "# another,,"]
    return "\n".join(["a title", ",".join(columns), *lines]) + "\n" * (seed % 4)


@pytest.mark.filterwarnings("ignore:.*these columns are ignored")
@pytest.mark.parametrize("columns", KINDS, ids=" ".join)
def test_by_columns_as_by_rows(write, monkeypatch, columns):
    case = kp.load_case("case9")

    def read(path, threshold):
        monkeypatch.setattr(csv_reading, "_LINES_WORTH_ARROW", threshold)
        try:
            entries = read_outages(path, case)
        except kp.InputError as error:
            return str(error)
        assert isinstance(entries, OutageColumns) == (threshold == 0)
        return list(entries)

    for seed in range(24):
        path = write("list.csv", text_of(columns, seed))
        assert read(path, 0) == read(path, 10**6)


def test_a_row_of_totals(write):
    path = write("list.csv", "label,branch\n" + "a,1\n" * 6000 + "TOTAL,2\n")
    with pytest.raises(kp.InputError, match="line 6002: this looks like a row of totals"):
        read_outages(path, kp.load_case("case9"))
