import json
import math

import jax.monitoring
import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_bus import BUS_TYPE, REF, VA

import kuramoto_plugin as kp
from kuramoto_plugin.host.manager import hooks
from simulator import Trip, validate
from tests.oracles import DATA, QUIET, branch_angles, make_case, scaled
from tests.simulator.references import PAIR, machine_and_stiff_bus

HUNDREDTH_OF_A_DEGREE = math.radians(0.01)


def follow(case, outages, **options):
    defaults = {"gamma": math.pi / 4, "slack": "reference", "pickup": "reference"}
    defaults |= {"q_limits": False, "inertia_constant": None, "nominal_frequency": 60.0}
    return hooks().kuramoto_validate_outages(case=case, outages=outages, **defaults | options)


def end_angles(checks):
    return np.radians([check.to_dict()["max_angle_deg"] for check in checks])


@pytest.mark.parametrize(
    ("name", "inertia"),
    [("39", None), ("39", 5), ("118", 4), ("300", None), ("300", 6), ("_ACTIVSg2000", None)],
)
def test_the_ten_worst_outages_end_on_the_tables_angles(name, inertia):
    case = kp.load_case(f"case{name}")
    table = kp.contingencies(case, ac=True)
    worst = table[table.converged].worst(10)
    checks = follow(case, worst.outages, inertia_constant=inertia)
    assert [check.reason for check in checks if not check.confirmed] == []
    np.testing.assert_allclose(end_angles(checks), worst.max_angle, atol=HUNDREDTH_OF_A_DEGREE)


@pytest.mark.parametrize(
    "options",
    [{}, {"pickup": "shared"}, {"slack": "distributed"}, {"q_limits": True, "pickup": "shared"}],
    ids=str,
)
def test_units_buses_and_stranded_parts_follow_the_tables_options(options):
    case = scaled("case118", 1.2)
    outages = [kp.Outage([6]), kp.Outage(generators=[4]), kp.Outage(generators=[29])]
    outages += [kp.Outage(buses=[67]), kp.Outage([7, 50])]
    table = kp.contingencies(case, outages, ac=True, **options)
    table = table[table.converged]
    assert len(table) >= 4
    for entry, outage in enumerate(table.outages):
        check = validate(case, outage=outage, inertia_constant=5, **options)
        assert check.confirmed, check.reason
        assert check.max_angle == pytest.approx(table.max_angle[entry], abs=1e-5)
        assert set(table.stranded_buses(entry)) <= set(check.lost_buses)
    checks = follow(case, table.outages, **options)
    np.testing.assert_allclose(end_angles(checks), table.max_angle, atol=1e-5)


def two_references():
    case = kp.load_case("case9")
    case["bus"][1, [BUS_TYPE, VA]] = REF, 12.0
    return case


@pytest.mark.parametrize(
    ("case", "outage"),
    [
        ("case9", kp.Outage(generators=[0])),  # the reference moves
        ("case9", kp.Outage([0])),
        (two_references(), kp.Outage([4])),
        (two_references(), kp.Outage(generators=[0])),
        (DATA / "shift_150.m", kp.Outage([1])),
        (DATA / "island.m", kp.Outage([1])),
    ],
)
def test_the_run_starts_at_the_intact_grids_angles(case, outage):
    check, model = validate(case, outage=outage), kp.model(kp.apply_outage(case, outage))
    (tails, heads), start = model.network.edges.T, check.run.theta[0]
    angles = start[tails] - start[heads] - model.network.shifts
    np.testing.assert_allclose(angles, kp.screen(case).edge_angles[model.branch_rows], atol=1e-4)
    assert check.confirmed


def test_a_stranded_part_is_named_and_the_rest_is_run():
    check = validate("case39", outage=26)
    assert (check.confirmed, check.lost_buses.tolist()) == (True, [18, 19, 32, 33])
    assert "cuts off buses 19, 20, 33 and 34, and takes away 680 MW of load" in check.reason
    assert check.run.theta.shape[1] == 35
    json.dumps(check.to_dict(), allow_nan=False)


@pytest.mark.parametrize("inertia", [None, 5])
def test_an_outage_may_leave_one_bus_or_none(inertia):
    case = make_case([(1, 3, 0, 0), (2, 1, 50, 0)], [(1, 0)], [(1, 2, 0, 0.1)])
    alone = validate(case, outage=0, inertia_constant=inertia)
    assert (alone.lost_buses.tolist(), alone.peak_angle, alone.peak_edge) == ([1], 0, -1)
    assert len(alone.figure().axes) == 3
    dark = validate(case, outage=kp.Outage(generators=[0]), inertia_constant=inertia)
    assert (dark.confirmed, dark.verdict, dark.run) == (False, "islanded", None)
    assert "leaves no bus energized" in dark.reason


@pytest.mark.parametrize("inertia", [None, 5])
def test_a_voltage_collapse_is_not_confirmed_although_the_model_locks(inertia):
    # One line delivers at most 1/2x = 1 p.u. to a load, at 45°.
    case = make_case([(1, 3, 0, 0), (2, 1, 120, 0)], [(1, 0)], [(1, 2, 0, 0.5)] * 2)
    check = validate(case, outage=0, inertia_constant=inertia)
    assert (check.verdict, check.outcome, check.confirmed) == ("undecided", "locked", False)
    assert np.isnan([check.max_angle, check.peak_angle]).all()
    assert "No AC solution was found after the outage" in check.reason
    assert "says nothing about the grid" in check.reason


@pytest.mark.parametrize("events", [None, [Trip(4, 1.0)]])
def test_nor_is_an_intact_grid_that_has_collapsed(events):
    check = validate(scaled("case9", 2.8), gamma=math.pi / 2, events=events)
    assert (check.verdict, check.outcome, check.confirmed) == ("undecided", "locked", False)
    assert "says nothing about the grid" in check.reason


def test_nor_is_an_outage_past_the_transfer_limit_whose_slip_is_shown():
    check = validate(machine_and_stiff_bus(1.2, [1, 1]), outage=0, inertia_constant=5)
    assert (check.verdict, check.outcome, check.confirmed) == ("no_sync", "slipping", False)
    assert (check.slipping.tolist(), check.peak_angle) == ([1], math.pi)


def test_events_may_follow_an_outage():
    case = machine_and_stiff_bus(0.6, [1, 1, 1])
    check = validate(case, outage=0, events=[Trip(2, 30.0)], inertia_constant=5)
    assert (check.confirmed, check.peak_edge) == (True, 1)
    assert check.max_angle == pytest.approx(math.asin(0.6))
    assert 30 < check.peak_time < 31


def test_a_negative_reactance_does_not_take_a_unit_its_inertia():
    buses = [(1, 3, 0, 0), (2, 1, 0, 0), (3, 2, 0, 0)]
    case = make_case(buses, [(1, 0), (3, 80)], [(1, 2, 0, 0.4), (1, 2, 0, 0.4), (2, 3, 0, -0.05)])
    check = validate(case, outage=0, inertia_constant=5)
    assert (check.confirmed, check.run.algebraic.tolist()) == (True, [1])
    assert check.peak_angle > 1.1 * check.max_angle
    expected = np.nanmax(np.abs(branch_angles(runpf(kp.apply_outage(case, 0), QUIET)[0])))
    assert math.degrees(check.max_angle) == pytest.approx(expected, abs=1e-4)


def test_outages_that_leave_different_sizes_share_one_compilation():
    case, compiled = kp.load_case("case_ACTIVSg500"), []

    def listen(event, duration, **_):
        compiled.extend([event] * ("compile" in event))

    whole = validate(case, outage=kp.Outage(), inertia_constant=5)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        smaller = validate(case, outage=kp.Outage(buses=[1]), inertia_constant=5)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert whole.run.theta.shape[1] > smaller.run.theta.shape[1]
    assert not compiled


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("case9",), {"outage": 9}, "no branch row 9"),
        (("case9",), {"outage": 1, "pickup": "all"}, "pickup must be"),
        (("case9",), {"pickup": "shared"}, "makes up for an outage"),
        (("case9",), {"inertia_constant": 0}, "positive number of seconds"),
        (("case9",), {"inertia_constant": 5, "nominal_frequency": np.nan}, "number of Hz"),
        (("case9",), {"outage": 1, "events": [Trip(1, 0)]}, "cannot switch"),
        ((PAIR, [0, 0]), {"outage": 0}, r"outage \(--outage\) applies to a case"),
        ((PAIR, [0, 0]), {"inertia_constant": 5}, "applies to a case"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, words):
    with pytest.raises(kp.InputError, match=words):
        validate(*arguments, **options)
