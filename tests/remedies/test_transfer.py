import json
import math

import numpy as np
import pytest
from pypower.idx_brch import BR_R, BR_STATUS, RATE_A, RATE_B
from pypower.idx_bus import BUS_AREA, BUS_TYPE, PQ, REF, VMAX, VMIN
from pypower.idx_gen import PG, PMAX

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from tests.oracles import make_case
from tests.remedies import oracle

REST = kp.Subsystem()


def grid(rating=0.0, band=(0.0, 0.0)):
    """Units 0 and 1 are in area 1, and the other two in area 2."""
    case = oracle.meshed_grid(3, 8, 4)
    case["branch"][:, RATE_A], case["bus"][:, [VMIN, VMAX]] = rating, band
    case["bus"][case["gen"][2:, 0].astype(int) - 1, BUS_AREA] = 2
    return case


def two_lines(rating=0.0, load=0.0):
    """Lossless lines of x = 0.2 from the reference to a load."""
    case = make_case([(1, REF, 0, 0), (2, PQ, load, 0)], [(1, 0)], [(1, 2, 0, 0.2)] * 2)
    case["branch"][:, RATE_A], case["bus"][:, [VMIN, VMAX]] = rating, 0
    return case


def load_bus(case):
    return int(np.flatnonzero(case["bus"][:, BUS_TYPE] == PQ)[-1])


@pytest.mark.parametrize(
    ("kind", "limits", "degrees"),
    [
        ("loading", {"rating": 220}, 45),
        ("voltage", {"band": (0.97, 1.1)}, 45),
        ("angle", {}, 12),
        ("collapse", {}, 90),
    ],
)
def test_into_a_bus_as_stepping_with_pypower(kind, limits, degrees):
    case, outages = grid(**limits), [3, 4, 5, 6]
    case["gen"][:, PMAX] = 5000
    bus = load_bus(case)
    limit = kp.transfer_limit(case, REST, bus, outages, gamma=math.radians(degrees))
    case_at = oracle.transferred(case, [0, 1, 2, 3], bus)
    mw, cause, place = oracle.stepped_limit(case_at, outages, limit.mw / 2.7, degrees)
    assert (limit.kind, cause) == (kind, kind)
    assert limit.outage.branches == (outages[place],)
    assert limit.mw == pytest.approx(mw, rel=0.003)
    assert not oracle.first_violation(case_at(limit.mw), outages, degrees)


def test_between_areas_and_the_limits_that_follow(each_engine):
    case = grid(rating=150)
    case["gen"][:, 9] = -1000
    limit = kp.transfer_limit(case, kp.Subsystem(areas=[2]), kp.Subsystem(areas=[1]))
    case_at, outages = oracle.transferred(case, [2, 3], [0, 1]), oracle.closed(case)
    found = [limit, *limit.following]
    assert len({one.row for one in found}) == len(found) >= 3
    assert [one.mw for one in found] == sorted(one.mw for one in found)
    assert not oracle.first_violation(case_at(limit.mw), outages)
    for one, tolerance in zip(found, [1e-3, 0.01, 0.01], strict=False):
        loading = oracle.solve(case_at(one.mw), *one.outage.branches).loadings[one.row]
        assert loading == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize(("outages", "reactance"), [("N-0", 0.1), (None, 0.2)])
def test_the_nose_of_a_line_in_closed_form(outages, reactance):
    limit = kp.transfer_limit(two_lines(), REST, 1, outages, gamma=math.pi / 2)
    assert (limit.kind, limit.row) == ("collapse", 1)
    assert 0.998 < limit.mw / (100 / (2 * reactance)) <= 1
    assert "No monitored branch has a rating" in limit.reason


def test_hosting_capacity_stops_where_the_voltage_first_rises_too_far():
    """The voltage comes back into its band at a larger injection."""
    case = make_case([(1, REF, 0, 0), (2, PQ, 0, 0)], [(1, 0)], [(1, 2, 0.04, 0.1)])
    case["branch"][:, RATE_A], case["bus"][:, VMAX] = 0, 1.07
    limit = kp.transfer_limit(case, 1, 0, "N-0")
    mw, *_ = oracle.stepped_limit(oracle.transferred(case, 1, 0), [], 40)
    assert (limit.kind, limit.row, limit.outage) == ("voltage", 1, None)
    assert limit.mw == pytest.approx(mw, rel=0.002)


def test_the_emergency_rating_and_the_drop_apply_after_an_outage():
    case = two_lines(rating=100)
    case["branch"][:, RATE_B] = 130
    for options, rating in (({}, 100), ({"rating": "B"}, 130)):
        mw = kp.transfer_limit(case, REST, 1, **options).mw
        assert oracle.solve(oracle.with_load(case, 1, mw), 0).flows[1] == pytest.approx(
            rating, 1e-3
        )
    limit = kp.transfer_limit(case, REST, 1, voltage_drop=0.01)
    before, after = oracle.study(oracle.with_load(case, 1, limit.mw), [0])
    assert limit.kind == "voltage_drop"
    assert before.voltages[1] - after.voltages[1] == pytest.approx(0.01, rel=0.003)


@pytest.mark.parametrize(
    "options", [{"q_limits": True}, {"slack": "distributed", "pickup": "shared"}]
)
def test_a_study_with_the_same_options_agrees(options):
    case = kp.load_case("case14")
    case["bus"][:, VMAX] = 1.2
    outages = [2, 5, 13, 16, kp.Outage(generators=[1])]
    limit = kp.transfer_limit(case, 0, 13, outages, **options)
    for factor, is_broken in ((1, False), (1.005, True)):
        moved = oracle.with_load(case, [0, 13], factor * limit.mw * np.array([-1, 1]))
        assert kp.contingencies(moved, outages, ac=True, **options).new_violation.any() == is_broken


def test_an_overload_that_is_there_stops_only_the_transfer_that_feeds_it():
    buses = [(1, REF, 0, 0), (2, PQ, 120, 0), (3, PQ, 20, 0)]
    case = make_case(buses, [(1, 0)], [(1, 2, 0, 0.05), (1, 3, 0, 0.05)])
    apart = kp.transfer_limit(case, REST, 2, "N-0")
    assert (apart.row, apart.mw) == (1, pytest.approx(80, abs=0.2))
    assert [(one.kind, one.row, one.limit) for one in apart.already_broken] == [("loading", 0, 100)]
    fed = kp.transfer_limit(case, REST, 1, "N-0")
    assert (fed.mw, fed.kind, fed.row, fed.already_broken) == (0, "loading", 0, ())
    assert "past its limit already" in fed.reason
    assert fed.following[0].mw > 100
    # A transfer that relieves it goes on until the flow has turned and is as large again.
    assert kp.transfer_limit(case, 1, 0, "N-0").mw > 215


def test_an_outage_without_a_solution_is_set_apart():
    limit = kp.transfer_limit(two_lines(load=300), REST, 1, [0], gamma=math.pi / 2)
    assert (limit.mw, limit.outage) == (pytest.approx(200, rel=0.002), None)
    assert [one.kind for one in limit.already_broken] == ["no_solution"]
    assert "leaves out 1 outage with no solution" in limit.reason


def test_headroom():
    case = two_lines(load=20)
    case["gen"][0, PMAX] = 50
    limit = kp.transfer_limit(case, REST, 1)
    assert (limit.mw, limit.kind, limit.row) == (pytest.approx(30), "headroom", -1)
    case["gen"][0, PMAX] = 20
    assert "Nothing can be transferred: the source's units have no headroom" in (
        kp.transfer_limit(case, REST, 1).reason
    )


@pytest.mark.parametrize(
    ("source", "sink", "message"),
    [
        (4, 4, "source is the same as the sink"),
        (REST, kp.Subsystem(buses=[1, 2, 3]), "source is the same as the sink"),
        (kp.Subsystem(buses=[2]), 1, "at one bus"),
        (kp.Subsystem(buses=[5]), 4, "the source has no running unit"),
        (4, kp.Subsystem(areas=[7]), "the sink: the case has no area 7"),
        (kp.Subsystem(buses=[1, 2]), kp.Subsystem(buses=[2, 3]), "share 1 of their units"),
        (9, 4, "no bus row 9"),
        (4, "area 1", "must be a bus row or a Subsystem"),
    ],
)
def test_refusals(source, sink, message):
    with pytest.raises(kp.InputError, match=message):
        kp.transfer_limit("case9", source, sink)


def test_the_rest_is_that_of_the_same_island():
    one = two_lines(rating=50)
    two = make_case(
        [(1, REF, 0, 0), (2, PQ, 0, 0), (3, REF, 20, 0)], [(1, 0), (3, 20)], [(1, 2, 0, 0.2)] * 2
    )
    two["branch"], two["bus"][:, [VMIN, VMAX]] = one["branch"], 0
    assert kp.transfer_limit(two, REST, 1).mw == pytest.approx(
        kp.transfer_limit(one, 0, 1).mw, 1e-3
    )


def test_no_transfer_between_islands_or_to_a_dead_bus():
    buses = [(1, REF, 0, 0), (2, PQ, 9, 0), (3, REF, 0, 0), (4, PQ, 9, 0)]
    case = make_case(buses, [(1, 0), (3, 0)], [(1, 2, 0, 0.1), (3, 4, 0, 0.1)])
    with pytest.raises(kp.InputError, match="not in one island"):
        kp.transfer_limit(case, 1, 3)
    case["branch"][1, BR_STATUS] = 0
    with pytest.warns(kp.ScreeningWarning), pytest.raises(kp.InputError, match="not energized"):
        kp.transfer_limit(case, 1, 3)


def test_the_command(kuramoto, tmp_path):
    case = grid(rating=130)
    write_case(case, path := tmp_path / "grid.m")
    expected, bus = kp.transfer_limit(case, kp.Subsystem(areas=[2]), 5), 6
    status, out, _ = kuramoto("transfer", path, "--from", "Area 2", "--to", bus, "--json")
    found = json.loads(out)
    assert (status, found["mw"], found["at"]) == (0, expected.mw, expected.row + 1)
    assert found["outage"]["branches"] == [expected.outage.branches[0] + 1]
    assert kuramoto("transfer", path, "--from", "area 2", "--to", "bus 6")[1].startswith(
        expected.reason
    )
    assert kuramoto("transfer", "case39", "--from", "area 1", "--to", "area 3")[0] == 1
    for text, message in (("north", "none of the forms"), ("bus 99", "99"), ("bus 1,2", "one bus")):
        status, _, error = kuramoto("transfer", path, "--from", text, "--to", "rest")
        assert status == 2
        assert message in error
    json.dumps(expected.to_dict(), allow_nan=False)


@pytest.mark.parametrize("reference_follows", [True, False])
def test_loadability_gives_the_generation_that_a_target_shifts(reference_follows):
    case = kp.load_case("case39")
    target = oracle.with_changes(case, [100, -100 * reference_follows, *[0] * 8])
    limit = kp.loadability(case, target)
    assert limit.shifted_mw == pytest.approx(100 * (limit.factor - 1))
    assert f"({limit.shifted_mw:,.0f} MW of generation shifted)" in limit.reason
    assert kp.loadability(case).shifted_mw == 0
    assert case["gen"][0, PG] == 250


def test_a_load_that_the_remaining_units_cannot_cover_is_too_much():
    """Without losses, the two units that are left can serve the sum of their PMAX."""
    case = kp.load_case("case9")
    case["branch"][:, [BR_R, RATE_A, RATE_B]], case["bus"][:, [VMIN, VMAX]] = 0, 0
    case["gen"][:, PMAX] = 200, 300, 170
    limit = kp.transfer_limit(case, REST, 4, "units", pickup="shared")
    assert (limit.kind, limit.outage.generators) == ("shortfall", (1,))
    assert limit.mw == pytest.approx(200 + 170 - 315, rel=1e-3)


def test_a_limit_that_another_outage_breaks_is_not_said_to_be_broken_already():
    case = two_lines(load=55)
    case["bus"][1, VMIN] = 0.97
    outages = [kp.Outage(changes=[kp.Change("load", 1, mvar=40)]), kp.Outage([0])]
    limit = kp.transfer_limit(case, 0, 1, outages, worsening=1)
    assert limit.mw == pytest.approx(100 * 0.97 * math.sqrt(1 - 0.97**2) / 0.2 - 55, rel=1e-3)
    assert "past its limit already" not in limit.reason
    assert [one.kind for one in limit.already_broken] == ["voltage"]
