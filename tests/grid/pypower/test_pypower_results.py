import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, PQ
from pypower.idx_gen import GEN_BUS, GEN_STATUS

import kuramoto_plugin as kp
from tests.oracles import DATA, QUIET, assert_same_solution, scaled

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.ScreeningWarning")


def assert_alike(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_alike(ours[key], theirs[key])
    elif isinstance(theirs, str):
        assert ours == theirs
    else:
        assert ours.dtype.kind == theirs.dtype.kind
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("areas", [False, True])
@pytest.mark.parametrize("costs", [0, 1, 2])
def test_order_is_pypowers(costs, areas):
    case = kp.load_case("case24_ieee_rts")
    case["gen"] = case["gen"][::-1].copy()
    case["gen"][3, GEN_STATUS] = case["branch"][4, BR_STATUS] = 0
    case["bus"][[6, 1], BUS_TYPE] = NONE, PQ
    case["gencost"] = np.tile(case["gencost"], (costs, 1))
    case = {
        key: case[key] for key in case if (costs or key != "gencost") and (areas or key != "areas")
    }
    ours, theirs = kp.runpf(case, QUIET)[0], runpf(case, QUIET)[0]
    assert_same_solution(ours, theirs)
    assert_alike(ours["order"], theirs["order"])


def with_huge_numbers(case):
    for table, columns in (("bus", [BUS_I]), ("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        case[table][:, columns] += 10**12
    return case


@pytest.mark.parametrize(
    ("case", "options", "keywords"),
    [
        (scaled("case9", 3), {}, {}),
        (scaled("case9", 3), {}, {"on_fail": "skip"}),
        (scaled("case14", 5), {}, {"slack": "distributed"}),
        (kp.load_case(DATA / "island.m"), {"PF_DC": 1}, {}),
        (with_huge_numbers(scaled("case14", 5)), {}, {}),
    ],
)
def test_a_failed_or_skipped_result_has_every_key_of_pypowers(case, options, keywords):
    results, success = kp.runpf(case, QUIET | options, **keywords)
    solved = runpf(kp.load_case("case9"), QUIET)[0]
    assert not success
    assert results.keys() >= case.keys() | {"order", "et", "success"}
    assert results["order"].keys() >= solved["order"].keys() - {"areas"}
    np.testing.assert_array_equal(results["bus"], case["bus"])
    np.testing.assert_array_equal(results["order"]["bus"]["i2e"], case["bus"][:, BUS_I])


def test_results_that_are_edited_and_solved_again_lose_the_old_screening():
    results = kp.runpf("case9", QUIET)[0]
    results["bus"][4, PD] += 100
    again = runpf(results, QUIET)[0]
    assert not again.keys() & {"screening", "findings"}
    ours = kp.runpf(results, QUIET)[0]
    assert_same_solution(ours, again)
    assert ours["screening"].max_angle == pytest.approx(kp.screen(again).max_angle)
    assert ours["screening"].max_angle != pytest.approx(results["screening"].max_angle)
