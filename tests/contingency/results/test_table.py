import copy
import json
import math
import pickle

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, RATE_A
from pypower.idx_bus import VMIN
from pypower.idx_gen import PMAX

import kuramoto_plugin as kp
from tests.oracles import make_case, scaled

LINE = (0.001, 0.05)


def two_references():
    buses = [(1, 3, 0, 0), (2, 1, 40, 0), (3, 1, 30, 0), (4, 3, 0, 0), (5, 1, 7, 0)]
    branches = [(1, 2, *LINE), (2, 3, *LINE), (3, 4, *LINE), (3, 5, *LINE)]
    return make_case(buses, [(1, 0), (4, 0)], branches)


def test_the_default_is_each_branch_in_service_and_the_case_is_not_changed():
    case = kp.load_case("case30")
    case["branch"][4, BR_STATUS] = 0
    before = copy.deepcopy(case)
    table = kp.contingencies(case, ac=True)
    assert [outage.branches[0] for outage in table.outages] == [*range(4), *range(5, 41)]
    np.testing.assert_equal(case, before)


@pytest.mark.parametrize("ac", [False, True])
def test_results_do_not_depend_on_order_or_threads(ac):
    order = np.random.default_rng(0).permutation(411)
    table = kp.contingencies("case300", ac=ac, threads=1)
    shuffled = kp.contingencies("case300", order, ac=ac, threads=3)
    assert shuffled.to_dict() | {"index": 0} == table[order].to_dict() | {"index": 0}


def test_a_table_is_strict_json_and_pickles():
    table = kp.contingencies("case300", [115, kp.Outage([0], [1], "both")], ac=True)
    document = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    assert document["max_angle"][0] is None
    assert document["outages"][1] == {"branches": [0], "generators": [1], "label": "both"}
    assert pickle.loads(pickle.dumps(table)).worst(2).to_dict() == table.worst(2).to_dict()
    assert repr(table) == "ContingencyTable(2 outages, 1 no_sync, 1 islanded)"


def test_an_empty_list_gives_an_empty_table():
    table = kp.contingencies("case9", [])
    assert len(table) == len(table.worst(3)) == len(table.to_dict()["verdict"]) == 0


@pytest.mark.parametrize("ac", [False, True])
def test_a_part_with_its_own_reference_is_no_island(ac):
    table = kp.contingencies(two_references(), [1, 3, (0, 2)], ac=ac)
    assert table.verdict.tolist() == ["synchronized", "islanded", "islanded"]
    assert table.lost_mw.tolist() == [0, 7, 77]
    assert table.max_angle[0] == pytest.approx(0.4 * 0.05, rel=0.01)


@pytest.mark.parametrize("ac", [False, True])
def test_the_largest_generator_takes_over_from_a_stranded_reference(ac):
    buses = [(1, 3, 5, 0), (2, 1, 60, 0), (3, 2, 0, 0), (4, 2, 0, 0)]
    case = make_case(buses, [(1, 0), (3, 10), (4, 10)], [(2, bus, *LINE) for bus in (1, 3, 4)])
    for largest in (1, 2):
        case["gen"][largest, PMAX] += 100 * largest
        table = kp.contingencies(case, [0], ac=ac)
        assert (table.critical_edge[0], table.lost_mw[0]) == (largest, 5)
        assert table.max_angle[0] == pytest.approx(0.5 * 0.05, rel=0.01)


@pytest.mark.parametrize("ac", [False, True])
def test_losing_the_only_generator_loses_all_load(ac):
    case = make_case([(1, 3, 0, 0), (2, 1, 50, 0)], [(1, 0)], [(1, 2, *LINE)])
    table = kp.contingencies(case, [kp.Outage(generators=0), 0], ac=ac)
    assert table.islanded.all()
    assert table.lost_mw.tolist() == [50, 50]
    assert math.isnan(table.max_angle[0])


def test_voltage_collapse_is_seen_only_in_ac():
    case = make_case([(1, 3, 0, 0), (2, 1, 100, 60)], [(1, 0)], [(1, 2, 0, 0.4)] * 2)
    assert set(kp.contingencies(case).verdict) == {"synchronized"}
    table = kp.contingencies(case, ac=True)
    assert set(table.verdict) == {"undecided"}
    assert not (table.converged | table.certified).any()
    assert np.isnan([table.max_angle, table.max_loading, table.min_voltage]).all()
    assert table.critical_edge.tolist() == [-1, -1]


def test_ranking_tells_new_violations_from_those_of_the_base_case():
    buses = [(1, 3, 0, 0), (2, 1, 300, 0), (3, 1, 120, 0), (4, 1, 20, 0), (5, 1, 220, 0)]
    pairs = [(1, bus, *LINE) for bus in (3, 4, 5) for _ in range(2)]
    case = make_case(buses, [(1, 0)], [(1, 2, *LINE), *pairs])
    table = kp.contingencies(case)
    assert table.base.loading.tolist() == [0, 5, 6]
    assert table.max_loading[1:] == pytest.approx(3, rel=0.01)
    assert table.new_violation.tolist() == [False, True, True, False, False, True, True]
    worst = table.worst(7)
    assert worst.index.tolist()[:5] == [5, 6, 1, 2, 0]
    assert worst.severity[:4] == pytest.approx([2 / 1.1, 2 / 1.1, 1.2, 1.2], rel=0.01)
    assert (worst.limit[2], worst.limit_row[2]) == ("loading", 2)


def test_a_new_low_voltage_is_a_violation_in_ac():
    case = make_case([(7, 3, 0, 0), (9, 1, 20, 40)], [(7, 0)], [(7, 9, 0, 0.3)] * 2)
    table = kp.contingencies(case, ac=True)
    assert table.new_violation.all()
    assert (table.limit[0], table.limit_row[0]) == ("voltage", 1)
    assert table.severity[0] == pytest.approx((1 - table.min_voltage[0]) / 0.1)
    case["bus"][:, VMIN] = 0.5
    assert not kp.contingencies(case, ac=True).new_violation.any()


def test_without_ratings_there_is_no_loading():
    case = kp.load_case("case9")
    case["branch"][:, RATE_A] = 0
    assert np.isnan(kp.contingencies(case).max_loading).all()


def test_a_base_case_that_does_not_solve_says_so():
    case = scaled("case9", 3)
    with pytest.warns(kp.ScreeningWarning, match="no AC solution"):
        assert not kp.contingencies(case).settled
    with pytest.raises(kp.SolveError, match="base case has no AC solution"):
        kp.contingencies(case, ac=True)


def test_a_base_case_with_an_island_says_so():
    case = kp.load_case("case9")
    case["branch"][3, BR_STATUS] = 0
    with pytest.warns(kp.ScreeningWarning, match="bus 3"):
        assert len(kp.contingencies(case, [1, kp.Outage(generators=2)])) == 2


def test_hooks_list_the_outages_and_see_the_results():
    class Plugin:
        @kp.hookimpl
        def kuramoto_outages(self, case):
            yield from range(len(case["branch"]))[-2:]

        @kp.hookimpl
        def kuramoto_contingency_results(self, case, table):
            seen.append(table)

    seen = []
    table = kp.contingencies("case9", plugins=[Plugin()])
    assert seen == [table]
    assert [outage.branches for outage in table.outages] == [(7,), (8,)]
    assert len(kp.contingencies("case9", [0], plugins=[Plugin()])) == 1
