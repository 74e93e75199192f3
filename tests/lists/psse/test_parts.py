"""Automatic contingencies, subsystems and monitor files."""

import numpy as np
import pytest

import kuramoto_plugin as kp
from kuramoto_plugin.files import limits
from kuramoto_plugin.lists.outages import read_outages
from kuramoto_plugin.lists.psse.mon import read_mon
from kuramoto_plugin.lists.stale import Stale
from tests.oracles import DATA

FAULTS = DATA / "faults" / "lists"


@pytest.fixture(scope="module")
def case():
    return kp.load_case(DATA / "planner.raw")


def labels(path, case):
    return [entry.label for entry in read_outages(path, case)]


def rows(mask):
    return np.flatnonzero(mask).tolist()


def test_a_join_in_the_subsystem_file_beside_the_list():
    entries = read_outages(FAULTS / "sub_join.con", kp.load_case(FAULTS / "five_bus.raw"))
    assert [entry.branches for entry in entries] == [(0,), (1,), (2,)]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("PARALLEL BRANCH IN AREA 1", ["PARALLEL 1-2(1) + 1-2(2)"]),
        ("DOUBLE LINE IN KV 115", ["DOUBLE 5-6(1) + 6-7(1)"]),
        ("DOUBLE UNIT IN BUS 2", ["DOUBLE UNIT 2(1) + 2(2)"]),
        ("SINGLE BUS IN AREA 2 KVRANGE 100 200", ["BUS 5", "BUS 6", "BUS 7"]),
        ("SINGLE MACHINE IN AREA 1", ["UNIT 1(1)", "UNIT 2(1)", "UNIT 2(2)"]),  # not the VSC's
        ("SINGLE TIE FROM AREA 1 TO ZONE 3", ["SINGLE 3-6(1)"]),
        ("SINGLE BRANCH IN OWNER 2", ["SINGLE 4-5(1)"]),
        (
            "SKIP\n2 TO 1 CIRCUIT 2\nEND\nSINGLE LINE IN AREA 1\nSKIP\n3 1\nEND",
            ["SINGLE 1-2(1)", "SINGLE 2-3(1)"],
        ),
        (
            "BUSDOUBLE TIE FROM AREA 1",
            ["BUSDOUBLE 3-4(1) + 3-6(1)", "BUSDOUBLE 3-4(1) + 1-4(1)"],
        ),
    ],
)
def test_automatic_statements(write, case, statements, expected):
    assert labels(write("o.con", statements), case) == expected


def test_pairs_that_share_two_buses_stand_once(write, case):
    pairs = [e.branches for e in read_outages(write("o.con", "BUSDOUBLE LINE IN AREA 1"), case)]
    assert sorted(pairs) == [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]


def buses_of(write, case, body):
    write("any name.SUB", f"SUBSYSTEM other\nSCALE ALL\nEND\nSUBSYSTEM 'S' {body}\nEND\nEND\n")
    entries = read_outages(write("o.con", "SINGLE BUS IN SUBSYSTEM s"), case)
    return [entry.buses[0] + 1 for entry in entries]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("AREA 1", [1, 2, 3]),
        ("\nOWNERS 2 9", [2, 4, 5]),
        ("\nJOIN 'G'\nAREA 2\nOWNER 2\nEND\nJOIN AREA 1 ZONE 2 END\nBUS 'FIR 115'", [3, 4, 5, 6]),
        ("\nJOIN\nZONE 1\nZONE 3\nOWNER 1\nEND", [1, 6, 7]),
        ("\nBUSES 1 5\nSKIP BUS 2\nPARTICIPATE\nBUS 7 0.5\nEND", [1, 3, 4, 5]),
        ("\nAREA 1\nBUSES 1 3", [1, 2, 3]),
    ],
)
def test_subsystems(write, case, body, expected):
    assert buses_of(write, case, body) == expected


@pytest.mark.parametrize(
    ("body", "expected", "message"),
    [
        ("\nAREA 2\nKV 230", [4], "has 1 buses; their union has 8 and their intersection 1"),
        ("\nAREA 1\nZONE 2", [1, 2, 3, 4], "has 4 buses; their union has 4 and their .* 1"),
        ("\nBUS 1\nBUS 77\nBUS 78", [1], "line 6: this names no bus .* likewise 1 more"),
    ],
)
def test_subsystems_in_doubt(write, case, body, expected, message):
    with pytest.warns(kp.CaseWarning, match=message):
        assert buses_of(write, case, body) == expected


def test_the_list_s_own_subsystem_file_settles_a_conflict(write, case):
    write("a.sub", "SUBSYSTEM S BUS 1 END")
    write("b.sub", "SUBSYSTEM S BUS 2 END")
    with pytest.raises(kp.InputError, match=r"a\.sub and .*b\.sub differ on subsystem 'S'"):
        read_outages(write("c.con", "SINGLE BUS IN SUBSYSTEM S"), case)
    assert labels(write("b.con", "SINGLE BUS IN SUBSYSTEM S"), case) == ["BUS 2"]


def test_a_monitor_file(write, case):
    write("x.sub", "SUBSYSTEM 'WEST'\nAREA 1\nEND\nEND")
    text = """/PSS(R)E 35
    MONITOR TIES FROM SUBSYSTEM 'WEST' IN KVRANGE 100 200
    MONITOR BRANCH FROM BUS 7 TO BUS 5 CKT &1
    MONITOR BRANCHES
     2 1 2
    END
    MONITOR INTERFACE 'Into 4' RATINGS 100 110 MW
     4 3
     MONITOR LINE FROM BUS 1 TO BUS 4
    END
    MONITOR INTERFACE IMPORT
     MONITOR TIES FROM KV 115
    END
    MONITOR VOLTAGE RANGE AREA 2 KV 115 .95 1.1
    MONITOR VOLTAGE RANGE BUS 5 0.9 1.05
    MONITOR VOLTAGE LIMIT BUS 2
    MONITOR VOLTAGE DEVIATION IN SUBSYSTEM WEST 0.03 0.06
    MONITOR VOLTAGE DEVIATION BUS 1 0.02
    END"""
    found, inf, nan = read_mon(write("w.mon", text), case, Stale()), np.inf, np.nan
    assert rows(found.branches) == [1, 9, 10, 12]
    assert found.interfaces == (
        ("Into 4", ((4, 1), (5, 0)), (100, 110, 0)),
        ("IMPORT", ((11, 1), (12, 1)), (0, 0, 0)),
    )
    assert rows(~found.buses) == [3]
    np.testing.assert_equal(found.lowest[:6], [-inf, nan, -inf, -inf, 0.95, 0.95])
    np.testing.assert_equal(found.highest[:6], [inf, nan, inf, inf, 1.05, 1.1])
    np.testing.assert_equal(found.drops[:4], [0.02, 0.03, 0.03, inf])
    np.testing.assert_equal(found.rises[:4], [0.06, 0.06, 0.06, inf])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MONITOR VOLTAGE RANGE ALL BUSES 95 105", "line 1: voltages are in per unit"),
        ("MONITOR VOLTAGE RANGE AREA 1 1.05 0.95", "line 1: the range .* is empty"),
        ("MONITOR VOLTAGE RANGE AREA 1 1,05", "line 1: .* decimal comma"),
        ("MONITOR BRANCHES\n1 2", "line 1: this list of branches has no END"),
        ("MONITOR INTERFACE A RATING 5 MW\nEND", "line 1: this interface has no branch"),
        ("COM\nMONITOR FLOWGATE 1", "line 2: 'MONITOR FLOWGATE 1' is not supported"),
        ("END", "monitors nothing"),
    ],
)
def test_bad_monitor_files(write, case, text, message):
    with pytest.raises(kp.InputError, match=message):
        read_mon(write("w.mon", text), case, Stale())


@pytest.mark.parametrize(
    ("limit", "text", "message"),
    [
        ("LISTED_OUTAGES", "DOUBLE BRANCH IN ALL BUSES", "more than 5 outages"),
        ("EVENTS", "CONTINGENCY A\n" + "TRIP BUS 7\n" * 6 + "END", "more than 5 events"),
        ("STATEMENT_LENGTH", "COM it is long", "longer than 5 characters"),
        ("STEPS", "SINGLE UNIT IN BUS 5\n" * 6, "limit of 5 operations"),
    ],
)
def test_limits(write, case, monkeypatch, limit, text, message):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(kp.InputError, match=message):
        read_outages(write("o.con", text), case)
