import json

import numpy as np
import pytest
from pypower.idx_brch import PF, SHIFT
from pypower.idx_bus import BUS_TYPE, PV, REF
from pypower.idx_gen import PG

import kuramoto_plugin as kp
from tests.oracles import DATA
from tests.remedies import oracle

STEP = 0.02


def differences(flows_of, case, buses):
    """Central differences of the from-end MW, by bus."""
    moved = [[flows_of(oracle.with_load(case, bus, mw)) for mw in (-STEP, STEP)] for bus in buses]
    return np.transpose([(more - less) / (2 * STEP) for more, less in moved])


@pytest.mark.parametrize("outage", [None, 34, (2, 8), 13], ids=str)
def test_equal_to_pypowers_finite_differences(outage):
    """Row 13 strands the reference."""
    case, buses = kp.load_case("case39"), [3, 15, 29, 35, 38]
    case["branch"][20, SHIFT] = 4
    opened = np.atleast_1d(outage if outage is not None else []).tolist()
    expected = differences(lambda c: oracle.solve(c, *opened).results["branch"][:, PF], case, buses)
    power = kp.sensitivities(case, range(46), outage=outage).power
    np.testing.assert_allclose(power[:, buses], expected, atol=1e-6)
    assert not power[np.ix_(opened, buses)].any()
    assert np.isnan(power[:, 30]).all() if outage == 13 else not power[:, 30].any()


@pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case118", {"q_limits": True}),
        ("case30", {"slack": "distributed"}),
        (DATA / "faults/controls/constant_admittance_load.raw", {"controls": "all"}),
        (DATA / "faults/controls/remote_unit.raw", {"controls": "all"}),
        (DATA / "faults/controls/continuous_shunt.raw", {"controls": "all"}),
    ],
    ids=["q_limits", "distributed", "loads", "remote", "shunt"],
)
def test_follow_the_options_of_the_power_flow(name, options):
    case = kp.load_case(name)
    buses = [0, 1, len(case["bus"]) - 1]
    expected = differences(
        lambda c: kp.runpf(c, oracle.QUIET, **options)[0]["branch"][:, PF], case, buses
    )
    power = kp.sensitivities(case, range(len(expected)), **options).power
    np.testing.assert_allclose(power[:, buses], expected, atol=1e-5)


def test_a_distributed_slack_takes_the_injection_after_an_outage_too():
    case = kp.load_case("case30")
    after = kp.runpf(kp.apply_outage(case, 5, slack="distributed"), oracle.QUIET)[0]
    expected = kp.sensitivities(after, [0, 9], slack="distributed").power
    power = kp.sensitivities(case, [0, 9], outage=5, slack="distributed").power
    np.testing.assert_allclose(power, expected, atol=1e-7)
    assert power[0, 0] > 0.1


def test_several_references_each_take_their_part():
    case = kp.load_case("case9")
    assert case["bus"][1, BUS_TYPE] == PV
    case["bus"][1, BUS_TYPE] = REF
    expected = differences(lambda c: oracle.solve(c).results["branch"][:, PF], case, range(9))
    np.testing.assert_allclose(kp.sensitivities(case, range(9)).power, expected, atol=1e-6)


def test_shapes_and_json():
    assert kp.sensitivities("case9", []).power.shape == (0, 9)
    twice = kp.sensitivities("case9", [3, 1, 3], outage=3)
    assert twice.branches.tolist() == [3, 1, 3]
    assert json.loads(json.dumps(twice.to_dict(), allow_nan=False))["power"][1][2] is None


@pytest.mark.parametrize(
    ("branches", "message"),
    [([9], "no branch row 9"), ([-1], "no branch row -1"), ([1.5], "not 1.5"), ("3", "not '3'")],
)
def test_bad_branches(branches, message):
    with pytest.raises(kp.InputError, match=message):
        kp.sensitivities("case9", branches)


def test_an_outage_without_a_solution_has_none():
    with pytest.raises(kp.SolveError, match="no AC solution was found after the outage"):
        kp.sensitivities(oracle.with_load(kp.load_case("case9"), 8, 150), [0], outage=8)


def test_solve_names_the_units_that_move_an_overload(kuramoto):
    case = kp.load_case("case39")
    (levers, *_) = json.loads(kuramoto("solve", "case39", "--outage", 42, "--json")[1])["levers"]
    flows = [
        oracle.solve(oracle.with_changes(case, STEP * unit), 41).flows[levers["branch"] - 1]
        for unit in [np.zeros(10), *np.eye(10)]
    ]
    factors = (np.array(flows[1:]) - flows[0]) / STEP
    for side, best in (("raising", factors.argmax()), ("relieving", factors.argmin())):
        assert levers[side][0]["factor"] == pytest.approx(factors[best], abs=1e-3)
        for unit in levers[side]:
            assert unit["factor"] == pytest.approx(factors[unit["generator"] - 1], abs=1e-3)
    first = levers["raising"][0]
    assert first["room_mw"] == pytest.approx(case["gen"][first["generator"] - 1, PG])
    assert "raised by generator" in kuramoto("solve", "case39", "--outage", 42)[1]
