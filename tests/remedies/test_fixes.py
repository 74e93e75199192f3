import json

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, RATE_A
from pypower.idx_bus import PQ, REF, VMIN
from pypower.idx_gen import PMAX

import kuramoto_plugin as kp
from tests.oracles import make_case
from tests.remedies import oracle


def weak_parallel():
    """Without row 0, the short line of row 1 takes too much. The long one could carry it all."""
    buses = [(1, REF, 0, 0), (2, PQ, 90, 30)]
    case = make_case(buses, [(1, 0)], [(1, 2, 0, 0.05), (1, 2, 0, 0.05), (1, 2, 0, 0.15)])
    case["branch"][:, RATE_A] = 100, 50, 120
    return case


@pytest.mark.parametrize("outage", [8, 18])
def test_the_same_best_opening_as_trying_all_with_pypower(outage):
    case = kp.load_case("case39")
    row, expected = oracle.harmless_openings(case, outage)[0]
    fixes = kp.remedies(case, outage)
    best = next(fix for fix in fixes if fix.kind == "switching")
    assert best.branch == row
    assert np.flatnonzero(best.case["branch"][:, BR_STATUS] == 0).tolist() == sorted([outage, row])
    np.testing.assert_allclose(oracle.solve(best.case).loadings, expected.loadings, atol=1e-6)
    for fix in fixes:
        loadings = oracle.solve(fix.case).loadings
        assert fix.cleared == (loadings.max() <= 1)
        assert {one.row for one in fix.remaining} == set(np.flatnonzero(loadings > 1))
    assert [fix.cleared for fix in fixes] == sorted((fix.cleared for fix in fixes), reverse=True)


def test_the_redispatch_is_the_smallest_after_the_outage():
    case, _ = oracle.rated_for_a_known_dispatch(0, 6, 3)
    outage = int(kp.contingencies(case, ac=True).max_loading.argmax())
    (fix,) = (fix for fix in kp.remedies(case, outage) if fix.kind == "redispatch")
    least = oracle.least_change_by_slsqp(kp.apply_outage(case, outage), [])
    assert fix.cleared
    assert np.abs(fix.changes).sum() == pytest.approx(least, rel=0.02)


def test_an_opening_must_not_cost_a_voltage(each_engine):
    case = weak_parallel()
    assert [(fix.branch, fix.cleared) for fix in kp.remedies(case, 0)] == [(1, True)]
    assert not kp.remedies(case, 0, voltage_drop=0.04)
    case["bus"][1, VMIN] = 0.96
    fixes = kp.remedies(case, 0)
    assert not fixes
    assert [(one.kind, one.row) for one in fixes.violations] == [("loading", 1)]
    assert "No opening or redispatch was found" in fixes.reason


def test_an_opening_must_not_strand():
    case = weak_parallel()
    case["branch"][2, BR_STATUS] = 0
    fixes = kp.remedies(case, 0)
    assert (len(fixes), len(fixes.violations)) == (0, 1)


def test_keep_leaves_room_for_the_redispatch():
    assert [fix.kind for fix in kp.remedies("case39", 8, keep=2)] == ["switching", "redispatch"]
    assert [fix.kind for fix in kp.remedies("case39", 8, keep=1)] == ["switching"]
    with pytest.raises(kp.InputError, match="keep must be"):
        kp.remedies("case39", 8, keep=0)


def test_why_there_is_no_fix():
    case = weak_parallel()
    case["branch"][:, RATE_A] = 0
    assert (
        "no limit is newly broken. No monitored branch has a rating" in kp.remedies(case, 0).reason
    )
    unsolved = kp.remedies(oracle.with_load(case, 1, 400), (0, 1))
    assert [one.kind for one in unsolved.violations] == ["no_solution"]
    assert "no AC solution was found" in unsolved.reason
    assert "which loses 90 MW of load," in kp.remedies(case, (0, 1, 2)).reason
    case["gen"][0, PMAX] = 100
    assert "no bus is energized" in kp.remedies(case, kp.Outage(generators=[0])).reason


def test_the_command(kuramoto, tmp_path):
    status, out, _ = kuramoto(
        "fix", "case39", "--outage", "4-14", "--json", "-o", path := tmp_path / "fixed.m"
    )
    found = json.loads(out)
    assert (status, found["outage"]["branches"], found["fixes"][0]["branch"]) == (0, [9], 12)
    assert oracle.solve(kp.load_case(path)).loadings.max() < 1
    assert "1. Opening branch 12 (6–7) clears" in kuramoto("fix", "case39", "--outage", 9)[1]
    assert kuramoto("fix", "case39", "--outage", 42)[0] == 1
    status, _, error = kuramoto(
        "fix", "case39", "--outage", 1, "-o", unwritten := tmp_path / "none.m"
    )
    assert (status, unwritten.exists()) == (0, False)
    assert "is not written" in error
    json.dumps(kp.remedies("case39", 8).to_dict(), allow_nan=False)


def test_a_shortfall_is_neither_passed_over_nor_cleared():
    case = make_case([(1, REF, 0, 0), (2, PQ, 90, 0)], [(1, 30), (1, 60)], [(1, 2, 0, 0.1)])
    case["gen"][:, PMAX] = 50, 100
    fixes = kp.remedies(case, kp.Outage(generators=[1]))
    assert not fixes
    assert [(one.kind, round(one.value, 6)) for one in fixes.violations] == [("shortfall", 40)]
