"""Each scenario beside the same loads and dispatch written into a case of its own."""

import numpy as np
import pytest
from pypower.idx_bus import PD, QD, VM, VMAX, VMIN
from pypower.idx_gen import PG

import kuramoto_plugin as kp
from tests.contingency.agreement import pypower, solved
from tests.oracles import scaled

OUTAGES = [34, 26, kp.Outage(generators=2), kp.Outage(buses=3)]


def edited(load_scale, third_unit):
    case = kp.load_case("case39")
    case["bus"][:, [PD, QD]] *= load_scale
    case["gen"][2, PG] = third_unit
    return case


def net_injections(case):
    net = -(case["bus"][:, PD] + 1j * case["bus"][:, QD])
    np.add.at(net, case["gen"][:, 0].astype(int) - 1, case["gen"][:, PG])
    return net


@pytest.mark.parametrize("options", [{"slack": "distributed"}, {"q_limits": True}])
def test_a_scenario_is_the_base_case_of_its_outages(each_engine, write, options):
    path = write("day.csv", "hour,load scale,gen 3\nlow,0.95,400\nmad,3,650\nhigh,1.02,700\n")
    options = options | {"ac": True, "pickup": "shared", "voltage_drop": 0.02}
    table = kp.contingencies("case39", OUTAGES, scenarios=path, **options)
    for number, case in ((0, edited(0.95, 400)), (2, edited(1.02, 700))):
        ours, own = table[table.scenario == number], kp.contingencies(case, OUTAGES, **options)
        for column in ("max_angle", "severity", "lost_mw", "lost_generation_mw", "shortfall_mw"):
            assert getattr(ours, column) == pytest.approx(getattr(own, column), abs=1e-4), column
        assert ours.violations.base_value == pytest.approx(own.violations.base_value)
        standing = ours.scenario_violations
        assert sorted(standing.row[standing.kind == "voltage"]) == own.base.voltage.tolist()
    assert table.scenario_converged.tolist() == [True] * 4 + [False] * 4 + [True] * 4
    assert table.new_violation[4:8].all()
    assert np.isnan(table.max_angle[4:8]).all()


@pytest.mark.parametrize("q_limits", [False, True])
def test_scenarios_alone_equal_pypower_and_list_what_they_break(each_engine, q_limits):
    cases = [scaled("case39", factor) for factor in (0.7, 1.1, 1.2, 3)]
    scenarios = [net_injections(case) for case in cases]
    table = kp.contingencies("case39", "N-0", ac=True, scenarios=scenarios, q_limits=q_limits)
    assert table.scenario_converged.tolist() == [True, True, True, False]
    assert table.new_violation.tolist() == [False, False, False, True]
    listed = table.scenario_violations
    for number, case in enumerate(cases[:3]):
        bus = solved(case, q_limits)["bus"]
        assert table.min_voltage[number] == pytest.approx(bus[:, VM].min(), abs=1e-5)
        outside = np.flatnonzero((bus[:, VM] > bus[:, VMAX]) | (bus[:, VM] < bus[:, VMIN]))
        found = listed.row[(listed.entry == number) & (listed.kind == "voltage")]
        assert sorted(found) == outside.tolist()
    assert table.scenario_violation_count.tolist() == np.bincount(listed.entry, None, 4).tolist()


def test_a_real_array_leaves_the_reactive_loads(each_engine):
    case = scaled("case39", 1.1)
    table = kp.contingencies("case39", "N-0", ac=True, scenarios=[net_injections(case).real])
    case["bus"][:, QD] /= 1.1
    assert table.min_voltage[0] == pytest.approx(pypower(case)["bus"][:, VM].min(), abs=1e-5)


def test_a_stored_study_keeps_what_its_scenarios_break(tmp_path):
    scenarios = [net_injections(scaled("case39", factor)) for factor in (0.9, 3, 1, 1.05, 1.1, 0.8)]
    first, again = (
        kp.study("case39", ac=True, scenarios=scenarios, output=tmp_path) for _ in range(2)
    )
    assert again.to_dict() == first.to_dict() | {"resumed": 6 * 46}
    assert first.unsolved_scenarios.tolist() == [1]
    assert first.scenario_limits.count.max() == 5  # the last lies in two chunks, and counts once
    with pytest.raises(kp.InputError, match="another study"):
        kp.study("case39", ac=True, scenarios=np.real(scenarios), output=tmp_path)


def test_a_reactive_part_that_is_no_number_is_refused():
    with pytest.raises(kp.InputError, match=r"scenarios\[0, 0\] is NaN"):
        kp.contingencies("case9", ac=True, scenarios=np.full((1, 9), complex(0, np.nan)))


def test_a_distributed_slack_shares_the_change_in_losses_too(each_engine, write):
    path = write("day.csv", "load scale\n0.6\n3\n1.2\n")
    options = {"ac": True, "slack": "distributed"}
    table = kp.contingencies("case39", "N-0", scenarios=path, **options)
    assert table.scenario_converged.tolist() == [True, False, True]
    for entry, scale in ((0, 0.6), (2, 1.2)):
        own = kp.contingencies(edited(scale, 650), "N-0", **options)
        assert table.max_angle[entry] == pytest.approx(own.max_angle[0], abs=1e-5)
        assert table.reference_excess_mw[entry] == pytest.approx(own.reference_excess_mw[0], abs=2)
        assert table.scenario_violation_count[entry] == len(own.base.voltage) + len(
            own.base.loading
        )
