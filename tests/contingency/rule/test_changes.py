"""Contingencies that do more than take equipment out, beside PYPOWER on files edited by hand."""

import json

import numpy as np
import pytest
from pypower.idx_brch import PF, PT, QF, QT
from pypower.idx_bus import BS, BUS_TYPE, GS, NONE, PD, QD, VA, VM
from pypower.idx_gen import PG

import kuramoto_plugin as kp
from kuramoto_plugin.contingency.inputs.listing import check_outages
from tests.cases.raw_text import raw
from tests.contingency import agreement
from tests.oracles import DATA

RAW, FAULTS = DATA / "planner.raw", DATA / "faults" / "lists"
CLOSE_2_4 = {"-0.03,0,1": "-0.03,1,1"}

# Each event, and the edits of the file that mean the same.
EVENTS = {
    "REMOVE LOAD B FROM BUS 4": {"4,'B',1": "4,'B',0"},
    "TRIP LOAD 1 FROM BUS 4\nTRIP LOAD B FROM BUS 4": {
        "4,'B',1": "4,'B',0",
        "4,'1',1,2": "4,'1',0,2",
    },
    "REMOVE LOAD FROM BUS 3": {"3,'1',1,1": "3,'1',0,1"},
    "REMOVE LOAD 1 FROM BUS 1": {"1,'1',1,1": "1,'1',0,1"},
    "ADD LOAD C TO BUS 4": {"4,'C',0": "4,'C',1"},
    "SET BUS 3 LOAD TO 120 MW": {"80,20,": "120,30,"},
    "SET BUS 5 LOAD TO 50 PERCENT": {"40,10,0": "20,5,0"},
    "INCREASE BUS 5 LOAD BY 50%\nREDUCE BUS 5 LOAD BY 20 MW\nTRIP LINE FROM BUS 3 TO BUS 4": {
        "80,90,100,0,0,0,0,1": "80,90,100,0,0,0,0,0"
    },
    "CHANGE BUS 3 REACTIVE LOAD BY -15 MVAR": {"80,20,": "80,5,"},
    "MOVE 25 PERCENT LOAD FROM BUS 3 TO BUS 7": {"80,20,": "60,15,", "12,3,": "32,8,"},
    "MOVE 8 MW ACTIVE LOAD FROM BUS 3 TO BUS 7": {"80,20,": "72,20,", "12,3,": "20,3,"},
    "MOVE 100 PERCENT LOAD FROM BUS 7 TO BUS 3\nOPEN BUS 7": {
        "80,20,": "92,23,",
        "115,1,2,3,1,1.0,0.0,1.05,0.95,1.05,0.95\n8": "115,4,2,3,1,1.0,0.0,1.05,0.95,1.05,0.95\n8",
    },
    "SET BUS 2 GENERATION TO 40 MW": {"2,'1',60": "2,'1',30", "2,'2',20": "2,'2',10"},
    "INCREASE BUS 7 GENERATION BY 5 MW": {"12,3,": "7,3,"},
    "MOVE 20 MW GENERATION FROM BUS 2 TO BUS 7": {
        "2,'1',60": "2,'1',45",
        "2,'2',20": "2,'2',15",
        "12,3,": "-8,3,",
    },
    "REMOVE UNIT 2 FROM BUS 2 DISPATCH\nBUS 2 3\nBUS 7 1\nEND": {
        "2,'1',60": "2,'1',75",
        "1,1,100,60": "1,0,100,60",
        "12,3,": "7,3,",
    },
    "ADD MACHINE 1 TO BUS 5": {"1,0,100,40": "1,1,100,40"},
    "REMOVE SHUNT 2 FROM BUS 4": {"4,'2',1": "4,'2',0"},
    "ADD SHUNT 1 TO BUS 6": {"6,'1',0,0,8": "6,'1',1,0,8"},
    "SET BUS 4 SHUNT TO 0 PERCENT": {"4,'1',1,0,10": "4,'1',0,0,10", "4,'2',1": "4,'2',0"},
    "MOVE 5 MVAR SHUNT FROM BUS 4 TO BUS 6": {
        "4,'1',1,0,10": "4,'1',1,0,5",
        "6,'1',0,0,8": "6,'1',1,0,5",
    },
    "REMOVE SWSHUNT FROM BUS 4": {"4,1,0,1,1.04": "4,1,0,0,1.04"},
    "REMOVE SWSHUNT FROM BUS 6": {"6,0,0,1,1.04": "6,0,0,0,1.04"},
    "BLOCK TWOTERMDC POLE": {"'POLE',1": "'POLE',0"},
    "BLOCK VSCDC 'CABLE'": {"'CABLE',1": "'CABLE',0"},
    "BLOCK TWOTERMDC POLE\nSET BUS 4 LOAD TO 0 MW": {
        "'POLE',1": "'POLE',0",
        "4,'B',1": "4,'B',0",
        "4,'1',1,2": "4,'1',0,2",
    },
    "CLOSE LINE FROM BUS 4 TO BUS 2": CLOSE_2_4,
    "OPEN LINE FROM BUS 6 TO BUS 7\nCLOSE LINE FROM BUS 7 TO BUS 5 CKT &1": {
        "6,7,'1',0.02,0.10,0.01,50,60,70,0,0,0,0,1": "6,7,'1',0.02,0.10,0.01,50,60,70,0,0,0,0,0",
        "5,8,'1',0.02,0.10,0.01,50,60,70,0,0,0,0,0": "5,8,'1',0.02,0.10,0.01,50,60,70,0,0,0,0,1",
        "8,7,'1',0.02,0.10,0.01,50,60,70,0,0,0,0,0": "8,7,'1',0.02,0.10,0.01,50,60,70,0,0,0,0,1",
    },
}
CON = "".join(f"CONTINGENCY C{n}\n{events}\nEND\n" for n, events in enumerate(EVENTS))
pytestmark = pytest.mark.filterwarnings("ignore:.*this outage is repeated")


def edited(write, edits, constant_loads=True):
    """Loading settles a load that follows its voltage, so most tests have none."""
    text = RAW.read_text()
    for old, new in (
        edits | {"10,4,8,2,7,-3": "25,9,0,0,0,0"} if constant_loads else edits
    ).items():
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return kp.load_case(write("edited.raw", text))


def voltages(results):
    bus = results["bus"]
    phasors = bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))
    return np.where(bus[:, BUS_TYPE] == NONE, np.nan, phasors)


def test_each_event_is_the_edited_file(write, each_engine):
    table = kp.contingencies(edited(write, {}), write("o.con", CON), ac=True, states=True)
    for (events, edits), found in zip(EVENTS.items(), table.voltages, strict=True):
        expected = voltages(agreement.solved(edited(write, edits), q_limits=False))
        np.testing.assert_allclose(found, expected, atol=2e-6, err_msg=events)


@pytest.mark.parametrize(
    ("event", "record", "blocked"),
    [
        ("MULTITERMDC MT", "'MT',2,2,1,1", "'MT',2,2,1,0"),
        ("FACTS STATCOM", "'STATCOM',3,0,1", "'STATCOM',3,0,0"),
        ("FACTS SERIES", "'SERIES',1,2,1", "'SERIES',1,2,0"),
    ],
)
@pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")
def test_a_blocked_device_is_the_file_without_it(write, plain_engine, event, record, blocked):
    text = raw(
        load="2,'1',1,1,1,40,10\n3,'1',1,1,1,20,5",
        mtdc="'MT',2,2,1,1,2\n1,1,20,10,0,5,230,0.9,1,1.5,0.5,0,15\n"
        "2,1,20,15,0,5,115,1.8,1,1.5,0.5,0,250\n1,1\n2,2\n1,2,'1',1,10",
        facts="'STATCOM',3,0,1,0,0,1.0,30\n'SERIES',1,2,1,10,4,1.0,0",
    )
    events = write("o.con", f"CONTINGENCY A\nBLOCK {event}\nEND\n")
    table = kp.contingencies(write("a.raw", text), events, ac=True, states=True)
    whole, without = (
        voltages(agreement.solved(kp.load_case(write("b.raw", own)), q_limits=False))
        for own in (text, text.replace(record, blocked))
    )
    np.testing.assert_allclose(table.voltages[0], without, atol=2e-6)
    assert np.abs(whole - without).max() > 1e-3


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("BLOCK TWOTERMDC POLE", "BLOCK TWOTERMDC POLE"),
        ("REMOVE SHUNT 2 FROM BUS 4", "REMOVE SHUNT FROM BUS 4"),
        ("REMOVE SWSHUNT FROM BUS 6", "REMOVE SWSHUNT FROM BUS 6"),
        ("REMOVE LOAD B FROM BUS 4", "REMOVE LOAD 1 FROM BUS 4"),
        ("ADD LOAD C TO BUS 4", "REMOVE LOAD C FROM BUS 4"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*changes nothing")
def test_a_second_list_finds_what_the_first_has_switched(write, first, second):
    def after(case, events):
        (outage,) = check_outages(case, write("o.con", f"CONTINGENCY A\n{events}\nEND\n"))
        return kp.apply_outage(case, outage)

    case, columns = edited(write, {}), [PD, QD, GS, BS]
    in_turn, at_once = after(after(case, first), second), after(case, f"{first}\n{second}")
    np.testing.assert_allclose(in_turn["bus"][:, columns], at_once["bus"][:, columns], atol=1e-9)


@pytest.mark.parametrize(
    ("columns", "edits"),
    [
        ("load 4,load 5\n45,0", {"60,25,": "15,11.5,", "40,10,0": "0,0,0"}),
        ("area 1 load\n45", {"10,2,0": "5,1,0", "80,20,": "40,10,"}),
    ],
)
def test_the_load_of_a_scenario_is_without_the_dc_links(write, plain_engine, columns, edits):
    options = {"ac": True, "states": True, "scenarios": write("s.csv", columns)}
    table = kp.contingencies(edited(write, {}), "N-0", **options)
    expected = voltages(agreement.solved(edited(write, edits), q_limits=False))
    np.testing.assert_allclose(table.voltages[0], expected, atol=2e-6)


@pytest.mark.parametrize("solving", agreement.SOLVING, ids=str)
def test_each_event_equals_pypower_on_the_case_after_it(write, each_engine, solving):
    case = kp.load_case(RAW)
    table = kp.contingencies(case, write("o.con", CON), ac=True, states=True, **solving)
    for entry, outage in enumerate(table.outages):
        after = kp.apply_outage(case, outage, **solving)
        results = agreement.solved(after, solving["q_limits"])
        np.testing.assert_allclose(table.voltages[entry], voltages(results), atol=2e-6)
        flows = np.hypot(results["branch"][:, [PF, PT]], results["branch"][:, [QF, QT]]).max(axis=1)
        np.testing.assert_allclose(np.nan_to_num(table.flows[entry]), flows, atol=2e-3)


@pytest.mark.parametrize("ac", [False, True])
@pytest.mark.parametrize("pickup", ["reference", "shared"])
def test_the_engines_agree_on_random_changes(monkeypatch, ac, pickup):
    case, rng = agreement.random_grid(3), np.random.default_rng(0)
    outages = [
        kp.Outage(
            rng.permutation(len(case["branch"]))[: rng.integers(3)],
            changes=[
                kp.Change(
                    "load",
                    rng.integers(20),
                    *rng.normal(0, 9, 2),
                    scale=rng.uniform(0, 2),
                    to=[None, 7][n % 2],
                ),
                kp.Change("injection", rng.integers(20), *rng.normal(0, 40, 2)),
            ][: 1 + n % 3],
        )
        for n in range(60)
    ]
    compiled = kp.contingencies(case, outages, ac=ac, pickup=pickup)
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
    plain = kp.contingencies(case, outages, ac=ac, pickup=pickup)
    assert plain.shortfall_mw.any() or plain.lost_mw.any()
    for name in (
        "lost_mw",
        "lost_generation_mw",
        "shortfall_mw",
        "reference_excess_mw",
        "max_angle",
    ):
        np.testing.assert_allclose(getattr(compiled, name), getattr(plain, name), atol=2e-3)
    assert compiled.verdict.tolist() == plain.verdict.tolist()


def test_the_lossless_screen_follows_every_event(write, each_engine):
    case, path = kp.load_case(RAW), write("o.con", CON)
    screened, solved = (kp.contingencies(case, path, ac=ac) for ac in (False, True))
    np.testing.assert_allclose(screened.max_angle, solved.max_angle, rtol=0.06)


def test_loads_that_follow_their_voltage_go_whole(write):
    events = (
        "REMOVE LOAD 1 FROM BUS 6",
        "INCREASE BUS 6 LOAD BY 100 PERCENT",
        "TRIP SWSHUNT FROM BUS 4",
    )
    edits = (
        {"6,'1',1,2": "6,'1',0,2"},
        {"10,4,8,2,7,-3": "20,8,16,4,14,-6"},
        {"4,1,0,1,1.04": "4,1,0,0,1.04"},
    )
    path = write("o.con", "".join(f"CONTINGENCY A\n{event}\nEND\n" for event in events))
    for entry, controls in enumerate(["loads", "loads", "all"]):
        table = kp.contingencies(RAW, path, ac=True, states=True, controls=controls)
        case = edited(write, edits[entry], constant_loads=False)
        expected = kp.contingencies(case, "N-0", ac=True, states=True, controls=controls)
        np.testing.assert_allclose(table.voltages[entry], expected.voltages[0], atol=2e-6)


def test_a_share_follows_the_scenario(write, each_engine):
    case = edited(write, {})
    path = write("o.con", "CONTINGENCY A\nMOVE 50 PERCENT LOAD FROM BUS 7 TO BUS 6\nEND")
    table = kp.contingencies(
        case, path, ac=True, states=True, scenarios=write("s.csv", "load 7\n24")
    )
    case["bus"][5, 2:4] += 12, 3
    np.testing.assert_allclose(
        table.voltages[0], voltages(agreement.solved(case, False)), atol=2e-6
    )


def test_who_makes_up_and_what_is_lost(each_engine):
    case = kp.load_case(RAW)
    shed, moved = kp.Change("load", 6, scale=0.25), kp.Change("load", 6, scale=0, to=2)
    changes = [shed], [moved], [kp.Change("injection", 2, -30)], [kp.Change("generation", 1, -10)]
    outages = [kp.Outage(changes=own) for own in changes] + [kp.Outage([8], changes=[moved])]
    outages += [
        kp.Outage([8], changes=[kp.Change("load", 6, 5)]),
        kp.Outage(changes=[kp.Change("injection", 2, -900)]),
    ]
    table = kp.contingencies(case, outages, pickup="shared")
    assert table.lost_mw.tolist() == [9, 0, 0, 0, 0, 17, 0]
    assert table.lost_generation_mw.tolist() == [0, 0, 0, 10, 0, 0, 0]
    before, after, lowered = (
        kp.apply_outage(case, o, pickup="shared")["gen"][:3, PG] for o in ((), *outages[2:4])
    )
    room = np.array([500, 120, 60]) - before
    np.testing.assert_allclose(after - before, 30 * room / room.sum())
    np.testing.assert_allclose(lowered - before, [10, -7.5, -2.5])
    np.testing.assert_allclose(table.shortfall_mw, [0] * 6 + [900 - room.sum()])


def test_a_branch_that_closes_can_break_its_own_rating(write, each_engine):
    closing = kp.Outage([5], changes=[kp.Change("close", 6)])
    found = kp.contingencies(RAW, [closing], ac=True).violations
    results = agreement.solved(kp.apply_outage(RAW, closing), False)["branch"][6]
    assert (found.row[0], found.limit[0], found.base_value[0]) == (6, 30, 0)
    assert found.value[0] == pytest.approx(
        max(np.hypot(results[[PF, PT]], results[[QF, QT]])), abs=1e-3
    )


def test_the_answers_for_five_buses(each_engine):
    case = FAULTS / "five_bus.raw"
    line = kp.contingencies(case, FAULTS / "multi_section_line.con", ac=True)
    assert line.outages[0].branches == (0, 1)
    assert line.min_voltage[0] == pytest.approx(0.9784, abs=5e-5)
    more = kp.contingencies(case, FAULTS / "load_change.con", ac=True)
    assert (len(more), more.outages[1].label) == (2, "MORE")
    assert more.min_voltage[1] == pytest.approx(0.9853, abs=5e-5)


def test_a_margin_after_a_change():
    outages = [5, kp.Outage(changes=[kp.Change("load", 6, 60, 30)]), 0]
    margins = kp.outage_margins(RAW, outages, keep=3)
    limits = [kp.loadability(kp.apply_outage(RAW, outage)).factor for outage in outages]
    np.testing.assert_allclose(margins.factor, sorted(limits), rtol=1e-4)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
def test_changes_read_back_from_the_results(kuramoto, write, tmp_path, suffix):
    path, results, case = write("o.con", CON), tmp_path / f"results{suffix}", kp.load_case(RAW)
    kuramoto("contingencies", RAW, "--outages", path, "-o", results)
    assert list(check_outages(case, results)) == list(check_outages(case, path))


def test_one_outage_in_full(kuramoto, write):
    label = f"C{len(EVENTS) - 1}"
    _, out, _ = kuramoto(
        "solve", RAW, "--outages", write("o.con", CON), "--outage", label, "--json"
    )
    entry = json.loads(out)["outage"]
    assert entry["changes"] == [{"kind": "close", "at": 10}, {"kind": "close", "at": 11}]
    assert (entry["converged"], entry["islanded"]) == (True, False)


def test_devices_survive_a_saved_case_and_follow_an_edit(kuramoto, write, tmp_path):
    kuramoto("solve", RAW, "-o", tmp_path / "saved.m")
    case = kp.load_case(tmp_path / "saved.m")
    case["bus"][3, PD] += 45  # half as much again, beside the DC terminal
    [outage] = check_outages(case, write("o.con", "CONTINGENCY A\nTRIP LOAD B FROM BUS 4\nEND"))
    assert case["bus"][3, PD] - kp.apply_outage(case, outage)["bus"][3, PD] == pytest.approx(45)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kp.Change("tap", 1), "kind must be one of"),
        (lambda: kp.Change("load", 1.5), "a row must be an integer"),
        (lambda: kp.Change("load", 1, float("nan")), "mw must be a finite number"),
        (lambda: kp.Change("close", 6, 5), "takes only a row"),
        (lambda: kp.Change("load", 1, to=99), "no bus row 99"),
        (lambda: kp.Change("close", 0), "already in service"),
        (lambda: kp.Change("switched_shunt", 0), "has no switched shunt"),
        (lambda: "load", "must each be a kp.Change"),
    ],
)
def test_bad_changes(make, message):
    with pytest.raises(kp.InputError, match=message):
        kp.apply_outage(RAW, kp.Outage(changes=[make()]))
