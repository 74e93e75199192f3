"""Scenarios that start and stop units, beside one edited case for each."""

import warnings

import numpy as np
import pytest
from pypower.idx_bus import BUS_AREA, BUS_TYPE, PD, PQ, QD
from pypower.idx_gen import GEN_STATUS, PG, PMAX, QG, VG

import kuramoto_plugin as kp
from kuramoto_plugin.contingency.inputs.scenarios import case_in
from kuramoto_plugin.contingency.running import commitments
from kuramoto_plugin.lists.scenarios import read_scenarios
from tests import samples
from tests.contingency import agreement
from tests.oracles import DATA

RAW = DATA / "planner.raw"
HOURS = 10


@pytest.fixture(scope="module")
def schedule():
    """The RTS with units that are off or schedule their MVAr, and its hours as table and cases."""
    case, rng = kp.load_case("case24_ieee_rts"), np.random.default_rng(1)
    case["gen"][[0, 1, 15, 16, 21], GEN_STATUS] = 0
    case["bus"][15, BUS_TYPE], case["gen"][21, QG] = PQ, 30
    case["gen"][3, VG] = 1.02  # it does not agree with the others at its bus
    areas, count, lines, cases = case["bus"][:, BUS_AREA], len(case["gen"]), [], []
    for hour in range(HOURS):
        edited = kp.load_case(case)
        bus, gen = edited["bus"], edited["gen"]
        bus[:, [PD, QD]] *= rng.uniform(0.5, 0.7, 5)[areas.astype(int), np.newaxis]
        gen[:, GEN_STATUS] = rng.uniform(size=count) < 0.7
        gen[11:14, GEN_STATUS] = [1, hour % 2, 1] if hour % 5 else 0  # at the reference
        gen[:, PG] = gen[:, PMAX] * gen[:, GEN_STATUS]
        gen[:, PG] *= bus[:, PD].sum() / gen[:, PG].sum()
        loads = [bus[areas == area, PD].sum() for area in range(1, 5)]
        lines.append(",".join(map(repr, np.r_[gen[:, PG], gen[:, GEN_STATUS], loads].tolist())))
        cases.append(edited)
    header = [f"gen {n}{what}" for what in ("", " status") for n in range(1, count + 1)]
    header += [f"Area {area} load (MW)" for area in range(1, 5)]
    return case, "\n".join([",".join(header), *lines]), cases


@pytest.mark.filterwarnings("ignore:no unit runs at the reference in scenarios 1 and 6")
@pytest.mark.parametrize("slack", ["reference", "distributed"])
@pytest.mark.parametrize("q_limits", [False, True])
def test_hours_alone_equal_the_edited_cases(
    write, monkeypatch, each_engine, schedule, slack, q_limits
):
    monkeypatch.setattr(commitments, "_STOPS_PER_GRID", -55)  # so that some kinds are split
    case, text, cases = schedule
    options = {"ac": True, "states": True, "slack": slack, "q_limits": q_limits}
    table = kp.contingencies(case, "N-0", scenarios=write("s.csv", text), **options)
    assert table.converged.all()
    assert not table.lost_generation_mw.any()
    for hour, edited in enumerate(cases):
        alone = kp.contingencies(edited, "N-0", **options)
        np.testing.assert_allclose(abs(table.voltages[hour]), abs(alone.voltages[0]), atol=1e-5)
        np.testing.assert_allclose(table.flows[hour], alone.flows[0], atol=0.01)
        assert table.reference_excess_mw[hour] == pytest.approx(
            alone.reference_excess_mw[0], abs=0.01
        )
        assert table.scenario_violation_count[hour] == len(alone.base.loading) + len(
            alone.base.voltage
        )
        if slack == "reference":
            lowest = agreement.solved(kp.apply_outage(edited, ()), q_limits)["bus"][:, 7].min()
            assert table.min_voltage[hour] == pytest.approx(lowest, abs=1e-5)


def test_hours_crossed_with_outages_equal_the_edited_cases(write, schedule):
    case, text, cases = schedule
    options = {"ac": True, "q_limits": True, "pickup": "shared"}
    with pytest.warns(kp.CaseWarning, match="no unit runs at the reference in scenarios 1 and 6"):
        table = kp.contingencies(case, "all", scenarios=write("s.csv", text), **options)
    assert len(table) == HOURS * (38 + 33)  # with the units that the case has off
    for hour, edited in enumerate(cases):
        own = table[table.scenario == hour]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*already out of service")
            alone = kp.contingencies(edited, list(own.outages), skip_unknown=True, **options)
        np.testing.assert_allclose(own.severity, alone.severity, atol=1e-4)
        np.testing.assert_allclose(own.lost_generation_mw, alone.lost_generation_mw, atol=1e-4)
        assert own.violations.row.tolist() == alone.violations.row.tolist()


def test_an_outage_starts_a_unit_where_the_scenario_has_it_off(write):
    case, start = kp.load_case("case9"), [kp.Outage(changes=[kp.Change("start", 2)])]
    case["gen"][2, GEN_STATUS] = 0
    hours = write("s.csv", "gen 3 status\n0\n1\n")
    table = kp.contingencies(case, start, ac=True, scenarios=hours)
    lowest = agreement.solved(kp.load_case("case9"), False)["bus"][:, 7].min()
    np.testing.assert_allclose(table.min_voltage, lowest, atol=1e-5)
    with pytest.raises(kp.InputError, match="already in service"):
        kp.contingencies(case, start, ac=True, scenarios=write("on.csv", "gen 3 status\n1\n1\n"))


def test_commitment_with_the_controls_acting(write, each_engine):
    path = write("s.csv", "gen 2 status,gen 3 status,gen 4 status\n0,0,0\n1,1,1\n1,0,0")
    options = {"ac": True, "states": True, "q_limits": True, "controls": "loads"}
    table = kp.contingencies(RAW, "N-0", scenarios=path, **options)
    for hour, statuses in enumerate([[0, 0, 0], [1, 1, 1], [1, 0, 0]]):
        edited = kp.load_case(RAW)
        edited["gen"][1:4, GEN_STATUS] = statuses
        alone = kp.contingencies(edited, "N-0", **options)
        np.testing.assert_allclose(table.voltages[hour], alone.voltages[0], atol=1e-5)


def test_a_scenario_with_no_unit_has_no_solution(write):
    path = write("s.csv", "gen 1 status,gen 2 status,gen 3 status,gen 5 status\n0,0,0,0\n1,0,0,1")
    for outages in ("N-0", [0]):
        table = kp.contingencies(RAW, outages, ac=True, scenarios=path)
        assert table.scenario_converged.tolist() == [False, True]


def test_a_change_table_gives_and_takes_voltage_control(write):
    rows = (
        "1 0 CT_TGEN 4 GEN_STATUS CT_REP 1",
        *(f"2 0 CT_TGEN {n} GEN_STATUS CT_REP 0" for n in (2, 3)),
    )
    path, case = write("s.m", samples.change_table(*rows)), kp.load_case(RAW)
    table = kp.contingencies(case, "N-0", ac=True, states=True, scenarios=path)
    assert abs(table.voltages[0, 4]) == pytest.approx(1.01)
    case["gen"][1:3, GEN_STATUS] = 0
    np.testing.assert_allclose(
        abs(table.voltages[1, :7]), agreement.solved(case, False)["bus"][:7, 7], atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "text", "remedy"),
    [
        ("s.csv", "gen 2,gen 3\n5,5\n0,0", "line 3: generator 2 .*1 more.*'gen 2 status'"),
        ("s.csv", "hour,gen,MW\n1,3,0", "a column 'status'"),
        ("s.m", samples.change_table("1 0 CT_TGEN 2 PG CT_REP 0"), "use GEN_STATUS"),
    ],
)
def test_a_unit_left_running_at_nothing_gets_a_warning(write, name, text, remedy):
    with pytest.warns(kp.CaseWarning, match=remedy):
        kp.contingencies(RAW, "N-0", ac=True, scenarios=write(name, text))


def test_the_status_is_part_of_a_stored_study(write, tmp_path):
    options = {"outages": "N-0", "ac": True, "output": tmp_path / "study"}
    kp.study(RAW, scenarios=write("s.csv", "gen 2,gen 2 status\n0,1"), **options)
    with pytest.raises(kp.InputError, match="holds another study"):
        kp.study(RAW, scenarios=write("s.csv", "gen 2,gen 2 status\n0,0"), **options)


@pytest.mark.parametrize(
    "text",
    [
        "gen 2,gen 2 status,gen 4 status\n0,0,1",
        "North_CT_1 (MW),north ct 1 status,Unit ELM 1 status\n0,0,1",
        "gen 2 1 Commitment,Gen 5/1 Status\n0,1",
        "hour,generator,MW,status\n1,north_ct_1,,0\n1,4,,1",
    ],
)
def test_units_by_number_and_by_name(write, text):
    case = kp.load_case(RAW)
    case["gen_name"] = np.array(
        [[name, "CT"] for name in ("a", "North_CT_1", "c", "d", "e")], dtype=object
    )
    gen = case_in(read_scenarios(write("s.csv", text), case), 0, case)["gen"]
    assert gen[:4, [PG, GEN_STATUS]].tolist() == [[100, 1], [0, 0], [20, 1], [25, 1]]


def test_loads_by_area(write):
    case = kp.load_case("case24_ieee_rts")
    areas, before = case["bus"][:, BUS_AREA], case["bus"][:, PD]
    path = write("s.csv", "area 1 load,load 1,area 2 load (%),load scale\n500,8,50,2")
    after = case_in(read_scenarios(path, case), 0, case)["bus"][:, PD]
    rest = (areas == 1) & (np.arange(24) > 0)
    np.testing.assert_allclose(after[rest], before[rest] * 492 / before[rest].sum())
    np.testing.assert_allclose(after[areas > 1], (before * np.where(areas == 2, 0.5, 2))[areas > 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen 2,gen 2 status\n5,1\n5,0", "line 3: generator 2 .* has status 0, so its output"),
        ("gen 2 status\n2", "line 2: the status of generator 2 .* 0 or 1, not 2"),
        ("gen 4\n5", "a column 'gen 4 status' can start it"),
        ("area 9 load\n5", "the case has no area 9"),
        ("area 2 load,load 4\n5,50", "line 2: this leaves -45 MW for the loads of area 2"),
        ("hour,bus,status\n1,4,0", "only a generator has a status"),
        ("gen 2,OAK status\n1,1", "'OAK status' is not one of .* nor the name of one unit"),
    ],
)
def test_bad_schedules(write, text, message):
    with pytest.raises(kp.InputError, match=message):
        read_scenarios(write("s.csv", text), kp.load_case(RAW))
