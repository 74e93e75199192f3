import json
import math

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, BR_X, SHIFT
from pypower.idx_bus import BS, BUS_TYPE, NONE, PD, PQ, PV, QD, REF, VA, VM
from pypower.idx_gen import GEN_STATUS, PG, PMAX, QG, QMAX, QMIN, VG

import kuramoto_plugin as kp
from tests.grid.ac_oracle import AcOracle, judge
from tests.oracles import DATA, QUIET, make_case, scaled


def checked(case, target=None, q_limits=False):
    """The limit, once PYPOWER has accepted its curve and found nothing beyond it."""
    limit = kp.loadability(case, target, q_limits=q_limits)
    error, beyond = judge(case, limit, target, q_limits)
    assert error < 1e-8
    assert beyond is None
    assert (np.diff(limit.factors) > 0).all()
    assert limit.factors[-1] == pytest.approx(limit.factor, abs=1e-6)
    return limit


def feeder(load, reactive=0, r=0, x=0.5):
    return make_case([(1, REF, 0, 0), (2, PQ, load, reactive)], [(1, load)], [(1, 2, r, x)])


@pytest.mark.parametrize(
    ("name", "without", "within"),
    [
        ("case9", 2.64124, 2.56558),
        ("case14", 4.06025, 1.77799),
        ("case39", 2.13570, 1.29918),
        ("case118", 3.18710, 2.08093),
        ("case300", 1.42934, 1.05899),
        ("case33bw", 3.62218, 3.62218),
        ("case1354pegase", 1.52823, 1.18421),
        ("case_ACTIVSg2000", 1.37839, 1.13661),
    ],
)
def test_standard_cases(name, without, within):
    case = kp.load_case(f"{name}.m")
    assert checked(case).factor == pytest.approx(without, rel=1e-5)
    assert checked(case, q_limits=True).factor == pytest.approx(within, rel=1e-5)


@pytest.mark.parametrize(
    ("p", "q", "r", "x"),
    [
        (0.4, 0, 0, 0.5),
        (0.3, 0.2, 0.1, 0.4),
        (0.3, -0.1, 0.2, 0.3),
        (1e-4, 0, 0, 0.1),
        (5, 1, 0.1, 0.5),
    ],
)
def test_two_buses_against_the_closed_form(p, q, r, x):
    product = math.hypot(p, q) * math.hypot(r, x)
    factor = 1 / (2 * (r * p + x * q + product))
    limit = kp.loadability(feeder(100 * p, 100 * q, r, x))
    assert limit.factor == pytest.approx(factor, rel=1e-8)
    assert limit.extra_mw == pytest.approx(100 * p * (factor - 1), rel=1e-7)
    assert abs(limit.voltages[-1, 1]) == pytest.approx(math.sqrt(factor * product), rel=1e-6)
    assert (limit.cause, limit.weakest_buses.tolist()) == ("voltage_collapse", [1])


def test_a_corner_against_the_closed_form():
    """The unit gives (1 − cos θ)/x. It runs out at 70°, which is past the nose of a load bus."""
    case = make_case([(1, REF, 0, 0), (2, PV, 100, 0)], [(1, 100), (2, 0)], [(1, 2, 0, 0.5)])
    case["gen"][1, QMAX] = 200 * (1 - math.cos(math.radians(70)))
    limit = checked(case, q_limits=True)
    assert limit.factor == pytest.approx(2 * math.sin(math.radians(70)), rel=1e-8)
    assert limit.cause == "reactive_limits"
    assert "units at bus 2" in limit.reason

    unlimited = kp.loadability(case)
    assert (unlimited.factor, unlimited.cause) == (pytest.approx(2, rel=1e-8), "transfer_limit")


def test_a_bus_is_released_on_the_way_and_held_at_its_other_limit():
    case = make_case([(1, REF, 0, 0), (2, PV, 20, 0)], [(1, 20), (2, 0)], [(1, 2, 0, 0.5)])
    case["gen"][1, [QMIN, QMAX]] = 5, 20
    limit = checked(case, q_limits=True)
    states = np.sign(np.round(np.abs(limit.voltages[:, 1]) - 1, 7))
    assert states[np.flatnonzero(np.diff(states, prepend=2))].tolist() == [1, 0, -1]
    assert limit.factor == pytest.approx(math.sqrt(1 + 2 * 0.2) / 0.2, rel=1e-8)


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_limit_below_one_is_the_same_point(q_limits):
    sound = kp.loadability("case118", q_limits=q_limits)
    limit = checked(scaled("case118", 4), q_limits=q_limits)
    assert 4 * limit.factor == pytest.approx(sound.factor, rel=1e-7)
    assert limit.weakest_buses.tolist() == sound.weakest_buses.tolist()
    assert limit.extra_mw < 0
    assert limit.reason.startswith("The AC power flow does not solve")


def test_the_weakest_buses_are_those_that_fall_fastest():
    limit = kp.loadability("case39")
    before = AcOracle("case39").solve(limit.factor - 1e-6, limit.voltages[-2], tolerance=1e-5)
    falls = np.abs(before) - np.abs(limit.voltages[-1])
    assert limit.weakest_buses.tolist() == np.argsort(-falls)[:5].tolist()


@pytest.mark.parametrize("second", [25, 40, 40.001, 50])
def test_the_weakest_of_several_islands_decides(second):
    buses = [(1, REF, 0, 0), (2, PQ, 40, 0), (3, REF, 0, 0), (4, PQ, second, 0), (5, NONE, 9, 0)]
    case = make_case(buses, [(1, 0), (3, 0)], [(1, 2, 0, 0.5), (3, 4, 0, 0.5)])
    limit = checked(case)
    assert limit.factor == pytest.approx(100 / max(40, second), rel=1e-7)
    assert limit.extra_mw == pytest.approx((limit.factor - 1) * (40 + second))
    assert (3 if second > 40 else 1) in limit.weakest_buses
    assert np.isnan(limit.voltages[:, 4]).all()


def test_phase_shifters():
    assert checked(DATA / "shift_150.m").factor == pytest.approx(checked(DATA / "plain.m").factor)
    case = kp.load_case("case39")
    case["branch"][[2, 15], SHIFT] = 12, -20
    assert abs(checked(case).factor - 2.1357) > 0.01
    checked(case, q_limits=True)


@pytest.mark.parametrize("seed", range(8))
def test_random_directions(seed):
    rng, case = np.random.default_rng(seed), kp.load_case("case57" if seed % 2 else "case39")
    target = kp.load_case(case)
    target["bus"][:, [PD, QD]] *= rng.uniform(0.7, 1.6, (len(case["bus"]), 2))
    target["gen"][:, PG] *= rng.uniform(0.9, 1.3, len(case["gen"]))
    for q_limits in (False, True):
        limit = checked(case, target, q_limits)
        added = (target["bus"] - case["bus"])[:, PD].sum()
        assert limit.extra_mw == pytest.approx((limit.factor - 1) * added)


def test_a_target_close_to_a_case_that_does_not_solve():
    limit = kp.loadability(feeder(125), feeder(126))
    assert (limit.factor, limit.extra_mw) == pytest.approx((-24, -25))


def test_a_unit_at_a_load_bus_keeps_its_reactive_power():
    case = make_case([(1, REF, 0, 0), (2, PQ, 50, 0)], [(1, 0), (2, 0)], [(1, 2, 0, 0.5)])
    case["gen"][1, QG] = 20
    assert checked(case).factor == pytest.approx(math.sqrt(1 + 2 * 0.2) / 0.5)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(("row", "column", "change"), [(0, PD, 10), (1, QD, -10)])
def test_a_direction_with_no_limit(row, column, change, q_limits):
    """Load at the reference crosses no branch, and a capacitor behind a reactance only lifts."""
    case, target = feeder(20), feeder(20)
    target["bus"][row, column] += change
    limit = kp.loadability(case, target, q_limits=q_limits)
    assert (limit.factor, limit.cause, len(limit.weakest_buses)) == (math.inf, None, 0)
    assert limit.extra_mw == (math.inf if column == PD else 0)
    assert AcOracle(case, target).error(limit.factors[3], limit.voltages[3]) < 1e-7


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_distributed_slack(q_limits):
    """With the units' shares written into PG, each point is a solution for a single slack."""
    case = kp.load_case("case39")
    case["gen"][:, PG] *= 0.7
    limit = kp.loadability(case, slack="distributed", q_limits=q_limits)
    assert abs(limit.factor - kp.loadability(case, q_limits=q_limits).factor) > 0.05
    factor, solve = limit.factors[-2], {"slack": "distributed", "q_limits": q_limits, "gamma": 1.5}
    results, _ = kp.runpf(scaled(case, factor), QUIET, **solve)
    shares = (results["gen"][:, PG] - factor * case["gen"][:, PG]) / case["gen"][:, PMAX]
    np.testing.assert_allclose(shares, shares[0], rtol=1e-5)
    assert AcOracle(results).error(1, limit.voltages[-2]) < 1e-6
    assert not kp.screen(scaled(case, 1.001 * limit.factor), **solve).settled


def test_an_island_or_no_solution_at_all_gives_no_curve():
    cancelling = make_case(
        [(1, REF, 0, 0), (2, PQ, 50, 0)], [(1, 0)], [(1, 2, 0, 1), (1, 2, 0, -1)]
    )
    for case, cause in ((DATA / "island.m", "island"), (cancelling, "unknown")):
        limit = kp.loadability(case)
        assert (limit.factor, limit.cause, len(limit.factors)) == (0, cause, 0)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "words"),
    [
        ("branch", 3, BR_X, 0.06, r"BR_X of branch 4 \(3–6\)"),
        ("branch", 2, BR_STATUS, 0, "BR_STATUS of branch 3"),
        ("gen", 1, VG, 1.01, "VG of generator 2"),
        ("gen", 2, GEN_STATUS, 0, "GEN_STATUS of generator 3"),
        ("gen", 1, QMAX, 10, "QMAX of generator 2"),
        ("bus", 4, BS, 1, "BS of bus 5 is 1, not 0"),
        ("bus", 1, BUS_TYPE, PQ, "BUS_TYPE of bus 2"),
    ],
)
def test_a_target_with_another_network_is_refused(table, row, column, value, words):
    target = scaled("case9", 1.5)
    target[table][row, column] = value
    with pytest.raises(kp.InputError, match=words):
        kp.loadability("case9", target, q_limits=True)


def test_a_target_of_another_size_or_without_a_difference_is_refused():
    with pytest.raises(kp.InputError, match="bus table has 14 rows, not 9"):
        kp.loadability("case9", "case14")
    same = kp.load_case("case9")
    same["bus"][4, [VM, VA]], same["gen"][1, QG] = (0.9, 3), 50
    with pytest.raises(kp.InputError, match="equal to the case"):
        kp.loadability("case9", same)


def test_the_result_is_strict_json():
    limit = kp.loadability("case9")
    voltages = json.loads(json.dumps(limit.to_dict(), allow_nan=False))["voltages"]
    np.testing.assert_array_equal(
        voltages["real"] + 1j * np.array(voltages["imag"]), limit.voltages
    )
    assert len(repr(limit)) < 200


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case9", "case39", "case118", "case300", "case33bw"])
def test_just_past_the_limit_the_check_fails_and_just_short_of_it_not(name, q_limits):
    factor, options = kp.loadability(name, q_limits=q_limits).factor, {"q_limits": q_limits}
    assert kp.screen(scaled(name, 0.9999 * factor), **options).settled
    with pytest.raises(kp.ScreeningError, match=r"not solve.*97\.0%.*weakest at bus") as raised:
        kp.runpf(scaled(name, 1.03 * factor), QUIET, gamma=1.57, on_fail="raise", **options)
    screening = raised.value.screening
    assert (screening.verdict, screening.certified, screening.stable) == ("undecided", False, None)
    assert np.isnan(screening.edge_angles).all()
    assert screening.diagnosis.load_fraction == pytest.approx(1 / 1.03, rel=2e-4)


@pytest.mark.parametrize("name", ["case39.m", "case118.m"])
def test_a_curve_that_leaps_over_reactive_limits_has_no_wide_gap(name):
    limit = checked(name, q_limits=True)
    steps = np.diff(limit.factors)
    assert steps.min() > 0
    assert steps.max() <= (limit.factor - 1) / 8
