import json

import pytest

import kuramoto_plugin as kp
import simulator
from simulator import plugin
from tests.simulator.machines import ANDES_CASES, VALLEY, VALLEY_DYR

WECC = ANDES_CASES / "wecc" / "wecc.raw"


def assess(path, dyr, outages, top):
    return plugin.kuramoto_assess_stability(
        kp.load_case(path), dyr, outages, "reference", False, top, 1
    )


@pytest.mark.parametrize("top", [3, 9, 25])
def test_the_shortest_clearing_times_are_those_of_a_full_search(top):
    dyr, outages = WECC.with_name("wecc_gencls.dyr"), [kp.Outage([row]) for row in range(90)]
    found = assess(WECC, dyr, outages, top)
    table = simulator.stability(WECC, dyr, outages, clearing_times=True)
    shortest = json.loads(json.dumps(found.to_dict(), allow_nan=False))["shortest"]
    assert [entry["clearing_time_s"] for entry in shortest] == sorted(table.clearing_time)[:top]
    assert found.unstable == (~table.stable).sum()
    assert len(found.shortest[1]) == top


def test_what_cannot_be_simulated_is_a_doubt():
    ramp = kp.Outage(changes=[kp.Change("generation", 1, mw=-20)])
    found = assess(VALLEY, VALLEY_DYR, [ramp, kp.Outage([4])], 5)
    assert found.doubts == ["1 had changes that cannot be simulated"]
    assert "after a fault of 0.1 s at bus 2" in found.worst_swing()[0]
    assert assess(VALLEY, VALLEY_DYR, [], 5).worst_swing() is None
