"""A case before and after a project."""

import csv
import io
import json

import numpy as np
import pytest
from pypower.idx_brch import BR_X, F_BUS, PF, QF, RATE_A, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, PD, PV, QD, VMAX
from pypower.idx_gen import GEN_BUS, PG

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.contingency.matching import Matching
from tests.contingency import agreement
from tests.oracles import DATA

RAW = DATA / "planner.raw"


@pytest.fixture(scope="module")
def cases():
    """A plant on a new bus 40, which taps line 3–4. The rows are in another order."""
    before = kp.load_case("case39")
    before["bus"][:, VMAX], before["branch"][2, RATE_A] = 1.07, 300
    after = kp.load_case(before)
    bus, gen, branch = (
        np.vstack([after[name], after[name][row]])
        for name, row in (("bus", 2), ("gen", 0), ("branch", 5))
    )
    bus[-1, [BUS_I, BUS_TYPE, PD, QD]], gen[-1, [GEN_BUS, PG]] = (40, PV, 0, 0), (40, 450)
    branch[5, T_BUS], branch[-1, F_BUS] = 40, 40
    after |= {"bus": bus[::-1].copy(), "gen": gen[::-1].copy(), "branch": branch[::-1].copy()}
    del after["gencost"]
    return before, after


def loadings(case, ends):
    """PYPOWER's, by the ends of each branch, with the branch between ``ends`` out."""
    pairs = [tuple(pair) for pair in case["branch"][:, :2].tolist()]
    results = agreement.solved(
        kp.apply_outage(case, [pairs.index(ends)] if ends in pairs else []), False
    )
    return dict(
        zip(pairs, agreement.readings(results)["loading"] / case["branch"][:, RATE_A], strict=True)
    )


def test_overloads_beside_pypower(each_engine, cases):
    before, after = cases
    found = kp.compare(before, after, worsening=0.01)
    assert len(found.outages) == 47 + 1
    assert found.outages[-1].label == "branch 6 (3–4) of the earlier case"
    ends = lambda case, row: tuple(case["branch"][row, :2].tolist())  # noqa: E731
    lines = found[found.kind == "loading"]
    ours = {
        (entry, ends(after, row) if row >= 0 else ends(before, old)): change
        for entry, row, old, change in zip(
            lines.entry, lines.row, lines.before_row, lines.change, strict=True
        )
    }
    expected, bases = {}, [loadings(case, None) for case in cases]
    for entry, outage in enumerate([None, *(ends(after, row) for row in range(47)), (3, 4)], -1):
        sides = [loadings(case, outage) for case in cases]
        for pair in sides[0] | sides[1]:
            (was, now), base = (
                np.nan_to_num([one.get(pair, 0) for one in two]) for two in (sides, bases)
            )
            if entry < 0 or any([was, now] > np.where(base > 1, 1.01 * base, 1)):
                if now > 1 and (was <= 1 or now > 1.01 * was):
                    expected[entry, pair] = "worse" if was > 1 else "new"
                elif now <= 1 < was:
                    expected[entry, pair] = "relieved"
    assert ours == expected
    assert set(ours.values()) == {"new", "worse", "relieved"}
    assert (
        found.new.after[found.new.kind == "loading"] > found.new.limit[found.new.kind == "loading"]
    ).all()


def test_a_case_does_not_differ_from_itself_in_another_order(cases):
    case = agreement.with_tight_ratings(cases[0])
    turned = case | {name: case[name][::-1].copy() for name in ("bus", "gen", "branch")}
    assert not len(kp.compare(case, turned, "all", worsening=0, voltage_drop=0.02, gamma=0.2))


def test_every_kind_has_both_its_values(write, each_engine):
    before, after = kp.load_case(RAW), kp.load_case(RAW)
    after["bus"][6, [PD, QD]] = 45, 20
    monitor = write(
        "w.mon",
        "MONITOR ALL BRANCHES\nMONITOR INTERFACE IN RATING 80\n4 5\n3 6\nEND\n"
        "MONITOR VOLTAGE LIMIT ALL BUSES\nMONITOR VOLTAGE DEVIATION BUS 7 0.01",
    )
    outages = [11, 8, kp.Outage(changes=[kp.Change("load", 6, scale=6)])]
    found = kp.compare(before, after, outages, monitor=monitor, gamma=0.1)
    assert {*found.kind} >= {"angle", "voltage", "voltage_drop", "interface"}
    tripped = [agreement.solved(kp.apply_outage(case, 11), False) for case in (before, after)]
    for item in np.flatnonzero((found.entry == 0) & (found.kind != "interface")):
        expected = [agreement.readings(one)[found.kind[item]][found.row[item]] for one in tripped]
        np.testing.assert_allclose([found.before[item], found.after[item]], expected, rtol=1e-4)
    lost = found[found.kind == "lost_load"]
    assert (lost.change[0], lost.entry[0], lost.before[0], lost.after[0]) == ("worse", 1, 12, 45)
    assert found.new.entry[found.new.kind == "no_solution"].tolist() == [2]
    back = kp.compare(after, before, outages, monitor=monitor, gamma=0.2)
    assert {*back.relieved.kind} >= {"no_solution", "interface"}
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_monitor_may_name_what_the_project_adds(cases):
    found = kp.compare(*cases, monitor=kp.Subsystem(buses=[40]))
    assert len(found)
    assert all("40" in name for name in found.name if name)


def test_a_star_bus_goes_by_its_transformer():
    before = kp.load_case(DATA / "faults/lists/five_bus.raw")
    before["branch"][:3, :2], before["star_bus"] = [[1, 5], [2, 5], [3, 5]], np.array([[5.0]])
    before["branch"], before["branch_circuit"] = before["branch"][:3], ["1"] * 3
    after = before | {name: before[name].copy() for name in ("bus", "branch")}
    after["bus"][[3, 4], BUS_I], after["branch"][:, T_BUS], after["star_bus"] = (5, 6), 6, [6]
    matching = Matching.of(before, after)
    assert (matching.bus.tolist(), matching.branch.tolist()) == ([0, 1, 2, -1, 4], [0, 1, 2])


def test_the_command(kuramoto, cases, tmp_path):
    paths = [tmp_path / "before.m", tmp_path / "after.m"]
    for case, path in zip(cases, paths, strict=True):
        write_case(case, path)
    found, line = kp.compare(*cases), ("contingencies", paths[1], "--against", paths[0])
    status, out, _ = kuramoto(*line, "-o", tmp_path / "all.json")
    assert status == 1
    assert f"48 outages: {len(found.new)} new violations" in out
    document = json.loads((tmp_path / "all.json").read_text())
    rows = list(csv.DictReader(io.StringIO(kuramoto(*line, "--csv")[1])))
    assert (
        [row["name"] for row in rows]
        == [one["name"] for one in document["differences"]]
        == list(found.name)
    )
    assert kuramoto("contingencies", paths[0], "--against", paths[0])[0] == 0
    assert kuramoto(*line, "-o", tmp_path / "study")[0] == 2


def test_a_case_that_does_not_solve_is_named():
    heavy = kp.load_case(RAW)
    heavy["bus"][6, PD] = 900
    with pytest.raises(kp.SolveError, match="the case after the project has no AC solution"):
        kp.compare(RAW, heavy)


@pytest.mark.parametrize("earlier", ["'POLE',0,10,30", "'POLE',1,10,5", "'OTHER',0,10,30"])
def test_each_case_blocks_its_own_dc_link(write, earlier):
    """The project builds or enlarges a link, and adds load."""
    text = RAW.read_text()
    before = write("before.raw", text.replace("'POLE',1,10,30", earlier))
    after = kp.load_case(write("after.raw", text.replace("80,20,", "95,20,")))
    without = kp.load_case(write("without.raw", text.replace("'POLE',1", "'POLE',0")))
    flow = np.hypot(*agreement.solved(without, False)["branch"][5, [PF, QF]])
    after["branch"][5, RATE_A] = flow
    change = kp.compare(before, after, write("o.con", "CONTINGENCY DC\nBLOCK TWOTERMDC POLE\nEND"))
    assert change.new.before[change.new.row == 5] == pytest.approx([flow], abs=0.01)


def test_equipment_that_has_only_been_renamed_is_the_same():
    before = kp.load_case(RAW)
    before["branch"][2, RATE_A] = 10
    after = kp.load_case(before)
    after["branch_circuit"] = [f"line {row}" for row in range(len(after["branch"]))]
    after["gen_id"] = [f"gen {row}" for row in range(len(after["gen"]))]
    assert (
        repr(kp.compare(before, after, "all"))
        == "Comparison(13 outages: 0 new, 0 worse, 0 relieved)"
    )
    after["branch"][2, BR_X] *= 2
    assert Matching.of(before, after).branch[:4].tolist() == [0, 1, -1, 3]
