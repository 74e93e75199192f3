"""What an outage does, beside answers worked out on paper."""

import copy

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, RATE_A
from pypower.idx_bus import BUS_TYPE, NONE, PQ, PV, REF, VM
from pypower.idx_gen import GEN_STATUS, PG, PMAX, PMIN

import kuramoto_plugin as kp
from kuramoto_plugin.contingency.inputs.listing import find_outage
from tests.contingency.agreement import pypower, solved
from tests.oracles import DATA, make_case, scaled

FAULTS = DATA / "faults" / "outages"
both_modes = pytest.mark.parametrize("ac", [False, True])


def star():
    """Lossless. The reference makes 40 of 200 MW; the units have 60, 20, 40 and 0 MW to spare."""
    buses = [(1, 3, 0, 0), (2, 2, 0, 0), (3, 2, 0, 0), (4, 2, 0, 0), (5, 1, 170, 0), (6, 1, 30, 0)]
    units = [(1, 0), (2, 30), (3, 70), (4, 60)]
    case = make_case(buses, units, [(bus, 5, 0, 0.02) for bus in (1, 2, 3, 4, 6)])
    case["gen"][:, PMAX], case["gen"][:, PMIN] = [100, 50, 110, 60], [0, 20, 20, 60]
    return case


@both_modes
def test_a_condenser_does_not_keep_a_grid_alive(each_engine, ac):
    table = kp.contingencies(FAULTS / "condenser_takes_over.m", [0, kp.Outage(generators=0)], ac=ac)
    assert table.lost_mw.tolist() == [90, 90]
    assert table.verdict.tolist() == ["islanded"] * 2


@both_modes
def test_lost_load_counts_dispatchable_loads_and_is_not_netted(each_engine, ac):
    table = kp.contingencies(FAULTS / "lost_load.m", [1, 2], ac=ac)
    assert table.lost_mw.tolist() == [50, 30]
    assert table.lost_generation_mw.tolist() == [0, 30]


@both_modes
def test_a_unit_that_is_below_zero_is_no_load(each_engine, ac):
    case = star()
    case["gen"][1, [PG, PMIN]] = -20
    table = kp.contingencies(case, [1, kp.Outage(generators=1)], ac=ac)
    assert table.lost_mw.tolist() == table.lost_generation_mw.tolist() == [0, 0]
    idle = kp.contingencies("case14", [kp.Outage(generators=2)], ac=ac, slack="distributed")
    assert idle.lost_mw.tolist() == [0]


def test_a_bus_keeps_the_set_point_of_the_units_that_remain(each_engine):
    case, outage = FAULTS / "setpoint_after_trip.m", kp.Outage(generators=2)
    voltages = pypower(kp.apply_outage(case, outage))["bus"][:, VM]
    assert voltages == pytest.approx([1, 0.97, 0.9388], abs=1e-4)
    table = kp.contingencies(case, [outage], ac=True)
    assert table.max_loading[0] == pytest.approx(0.7204, abs=1e-4)
    assert (table.violations.row.tolist(), table.violations.limit.tolist()) == ([2], [0.95])
    assert table.violations.value == pytest.approx([0.9388], abs=1e-4)


def test_a_reactor_leaves_with_its_line(each_engine):
    case = kp.load_case(FAULTS / "line_reactors.raw")
    after = kp.apply_outage(case, 0)
    assert solved(after, False)["bus"][1, VM] == pytest.approx(0.9583, abs=1e-4)
    assert kp.contingencies(case, [0], ac=True).min_voltage == pytest.approx([0.9583], abs=1e-4)
    assert not after["branch_shunt"][0].any()


@pytest.mark.parametrize(
    ("outage", "pickup", "dispatch"),
    [
        (kp.Outage(generators=3), "reference", [100, 30, 70, 0]),
        (kp.Outage(generators=3), "shared", [70, 40, 90, 0]),
        (4, "shared", [28, 27, 55, 60]),  # a surplus of 30 MW, with 40, 10, 50 and 0 to give
        (kp.Outage(generators=0), "shared", [0, 130 / 3, 290 / 3, 60]),
        (kp.Outage(generators=0), "reference", [0, 30, 110, 60]),
        (kp.Outage(generators=[2, 3]), "shared", [150, 50, 0, 0]),
    ],
)
def test_the_pickup(outage, pickup, dispatch):
    assert kp.apply_outage(star(), outage, pickup=pickup)["gen"][:, PG] == pytest.approx(dispatch)


def test_units_without_a_limit_share_alike():
    case = star()
    case["gen"][[1, 2], PMAX] = np.inf
    after = kp.apply_outage(case, kp.Outage(generators=3), pickup="shared")
    assert after["gen"][:, PG] == pytest.approx([40, 60, 100, 0])


@both_modes
@pytest.mark.parametrize(("pickup", "excess"), [("reference", [10, 70]), ("shared", [0, 50])])
def test_a_shortfall_is_a_new_violation(each_engine, ac, pickup, excess):
    case = star()
    case["branch"][:, RATE_A] = 0
    table = kp.contingencies(case, [2, kp.Outage(generators=[2, 3])], ac=ac, pickup=pickup)
    assert table.lost_generation_mw == pytest.approx([70, 130])
    assert table.shortfall_mw == pytest.approx([0, 50])
    assert table.reference_excess_mw == pytest.approx(excess, abs=1e-3)
    assert table.new_violation.tolist() == [False, True]
    assert table.worst(1).index.tolist() == [1]


def test_a_failed_bus_takes_its_equipment_and_the_case_keeps_its_rows():
    case = star()
    before, after = copy.deepcopy(case), kp.apply_outage(case, kp.Outage(buses=0))
    assert after["bus"][:, BUS_TYPE].tolist() == [NONE, PV, REF, PV, PQ, PQ]
    assert after["branch"][:, BR_STATUS].tolist() == [0, 1, 1, 1, 1]
    assert after["gen"][:, GEN_STATUS].tolist() == [0, 1, 1, 1]
    np.testing.assert_equal(case, before)


def test_a_condenser_at_the_reference_gives_way_to_a_real_unit():
    case = star()
    case["gen"] = np.vstack([case["gen"], case["gen"][0]])
    case["gen"][4, PMAX] = 0
    after = kp.apply_outage(case, kp.Outage(generators=0))
    assert after["bus"][:3, BUS_TYPE].tolist() == [PV, PV, REF]


def test_a_distributed_slack_is_written_into_the_dispatch(each_engine):
    after = kp.apply_outage("case39", 34, slack="distributed")
    table = kp.contingencies("case39", [34], ac=True, slack="distributed")
    assert table.min_voltage[0] == pytest.approx(pypower(after)["bus"][:, VM].min(), abs=1e-5)


@pytest.mark.parametrize("option", [{"q_limits": True}, {"rating": "B"}, {"voltage_drop": 0.05}])
def test_an_option_that_needs_ac_is_refused_by_name(option):
    with pytest.raises(kp.InputError, match=f"{next(iter(option))} .* ac=True"):
        kp.contingencies("case9", **option)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"pickup": "all"}, 'pickup must be "reference" or "shared"'),
        ({"rating": "D"}, 'rating must be "A", "B" or "C"'),
        ({"voltage_drop": 5}, "5% is 0.05"),
        ({"voltage_drop": np.nan}, "between 0 and 1"),
        ({"outages": [kp.Outage(buses=9)]}, "there is no bus row 9"),
    ],
)
def test_bad_options_are_named(option, message):
    with pytest.raises(kp.InputError, match=message):
        kp.contingencies("case9", ac=True, **option)


def test_a_command_names_one_outage_in_several_ways():
    case, listed = kp.load_case("case39"), [kp.Outage((1, 2), label="Tower 7")]
    names = "35", "22-21", "generator 3", "Bus 16", "tower 7"
    expected = [kp.Outage(34), kp.Outage(34), kp.Outage((), 2), kp.Outage(buses=15), *listed]
    assert [find_outage(case, name, listed) for name in names] == expected
    for name, message in {"47": "1 to 46", "1-3": "no branch", "Tower 8": "Tower 7"}.items():
        with pytest.raises(kp.InputError, match=message):
            find_outage(case, name, listed)


def test_no_outage_of_a_grid_without_an_ac_solution_is_synchronized(each_engine, write):
    case, night = scaled("case39", 2.2), write("night.csv", "load scale\n0.9\n")
    with pytest.warns(kp.ScreeningWarning, match="no AC solution"):
        table, lighter = (kp.contingencies(case, scenarios=given) for given in (None, night))
    assert set(table.verdict) <= {"undecided", "no_sync", "islanded"}
    undecided = table[table.verdict == "undecided"]
    assert len(undecided) > 20
    assert np.isfinite(undecided.max_angle).all()
    assert not undecided.certified.any()
    kept = lighter[np.isfinite(lighter.max_angle) & ~lighter.islanded]
    assert "undecided" not in kept.verdict
    assert len(kept) > 20
    assert not kept.certified.any()
