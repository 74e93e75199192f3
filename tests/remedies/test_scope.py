"""The remedies under a study's other options, each checked by a study with the same ones."""

import json

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, PF, RATE_A
from pypower.idx_bus import BUS_AREA, PQ, PV, REF

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from tests.oracles import DATA, make_case
from tests.remedies import oracle

REST = kp.Subsystem()


def triangle(load=150):
    """Area 2 is bus 3, with a load and an idle unit. No branch is rated."""
    buses = [(1, REF, 0, 0), (2, PQ, 0, 0), (3, PV, load, 0)]
    case = make_case(buses, [(1, 0), (3, 0)], [(1, 2, 0, 0.05), (2, 3, 0, 0.05), (1, 3, 0, 0.1)])
    case["branch"][:, RATE_A], case["bus"][2, BUS_AREA] = 0, 2
    return case


@pytest.mark.parametrize("members", ["1 3\n 2 3", "3 1\n 3 2"], ids=["forward", "back"])
def test_an_interface_is_a_limit_like_a_rating(members, write, each_engine):
    monitor = write("watch.mon", f"MONITOR INTERFACE IMPORT RATING 120 MW\n {members}\nEND\nEND\n")
    limit = kp.transfer_limit(triangle(load=50), 0, 2, monitor=monitor)
    assert (limit.kind, limit.name) == ("interface", "interface IMPORT")
    assert limit.mw == pytest.approx(70, rel=1e-3)
    assert kp.transfer_limit(triangle(), 0, 2, monitor=monitor).mw == 0
    plan = kp.redispatch(triangle(), monitor=monitor)
    assert plan.cleared
    assert oracle.solve(plan.case).results["branch"][1:, PF].sum() == pytest.approx(120, abs=0.05)
    (fix,) = kp.remedies(triangle(), 2, monitor=monitor)
    assert (fix.cleared, fix.changes[1]) == (True, pytest.approx(30, abs=0.05))


def test_only_what_is_monitored_counts():
    case = triangle()
    case["branch"][:, RATE_A] = 100, 140, 140
    assert kp.redispatch(case).raised_mw == pytest.approx(50, abs=0.5)
    assert kp.redispatch(case, monitor="area 2").raised_mw == pytest.approx(10, abs=1)
    assert [one.row for one in kp.remedies(case, 2, monitor="area 2").violations] == [1]


def test_a_voltage_band_applies_after_an_outage():
    limit = kp.transfer_limit(triangle(load=0), 0, 1, [0], voltage_band=(0.99, 1.1))
    after = oracle.solve(oracle.with_load(triangle(load=0), 1, limit.mw), 0)
    assert (limit.kind, after.voltages[1]) == ("voltage", pytest.approx(0.99, abs=2e-5))


def test_worsening_sets_how_far_a_broken_voltage_may_go():
    case = make_case([(1, REF, 0, 0), (2, PQ, 50, 100)], [(1, 0)], [(1, 2, 0.02, 0.1)])
    case["branch"][:, RATE_A] = 0
    before = 1 - oracle.solve(case).voltages[1]
    assert before > 0.1
    for share in (0.02, 0.2):
        mw = kp.transfer_limit(case, 0, 1, "N-0", worsening=share).mw
        after = 1 - oracle.solve(oracle.with_load(case, 1, mw)).voltages[1]
        assert after == pytest.approx((1 + share) * before, rel=1e-3)


def test_an_outage_that_closes_a_branch_and_changes_a_load():
    case = triangle(load=60)
    case["branch"][2, [RATE_A, BR_STATUS]] = 70, 0
    outage = kp.Outage([0], changes=[kp.Change("close", 2), kp.Change("load", 2, mw=30)])
    assert kp.redispatch(case, [outage]).raised_mw == pytest.approx(20, abs=0.1)
    assert kp.remedies(case, outage)[0].changes[1] == pytest.approx(20, abs=0.1)
    assert kp.transfer_limit(case, 0, 2, [outage]).mw == 0
    case["branch"][2, RATE_A] = 100
    assert kp.transfer_limit(case, 0, 2, [outage]).mw == pytest.approx(10, abs=0.2)


@pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")
def test_controls_act_during_a_transfer():
    case = kp.load_case(DATA / "faults/controls/capacitor_bank.raw")
    options = {"voltage_band": (0.93, 1.1), "controls": "all"}
    limit = kp.transfer_limit(case, 0, 1, [0], **options)
    assert limit.mw > 1.5 * kp.transfer_limit(case, 0, 1, [0], voltage_band=(0.93, 1.1)).mw
    for factor in (1, 1.005):
        table = kp.contingencies(
            oracle.with_load(case, 1, factor * limit.mw), [0], ac=True, **options
        )
        assert table.new_violation[0] == (factor > 1)


def test_more_violations_than_an_entry_lists_hide_no_overload():
    """The outage takes 260 voltages far out of their band, and one branch just past its rating."""
    leaves = range(4, 264)
    buses = [(1, REF, 0, 0), (2, PQ, 50, 40), (3, PV, 0, 0), *((n, PQ, 0, 0) for n in leaves)]
    branches = [(1, 2, 0, 0.01), (1, 2, 0, 0.2), (2, 3, 0, 5.0), *((2, n, 0, 0.1) for n in leaves)]
    case = make_case(buses, [(1, 0), (3, 0)], branches)
    case["bus"][:, 12], case["branch"][1, RATE_A] = 0.97, 68
    plan = kp.redispatch(case, [0])
    assert 1 < oracle.solve(case, 0).loadings[1] < 1.1
    assert plan.cleared == (oracle.solve(plan.case, 0).loadings[1] <= 1)
    assert sum(one.kind == "voltage" for one in plan.remaining) == 261


def test_skipped_entries_and_the_planning_flags(kuramoto, write, tmp_path):
    write_case(triangle(), path := tmp_path / "triangle.m")
    listed = write("list.con", "CONTINGENCY GONE\n OPEN BRANCH FROM BUS 1 TO BUS 9\nEND\nEND\n")
    for command in (("fix", path), ("transfer", path, "--from", "area 1", "--to", "units at 3")):
        assert kuramoto(*command, "--outages", listed)[0] == 2
        status, out, _ = kuramoto(*command, "--outages", listed, "--skip-unknown", "--json")
        assert (status, len(json.loads(out)["skipped"])) == (1, 1)
        assert "1 entry that names missing equipment" in json.loads(out)["reason"]
    preset = kp.redispatch("case30", q_limits=True, controls="all", pickup="shared", rating="B")
    assert (
        json.loads(kuramoto("fix", "case30", "--planning", "--json")[1])["reason"] == preset.reason
    )
    transfer = "transfer", "case30", "--from", 30, "--to", "rest", "--outages", "N-0"
    np.testing.assert_equal([kuramoto(*transfer)[0], kuramoto(*transfer, "--planning")[0]], [0, 1])
