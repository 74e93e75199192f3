import json

import pytest
from pypower.idx_bus import PD
from pypower.idx_gen import MBASE

import kuramoto_plugin as kp
import simulator
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.report.answers import answers_of
from kuramoto_plugin.report.page_data import PageData, Request
from simulator import plugin
from tests.simulator.machines import ANDES_CASES, VALLEY, VALLEY_DYR

WECC = ANDES_CASES / "wecc" / "wecc.raw"


def assess(path, dyr, outages, top):
    return plugin.kuramoto_assess_stability(
        kp.load_case(path), dyr, outages, "reference", False, None, top, 1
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


def test_machines_that_slow_down_together_are_no_all_clear():
    """Without the dam, the other two units cannot carry the load at any output."""
    case, dam = kp.load_case(VALLEY), kp.Outage(generators=[0])
    assert case["gen"][1:, MBASE].sum() < case["bus"][:, PD].sum()
    found = assess(VALLEY, VALLEY_DYR, [dam, kp.Outage([4])], 0)
    assert found.doubts == ["after 1 the frequency falls below 57 Hz"]
    assert "The worst is the loss of generator 1" in " ".join(found.findings)
    assert "But the frequency falls to" in simulator.stability(case, VALLEY_DYR, [dam]).reason[0]


def test_the_report_says_what_its_machines_were_not_run_through(write):
    def gathered(outages, scenarios=None, hertz=60.0):
        given = Options(ac=True), outages, scenarios, 0, 4.0, hertz, None, 1, VALLEY_DYR, False
        return PageData.gather(VALLEY, Request(*given))

    assert answers_of(gathered("N-0"))[2].short == "No outage was studied"
    data = gathered([4], write("s.csv", "load scale\n0.8\n"), hertz=50.0)
    assert "not in its scenarios" in answers_of(data)[2].clause
    assert "The lowest frequency in a stable run is 49." in " ".join(data.stability.findings)
