"""Scenarios as people keep them: with units, times and reactive load, wide or long."""

import numpy as np
import pytest
from pypower.idx_bus import PD, QD

import kuramoto_plugin as kp
from kuramoto_plugin.files import csv_reading
from kuramoto_plugin.lists.scenarios import read_scenarios
from tests.oracles import DATA
from tests.samples import change_table

LISTS = DATA / "faults" / "lists"


def loads(path, case):
    """The labels, and each bus's MW and MVAr of load if no generator changes."""
    table = read_scenarios(path, case)
    base = case["bus"][:, PD] + 1j * case["bus"][:, QD]
    return list(table.labels), base - table.powers(0, len(table))


@pytest.mark.parametrize(
    ("name", "labels", "at_4", "at_8"),
    [
        ("load_pct.csv", ["1"], [550 + 202.4j], [522]),
        ("q.csv", ["2026-01-13 00:00"], [500 + 180j], [522]),
        ("long.csv", ["1", "2"], [500 + 184j, 400 + 147.2j], [520, 522]),
        ("hour_ending.csv", ["01/13/2026 01:00"], [450 + 165.6j], [469.8]),
        (
            "date_hour.csv",
            ["2026-01-13 1", "2026-01-13 2"],
            [450 + 165.6j, 400 + 147.2j],
            [469.8, 417.6],
        ),
    ],
)
def test_files_for_case39(name, labels, at_4, at_8):
    found, load = loads(LISTS / name, kp.load_case("case39"))
    assert found == labels
    np.testing.assert_allclose([load[:, 3], load[:, 7].real], [at_4, at_8])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Load 30 [kW]\n45000", 45 + 15j),
        ("load_30_p_mw,load_30_q_mvar\n45,-3", 45 - 3j),
        ("load 30 (GW),load 30 (kVAr)\n0.045,2000", 45 + 2j),
        ("load 30 Q (%),load scale (%)\n50%,200", 180 + 15j),
        ("load scale\n110 %", 99 + 33j),
        ("bus,load (kW),MVAr\n30,45000,\n40,1,1", 45 + 15j),
        ("bus,Q\n30,7", 90 + 7j),
        (",hour,bus,%\n0,1,30,50\n1,1,40,50", 45 + 15j),
    ],
)
def test_units_and_reactive_load(write, plain, content, expected):
    plain["bus"][2, [PD, QD]] = 90, 30
    assert loads(write("s.csv", content), plain)[1][:, 2] == pytest.approx([expected])


def test_a_long_table_is_its_wide_twin(write, plain):
    plain["bus_name"] = ["a", "b", "Mill", "d", "e"]
    wide = "day,hour,gen 2,load 30,load 40,load 40 q\nMon,1,70,95,70,5\nMon,2,80,90,35,{}\n"
    long = "day,hour,bus,gen,MW,MVAr\nMon,1,mill,,95,\nMon,2,40,,35,\nMon,1,,2,70,\nMon,1,40,,,5"
    wide = read_scenarios(write("w.csv", wide.format(plain["bus"][3, QD] / 2)), plain)
    long = read_scenarios(write("l.csv", long), plain)
    assert long.labels == wide.labels == ("Mon 1", "Mon 2")
    np.testing.assert_allclose(long.powers(0, 2), wide.powers(0, 2))
    assert long.outputs(0).tolist() == [0, -10]


@pytest.mark.parametrize(
    ("column", "share"), [("CT_LOAD_ALL_PQ CT_REL 2", 2), ("CT_LOAD_ALL_P CT_REL 2", 1)]
)
def test_a_change_table_says_itself_whether_mvar_follow(write, plain, column, share):
    _, load = loads(write("s.m", change_table(f"1 0 CT_TLOAD 0 {column}")), plain)
    np.testing.assert_allclose(load[0].imag, share * plain["bus"][:, QD])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("load 30 (p.u.)\n1", "line 1: load 30 pu may count in baseMVA"),
        ("gen 2 (%)\n50", "line 1: gen 2 percent may be a share of PG or of PMAX"),
        ("load 40,∆ load 30\n1,1", "line 1: '∆ load 30' is not one of"),
        ("load 40,load 30 (MWh)\n1,1", r"line 1: 'load 30 \(MWh\)' is not one of"),
        ("load 30,load 30 %\n1,1", "line 1: .* are the same quantity"),
        ("load 30\n110%", "line 2: load 30 '110%' is not a finite number"),
        ("bus,load 30\n30,1", "line 1: load 30 does not go with a column bus"),
        ("time,bus,MW\n1,30,5\n1,30,6", "line 3: an earlier row has the same time and place"),
        ("time,bus,MW\n1,30,", "line 2: load is empty"),
        ("gen,bus,MW\n2,30,5", "line 2: generator 2 .* is not at bus 30"),
    ],
)
def test_what_could_be_misread_is_refused(write, plain, content, message):
    with pytest.raises(kp.InputError, match=message):
        read_scenarios(write("s.csv", content), plain)


@pytest.mark.parametrize(
    "body",
    [
        "a,1.125,+2e1\n\n,,\n# note\n b , .5 ,-0.1",
        '"a, b","1,5","2,125"',
        "a;1,125;2\nb;3;4",
        "a;1.125;2.5",
        "a;1.125;2",
        'a,"1,125",2',
        '"a\nb",1,2\nc,3,4',
        ' "a",1,2',
        "a,1,2\nb,nan,2",
        "a,1,2\nb,1e200,2",
        "a,1,2\nb,0x10,2",
        "a,1,2\nb,,2",
        "a,1,2,\nb,1,2,3",
        "a,1,2\nTotal,1,2",
        'a,1,2\nb,1,"2',
        "\n",
    ],
)
def test_arrow_reads_what_the_rows_read(write, plain, monkeypatch, body):
    def outcome():
        try:
            labels, load = loads(path, plain)
        except kp.InputError as error:
            return str(error)
        return labels, load.tobytes()

    header = "name,load 30,load 40\n"
    path = write("s.csv", header.replace(",", ";" if ";" in body else ",") + body)
    by_rows = outcome()
    monkeypatch.setattr(csv_reading, "_CELLS_WORTH_ARROW", 0)
    assert outcome() == by_rows
