import json

import numpy as np
import pytest
from pypower.idx_brch import RATE_A, RATE_B
from pypower.idx_bus import PQ, PV, REF, VMIN
from pypower.idx_gen import PG, PMAX, PMIN

import kuramoto_plugin as kp
from tests.oracles import QUIET, make_case
from tests.remedies import oracle


def corridor():
    """The reference feeds bus 2 over two lines rated 100. A unit and a spur are at bus 2."""
    buses = [(1, REF, 0, 0), (2, PV, 150, 0), (3, PQ, 10, 0)]
    return make_case(buses, [(1, 0), (2, 0)], [(1, 2, 0, 0.02), (1, 2, 0, 0.02), (2, 3, 0, 0.02)])


def overloaded(table):
    return {*table.base.loading, *table.violations.row[table.violations.kind == "loading"]}


def test_a_corridor_is_brought_to_one_lines_rating(each_engine):
    case = corridor()
    plan = kp.redispatch(case)
    assert (plan.cleared, plan.remaining) == (True, ())
    np.testing.assert_allclose(plan.changes, [-60, 60], atol=0.05)
    np.testing.assert_allclose(plan.case["gen"][:, PG], [100, 60], atol=0.05)
    assert not case["gen"][:, PG].any()
    assert "smallest redispatch found" in plan.reason
    case["branch"][:, RATE_B] = 130
    assert kp.redispatch(case, rating="B").raised_mw == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_clears_what_a_known_dispatch_does_and_moves_no_more(seed):
    case, known = oracle.rated_for_a_known_dispatch(seed, 14, 5)
    plan = kp.redispatch(case)
    assert plan.cleared
    assert 0 < np.abs(plan.changes).sum() <= np.abs(known).sum()
    assert not oracle.first_violation(plan.case, oracle.closed(case))
    np.testing.assert_allclose(
        oracle.outputs(plan.case) - oracle.outputs(case), plan.changes, atol=1e-5
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_as_small_as_slsqp_on_the_full_problem(seed):
    case, _ = oracle.rated_for_a_known_dispatch(seed, 5, 3)
    least = oracle.least_change_by_slsqp(case, oracle.closed(case))
    assert least > 1
    assert np.abs(kp.redispatch(case).changes).sum() == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [{}, {"pickup": "shared", "q_limits": True}, {"slack": "distributed", "pickup": "shared"}],
    ids=["plain", "q_limits", "distributed"],
)
def test_clears_activsg500(options):
    plan = kp.redispatch("case_ACTIVSg500", **options)
    table = kp.contingencies(plan.case, ac=True, **options)
    assert plan.cleared
    assert not overloaded(table)
    assert table.new_violation.any() == bool(plan.remaining)
    assert np.count_nonzero(plan.changes) < 25
    assert options or plan.raised_mw < 664


def test_the_best_where_none_exists_harms_nothing_and_lists_what_is_left():
    case, outages = kp.load_case("case39"), list(range(46))
    plan = kp.redispatch(case)
    before, after = oracle.study(case, outages), oracle.study(plan.case, outages)
    was, now = (np.max([one.loadings for one in found], axis=0) for found in (before, after))
    left = [one for one in plan.remaining if one.kind == "loading"]
    assert not plan.cleared
    assert {one.row for one in left} == set(np.flatnonzero(now > 1))
    assert len(left) < (was > 1).sum() / 2
    assert (now <= np.where(was > 1, np.minimum(1.1 * was, 1.005 * was.max()), 1)).all()
    for one in left:
        assert one.value / one.limit == pytest.approx(now[one.row], abs=1e-5)
        assert after[1 + one.outage.branches[0]].loadings[one.row] == pytest.approx(now[one.row])
    for old, new in zip(before, after, strict=True):
        assert (new.beyond_band <= (old.beyond_band + 0.0016) * (old.beyond_band > 0) + 2e-6).all()
    low, high = case["gen"][:, [PMIN, PMAX]].T
    old, new = oracle.outputs(case), oracle.outputs(plan.case)
    assert ((np.minimum(low, old) - 1e-6 <= new) & (new <= np.maximum(high, old) + 1e-6)).all()


def test_case39_with_a_shared_pickup():
    plan = kp.redispatch("case39", pickup="shared")
    assert len(overloaded(kp.contingencies(plan.case, ac=True, pickup="shared"))) <= 5
    assert plan.raised_mw < 325


def test_a_voltage_limit_holds_the_redispatch_back():
    """The only unit that relieves the corridor is at the end of a weak line with a load halfway."""
    buses = [(1, REF, 0, 0), (2, PV, 250, 0), (3, PQ, 0, 20), (4, PV, 0, 0)]
    branches = [(1, 2, 0, 0.02), (2, 3, 0, 0.2), (3, 4, 0, 0.2)]
    case = make_case(buses, [(1, 0), (2, 0), (4, 0)], branches)
    case["gen"][1, PMAX], case["branch"][1:, RATE_A] = 0, 0
    assert kp.redispatch(case, "N-0").cleared
    case["bus"][2, VMIN] = 0.96
    plan = kp.redispatch(case, "N-0")
    assert 0.96 - 1e-6 <= oracle.solve(plan.case).voltages[2] < 0.961
    assert [one.why for one in plan.remaining] == [
        "Relief would harm another limit, or take too many MW."
    ]


def test_no_outage_loses_its_solution():
    buses = [(1, REF, 0, 0), (2, PV, 400, 0), (3, PQ, 0, 0)]
    case = make_case(buses, [(1, 0), (2, 0), (3, 0)], [(1, 2, 0, 0.02), *[(2, 3, 0, 0.3)] * 2])
    case["gen"][1, PMAX], case["branch"][1:, RATE_A], case["bus"][:, VMIN] = 0, 0, 0
    plan = kp.redispatch(case, [1], gamma=np.pi / 2)
    assert 100 < plan.raised_mw < 100 / (2 * 0.3)
    assert oracle.solve(plan.case, 1)


def test_an_outage_may_gain_a_solution_with_a_low_voltage():
    buses = [(1, REF, 0, 0), (2, PQ, 300, 0)]
    case = make_case(buses, [(1, 0), (2, 0)], [(1, 2, 0, 0.02), (1, 2, 0, 0.2)])
    case["branch"][:, RATE_A] = 200, 0
    assert not oracle.solve(case, 0)
    plan = kp.redispatch(case, [0])
    assert plan.cleared
    assert [(one.kind, one.why) for one in plan.remaining] == [
        ("voltage", "The outage had no solution before.")
    ]


def test_names_what_no_unit_can_relieve_and_clears_the_rest():
    case = corridor()
    case["branch"][2, RATE_A] = 8
    plan = kp.redispatch(case)
    assert plan.raised_mw == pytest.approx(60, abs=0.05)
    assert [(one.row, one.why) for one in plan.remaining] == [(2, "No unit can relieve it.")]


def test_says_when_the_units_are_at_their_limits():
    case = corridor()
    case["gen"][1, PMAX] = 25
    plan = kp.redispatch(case)
    assert plan.changes[1] == pytest.approx(25)
    assert {one.why for one in plan.remaining} == {
        "The units that would relieve it are at their limits."
    }
    case["gen"][:, PMAX] = 160, 0
    plan = kp.redispatch(case)
    assert (plan.cleared, plan.raised_mw) == (False, 0)
    assert "no headroom" in plan.reason


def test_a_static_unit_stays():
    case = corridor() | {"static_unit": np.array([[1.0, 0], [2, 1]])}
    assert not kp.redispatch(case).changes.any()


def test_nothing_to_do_is_said_in_words():
    case = corridor()
    assert "No branch is overloaded, intact," in kp.redispatch(case, "N-0").reason
    case["branch"][:, RATE_A] = 0
    plan = kp.redispatch(case)
    assert "No monitored branch has a rating" in plan.reason
    np.testing.assert_array_equal(plan.case["gen"], case["gen"])


def test_progress_rises_to_its_total():
    calls = []
    kp.redispatch("case39", progress=lambda done, total: calls.append((done, total)))
    done, totals = np.transpose(calls)
    assert len(calls) > 2
    assert (np.diff(done) >= 0).all()
    assert (done[:-1] < totals[:-1]).all()
    assert done[-1] == totals[-1]


def test_the_command_saves_a_case_that_a_study_finds_secure(kuramoto, tmp_path):
    case, _ = oracle.rated_for_a_known_dispatch(0, 6, 3)
    kp.runpf(case, QUIET, solvedcase=str(given := tmp_path / "solved.mat"))
    assert kuramoto("contingencies", given, "--ac")[0] == 1
    status, out, _ = kuramoto("fix", given, "-o", saved := tmp_path / "secure.m", "--json")
    assert status == 0
    assert kuramoto("contingencies", saved, "--ac")[::2] == (0, "")
    for unit in json.loads(out)["changes"]:
        assert kp.load_case(saved)["gen"][unit["generator"] - 1, PG] == unit["after_mw"]
    status, out, _ = kuramoto("fix", "case39")
    assert status == 1
    assert "Violations that are left" in out
    assert kuramoto("fix", "case39", "-o", tmp_path / "secure.raw")[0] == 2
    assert "case" not in json.loads(json.dumps(kp.redispatch("case39").to_dict(), allow_nan=False))
