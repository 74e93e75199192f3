"""Networks and outage lists, as spreadsheets and people write them."""

import re
import unicodedata

import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.lists.networks import read_network
from kuramoto_plugin.lists.outages import read_outages
from tests.samples import EDGES, FREQUENCIES, MATPOWER, OUTAGES, change_table


def with_header(text, change):
    header, rest = text.split("\n", 1)
    return f"{change(header)}\n{rest}"


SPELLINGS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "separate accents": lambda text: unicodedata.normalize("NFD", text),
    "capitals": lambda text: with_header(text, str.upper),
    "padding": lambda text: text.replace(",", " , "),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "title": lambda text: 'Study of the "north, 2024\n\n' + text,
    "declared delimiter": lambda text: "sep=|\n" + text.replace(",", "|"),
    "comments": lambda text: text + "# checked\n",
    "index column": lambda text: "".join(f",{line}\n" for line in text.splitlines()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_of_a_network(write, spell):
    network = read_network(write("e.csv", spell(EDGES)), write("f.csv", spell(FREQUENCIES)))
    assert network.names == ("Zürich", "Bern", "Genève")
    assert network.edges.tolist() == [[0, 1], [1, 2]]
    assert network.weights.tolist() == [1.5, 1250.25]
    assert network.omega.tolist() == [0.5, -0.25, 12]
    np.testing.assert_allclose(network.shifts, np.radians([0, -2.5]))


def test_other_headings_and_letter_case_and_default_weights(write):
    edges = write("e.csv", "Target,Source,colour\nBERN,zürich,red\n")
    with pytest.warns(kp.CaseWarning, match="ignored: 'colour'"):
        network = read_network(edges, write("f.csv", FREQUENCIES.replace("frequency", "Omega")))
    assert (network.edges.tolist(), network.weights.tolist()) == ([[0, 1]], [1])


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("from,to,weight\nBern,Genève,1,5", "line 2: '5' stands under no heading; decimal commas"),
        ('from,to,weight\nBern,Genève,"1,500"', "line 2: weight '1,500' is ambiguous"),
        ("from;to;weight\nBern;Genève;1.500", "line 2: weight '1.500' is ambiguous"),
        ("from,to,weight\nBern,Genève,n/a", "line 2: weight 'n/a' is not a finite number"),
        ("from,to,weight\nBern,Genève,", "line 2: weight is empty"),
        ("from,to\n\nBern,Basel", "line 3: node 'Basel' has no frequency"),
        ("from,to\nBern,bern", "line 2: the edge joins 'Bern' to itself"),
        ('from,to\n"Bern,Genève\n', "line 2: a quote is never closed"),
        ("from,to,source\nBern,Genève,Bern", "line 1: two columns both mean from"),
        ("Bern,Genève,1", "no header row with from and to"),
        ("from,to\n", "no rows below the header"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_a_message(write, edges, message):
    with pytest.raises(kp.InputError, match=message):
        read_network(write("e.csv", edges), write("f.csv", FREQUENCIES))


def outages_in(path, case):
    return [(entry.label, entry.branches, entry.generators) for entry in read_outages(path, case)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_of_an_outage_list(write, plain, spell):
    expected = [("spur", (4,), ()), ("double", (1, 2), ()), ("unit", (), (1,))]
    assert outages_in(write("o.csv", spell(OUTAGES)), plain) == expected


def test_a_label_joins_its_rows_however_it_is_typed(write, plain):
    path = write("o.csv", "name,line\nCafé Nord,1\nCAFE\u0301\u00a0 nord,2\n")
    assert outages_in(path, plain) == [("Café Nord", (0, 1), ())]


def test_branches_by_their_buses(write, plain):
    plain["branch"] = plain["branch"][[0, 1, 2, 3, 4, 1]]
    path = write("o.csv", "From Bus,To Bus,Ckt\n50,40,\n10,30,2\n")
    assert outages_in(path, plain) == [("", (4,), ()), ("", (5,), ())]
    with pytest.raises(kp.InputError, match="joined by branches 2, 6; add a column circuit"):
        read_outages(write("o.csv", "from,to\n10,30"), plain)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("o.csv", "branch\n0", "line 2: there is no branch 0; the numbers run from 1 to 5"),
        ("o.csv", "branch\n1,2", "line 2: branch '1,2' is not a whole number"),
        ("o.csv", "branch\n1.000", "line 2: branch '1.000' is ambiguous"),
        ("o.csv", "from,to\n10,50", "line 2: no branch joins buses 10 and 50"),
        ("o.csv", "branch,from,to\n1,10,30", r"line 2: branch 1 \(10–20\) does not join"),
        ("o.csv", "label,branch\nx,", "line 2: it names no branch"),
        ("o.csv", "label,branch\nx,1\ny,2\nTotal,3", "line 4: this looks like a row of totals"),
        ("o.m", change_table("1 0 CT_TBRCH 9 BR_STATUS CT_REP 0"), "row 1 .* no row 9 in branch"),
        ("o.m", change_table("1 0 CT_TBRCH 1 BR_X CT_REL 2"), "row 1 .* is not the outage of"),
    ],
)
def test_bad_outages(write, plain, name, content, message):
    with pytest.raises(kp.InputError, match=message):
        read_outages(write(name, content), plain)


@pytest.mark.parametrize("grid", ["ACTIVSg200", "ACTIVSg500", "ACTIVSg2000"])
def test_matpowers_contingency_tables(grid):
    path = MATPOWER / "data" / f"contab_{grid}.m"
    rows = re.findall(r"^\s*(\d+)\s+\S+\s+CT_T(BRCH|GEN)\s+(\d+)", path.read_text(), re.MULTILINE)
    found = [
        (entry.label, table, str(row + 1))
        for entry in read_outages(path, kp.load_case(f"case_{grid}"))
        for table, members in (("BRCH", entry.branches), ("GEN", entry.generators))
        for row in members
    ]
    assert len(rows) > 200
    assert found == rows


def test_a_row_of_totals_among_the_frequencies_is_pointed_out(write):
    nodes = write("nodes.csv", "node,frequency\na,1\nb,-1\nTotal,0")
    with pytest.warns(kp.CaseWarning, match="'Total' has no edge"):
        read_network(write("edges.csv", "from,to\na,b"), nodes)
