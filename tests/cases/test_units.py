"""The data of generators that PYPOWER's table has no columns for."""

import pandapower as pp
import pytest
from pypower.idx_bus import VM

import kuramoto_plugin as kp
from kuramoto_plugin import cases
from tests.cases.epc_text import NO_BUS, A, epc, machine
from tests.cases.pandapower_nets import LIMITS
from tests.cases.raw_text import SWING, raw
from tests.oracles import QUIET

IMPEDANCES = "0.003,0.25,0.001,0.12,1.05"
WITH_IMPEDANCES = {
    "33.raw": raw(gen=f"{SWING},0,200,{IMPEDANCES}"),
    "35.raw": raw(35, gen=f"{SWING},0,0,200,{IMPEDANCES}"),
    "case.epc": epc(
        generator=f"{machine(A, 'G', A, 0)} 0 0 0.003 0.25 {NO_BUS} {NO_BUS} 1 2 0 0 /\n"
        "0.001 0.12 1.05"
    ),
}


@pytest.mark.parametrize("name", WITH_IMPEDANCES)
def test_machine_impedances(write, name):
    found = cases.machine_impedances(kp.load_case(write(name, WITH_IMPEDANCES[name])))
    assert [part.tolist() for part in found] == [[0.003 + 0.25j], [0.001 + 0.12j], [1.05]]


def test_base_frequency(write, tmp_path):
    case = kp.load_case(write("case.raw", raw().replace("100, 33", "100, 33, 0, 0, 50")))
    cases.write_case(case, tmp_path / "saved.m")
    assert cases.base_frequency(kp.load_case(tmp_path / "saved.m")) == 50
    with pytest.raises(kp.InputError, match="base_frequency must be one positive number"):
        cases.base_frequency(case | {"base_frequency": -50})


def test_a_case_without_the_data():
    case = kp.load_case("case9")
    assert [part.tolist() for part in cases.machine_impedances(case)] == [[0] * 3, [0] * 3, [1] * 3]
    assert cases.base_frequency(case) is None
    assert cases.slack_weights(case) is None
    assert not cases.static_units(case).any()
    assert cases.within_static_limits(case) is case


def test_slack_weights():
    net = LIMITS["slack_weights"]()
    pp.create_gen(net, 2, 5, slack_weight=3)
    assert cases.slack_weights(kp.load_case(net)).tolist() == [1, 0, 3]
    net.gen["slack_weight"] = -1.0
    with pytest.raises(kp.InputError, match=r"generator 2 \(bus 1\) .* has slack_weight -1"):
        cases.slack_weights(kp.load_case(net))


def test_converters_and_static_generators_are_marked(write):
    net = LIMITS["roof_pv"]()
    pp.create_gen(net, 3, 0.1)
    pp.create_dcline(net, 1, 2, 0.1, 0, 0, 1.01, 1.01)
    assert cases.static_units(kp.load_case(net)).tolist() == [0, 0, 1, 1, 1]
    case = kp.load_case(write("case.raw", raw(facts="'STATCOM',3,0,1,0,0,1.0,30")))
    assert cases.static_units(case).tolist() == [0, 1]


@pytest.mark.parametrize("has_controller", [False, True])
def test_static_generators_within_their_limits(has_controller):
    net = LIMITS["static_generator_past_its_limit"]()
    pp.create_sgens(net, [1, 1], 1, -3, min_q_mvar=-1, scaling=0.5, in_service=[True, False])
    if has_controller:
        pp.create_gen(net, 1, 0, min_q_mvar=-1, max_q_mvar=1)
    case = kp.load_case(net)
    limited = cases.within_static_limits(case)
    assert cases.within_static_limits(limited) is limited
    for solved, has_limits in (limited, True), (case, False):
        pp.runpp(net, numba=False, enforce_q_lims=has_limits)
        results = kp.runpf(solved, QUIET | {"ENFORCE_Q_LIMS": has_limits})[0]
        assert results["bus"][1, VM] == pytest.approx(net.res_bus.vm_pu[1], abs=1e-7)
