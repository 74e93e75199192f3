"""Outage lists that name equipment as planners do, and results that are read back."""

import json

import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.lists.outages import read_outages
from tests.oracles import DATA

LISTS = DATA / "faults" / "lists"


@pytest.fixture
def named(plain):
    """Row 5 doubles 10–30, unit row 2 shares bus 20, and rows 6 to 8 meet at the star bus 60."""
    plain["bus"] = plain["bus"][[0, 1, 2, 3, 4, 4]]
    plain["bus"][5, :4] = 60, 1, 0, 0
    plain["bus"][:, 9] = 230, 230, 230, 115, 115, 1
    plain["bus"][:, 6] = 1, 1, 1, 2, 2, 1
    plain["branch"] = plain["branch"][[0, 1, 2, 3, 4, 1, 0, 0, 0]]
    plain["branch"][6:, :2] = [[10, 60], [20, 60], [50, 60]]
    plain["gen"] = plain["gen"][[0, 1, 1]]
    return plain | {
        "bus_name": ["DAM", "O'NEIL 2", "Mill Creek", "MILL CREEK", "END/1", ""],
        "branch_circuit": ["1", "2", "A", "01", "spur", "1", "T", "T", "T"],
        "gen_id": ["1", "G2", "1"],
        "star_bus": np.array([[60.0]]),
    }


def members(path, case):
    return [(entry.branches, entry.generators, entry.buses) for entry in read_outages(path, case)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("from,to,ckt\n10,30,1", ((5,), (), ())),
        ("from,to,ckt\ndam,mill creek 230 kV,2", ((1,), (), ())),
        ("from,to,ckt\n30,40,1", ((3,), (), ())),
        ("from,to,ckt\n20,40,a", ((2,), (), ())),
        ("from,to,ckt\n20,40,1", ((2,), (), ())),
        ("From Bus Name,To Bus Name\nEND/1,MILL CREEK  115.00", ((4,), (), ())),
        ("branch,from name,to name\n1,Damm,Neil", ((0,), (), ())),
        ("from,to,last bus,ckt\n50,10,20,T", ((6, 7, 8), (), ())),
        ("branch\nSpur", ((4,), (), ())),
        ("branches\n1 3", ((0, 2), (), ())),
        ("bus,machine\n20,1", ((), (2,), ())),
        ("bus name,generator\no'neil 2,g2", ((), (1,), ())),
        ("bus,generator\n20,2", ((), (1,), ())),
        ("machine\nG2", ((), (1,), ())),
        ("label,bus,branch\nx,DAM,\nx,,5", ((4,), (), (0,))),
    ],
)
def test_tables(write, named, content, expected):
    assert members(write("o.csv", content), named) == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,ckt\n10,30,3", "no circuit '3' between buses 10 and 30; the case has '2', '1'"),
        ("from,to\nDAM,Mill Creek", "buses 30 and 40 are all named"),
        ("from,to\nDAM,Mill", "no bus 'Mill'"),
        ("bus,machine\n20,2", "no machine '2' at bus 20"),
        ("bus,generator\n20,1", r"generator 1 \(bus 10\).* is not at bus 20"),
        ("machine\n1", "fits 2 of them"),
        ("bus,id\n20,1", "is this a whole bus"),
        ("branch\n#N/A", "'#N/A' is not a whole number"),
        ("label,branch\n#REF!,1", "a failed formula"),
        ("branch\n1 103", "'1 103' is ambiguous"),
    ],
)
def test_a_name_that_fits_none_or_several(write, named, content, message):
    with pytest.raises(kp.InputError, match=f"o.csv, line 2: .*{message}"):
        read_outages(write("o.csv", content), named)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ("OPEN BRANCH FROM BUS 30 TO BUS 10 CKT '2 ' / a comment", ((1,), (), ())),
        (
            "trip line from bus 10 to bus 30\nCOM again:\nTRIP LINE FROM BUS 30 TO BUS 10",
            ((5,), (), ()),
        ),
        ("DISCONNECT BRANCH FROM BUS 10 TO BUS 50 TO BUS 20 CIRCUIT T", ((6, 7, 8), (), ())),
        ("DISCONNECT THREEWINDING AT BUS 20 TO BUS 10 TO BUS 50 CKT T", ((7,), (), ())),
        ("BUSNAMES\nOPEN LINE FROM BUS 'END/1  115' TO BUS \"MILL CREEK115.00\"", ((4,), (), ())),
        ("REMOVE UNIT g2 FROM BUS 'O'NEIL 2'\nREMOVE MACHINE 1 FROM BUS 10", ((), (1, 0), ())),
        ("! a\n# b\nOPEN LINE FROM BUS 30 TO 10 CIRCUITS 2", ((1,), (), ())),
        ("DISCONNECT BUS 40", ((), (), (3,))),
    ],
)
def test_con_events(write, named, events, expected):
    path = write("o.con", f"/PSS(R)E 35\nCONTINGENCY 'O'Neil n/1' / why\n{events}\nEND\nEND\n")
    assert members(path, named) == [expected]
    assert read_outages(path, named)[0].label == "O'Neil n/1"


@pytest.mark.parametrize(
    ("statement", "labels"),
    [
        ("SINGLE BRANCH IN AREA 2", ["SINGLE 40-50(spur)"]),
        ("SINGLE TIE FROM AREA 2", ["SINGLE 20-40(A)", "SINGLE 30-40(01)", "SINGLE 10-20-50(T)"]),
        ("SINGLE UNIT IN SUBSYSTEM 'North end'", ["UNIT 10(1)", "UNIT 20(G2)", "UNIT 20(1)"]),
        ("SINGLE BRANCH IN SUBSYSTEM 'north end'", ["SINGLE 10-20(1)"]),
    ],
)
def test_con_lists_by_part_of_the_grid(write, named, statement, labels):
    other = "SUBSYSTEM A\nOWNER 1\nEND\n"
    write("o.sub", other + "SUBSYSTEM 'NORTH END'\nBUSES 10 20\nEND\nEND")
    assert [entry.label for entry in read_outages(write("o.con", statement), named)] == labels


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("CONTINGENCY a\nSET BUS 30 VSCHED TO 1\nEND", "line 2: 'SET BUS 30 .* not supported"),
        ("CONTINGENCY a\nREMOVE UNIT 1 FROM BUS 10 DISPATCH\nEND\nEND", "line 2: .* not supported"),
        ("CONTINGENCY a\nOPEN LINE FROM BUS 20 TO BUS 40 CKT 1\nEND", "line 2: .*no circuit '1'"),
        ("CONTINGENCY a\nDISCONNECT BUS 30\nCONTINGENCY b\nEND", "line 1: .* has no END"),
        ("COM\nTRIPLE BRANCH IN AREA 1", "line 2: 'TRIPLE BRANCH IN AREA 1' is not supported"),
        ("SINGLE BRANCH IN SUBSYSTEM 'B'", r"line 1: .*o\.sub defines no subsystem 'B'"),
        ("SINGLE BRANCH IN SUBSYSTEM A", r"o\.sub, line 2: the case does not say who owns"),
        ("SINGLE BRANCH IN AREA 7", "line 1: the case has no bus in that part"),
        ("END", "holds no contingency"),
    ],
)
def test_con_refusals(write, named, content, message):
    write("o.sub", "SUBSYSTEM A\nOWNER 1\nEND\n")
    with pytest.raises(kp.InputError, match=message):
        read_outages(write("o.con", content), named)


def test_a_con_file_for_a_case_without_circuits():
    case = kp.load_case("case39")
    line, unit = read_outages(LISTS / "n1.con", case)
    assert (line.label, case["branch"][line.branches, :2].tolist()) == ("L16-17", [[16, 17]])
    assert (unit.label, case["gen"][unit.generators, 0].tolist()) == ("G32", [32])


def test_released_results_read_back():
    case = kp.load_case("case1354pegase")
    assert members(LISTS / "own_output.csv", case) == [((0, 102), (), ())]


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
@pytest.mark.parametrize("scenarios", [False, True])
def test_results_read_back_as_the_same_outages(kuramoto, write, plain, suffix, scenarios):
    listed = write("o.csv", "label,branch,generator\n=a,1,\n=a,4,2\n,2,\n,3,\nsum 1,,2")
    options = ["--scenarios", write("s.csv", "load scale\n1\n0.9")] * scenarios
    results = listed.with_name("results" + suffix)
    kuramoto("contingencies", DATA / "plain.m", "--outages", listed, "-o", results, *options)
    assert members(results, plain) == members(listed, plain)
    assert [entry.label for entry in read_outages(results, plain)] == ["=a", "", "", "sum 1"]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"outages": [{"branches": [1]}]}, "does not hold the results"),
        ({"outages": [], "format_version": 2}, "format_version is 2, not 1"),
        ({"worst": [{"branches": [9]}], "format_version": 1}, "entry 1 of worst: .*no branch 9"),
    ],
)
def test_other_json_is_refused(write, plain, document, message):
    with pytest.raises(kp.InputError, match=message):
        read_outages(write("o.json", json.dumps(document)), plain)
