"""Shunts, taps, ZIP loads and remote plants, in the power flow, after outages and along a curve."""

import numpy as np
import pytest
from pypower.idx_brch import BR_X, TAP
from pypower.idx_bus import BS, BUS_TYPE, GS, NONE, PD, QD, VA, VM, VMIN
from pypower.idx_gen import PG, PMAX, QG

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.cases.controls import TAP_CHANGERS
from tests.cases.raw_text import SWING, raw
from tests.grid.controls.devices import faults_of, solve, with_devices
from tests.oracles import DATA

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")

FAULTS = DATA / "faults" / "controls"


def after_the_outage(name):
    return solve(kp.apply_outage(solve(FAULTS / f"{name}.raw")[0], 0))[0]


@pytest.mark.parametrize("engine", ["plain", "compiled"])
@pytest.mark.parametrize(
    ("name", "voltages"),
    [
        ("capacitor_bank", [1, 0.98489]),
        ("continuous_shunt", [1, 0.99658]),
        ("tap_changer", [1, 0.95266, 0.99421]),
        ("remote_unit", [1, 1.01, 1.04843]),
        ("constant_admittance_load", [1, 0.80978]),
    ],
)
def test_each_control_after_an_outage(name, voltages, engine, monkeypatch):
    monkeypatch.setenv("KURAMOTO_ENGINE", engine)
    assert after_the_outage(name)["bus"][:, VM] == pytest.approx(voltages, abs=1e-5)
    table = kp.contingencies(FAULTS / f"{name}.raw", [0], ac=True, controls="all")
    assert table.min_voltage[0] == pytest.approx(min(voltages), abs=1e-5)


def test_the_results_hold_the_final_positions():
    assert after_the_outage("capacitor_bank")["bus"][1, BS] == 30
    assert after_the_outage("tap_changer")["branch"][2, TAP] == pytest.approx(0.94375)
    assert solve(FAULTS / "continuous_shunt.raw")[0]["bus"][1, BS] == pytest.approx(
        33.205, abs=1e-3
    )
    assert after_the_outage("continuous_shunt")["bus"][1, BS] == pytest.approx(35)


def test_only_the_controls_that_are_named_act():
    after = kp.apply_outage(FAULTS / "capacitor_bank.raw", 0)
    for idle in (None, (), "taps", "taps,loads", ["remote"]):
        assert solve(after, idle)[0]["bus"][1, VM] == pytest.approx(0.94043, abs=1e-5)


@pytest.mark.parametrize("engine", ["plain", "compiled"])
@pytest.mark.parametrize(("seed", "q_limits"), [(0, False), (1, True), (2, True)])
def test_every_outage_ends_in_a_state_that_the_rules_allow(seed, q_limits, engine, monkeypatch):
    monkeypatch.setenv("KURAMOTO_ENGINE", engine)
    case = with_devices(seed)
    base, excused = solve(case, q_limits=q_limits)
    assert list(faults_of(case, base, q_limits, excused)) == []
    table = kp.contingencies(case, ac=True, controls="all", q_limits=q_limits)
    for outage, lowest in zip(table.outages, table.min_voltage, strict=True):
        results, excused = solve(after := kp.apply_outage(base, outage), q_limits=q_limits)
        assert list(faults_of(after, results, q_limits, excused)) == [], outage
        live = results["bus"][:, BUS_TYPE] != NONE
        assert lowest == pytest.approx(results["bus"][live, VM].min(), abs=1e-5), outage


def test_a_distributed_slack_is_shared_while_the_controls_act():
    case, options = with_devices(0), {"q_limits": True, "slack": "distributed"}
    results, excused = solve(case, **options)
    assert list(faults_of(case, results, True, excused)) == []
    shares = (results["gen"][:, PG] - case["gen"][:, PG]) / case["gen"][:, PMAX]
    assert shares == pytest.approx(shares.mean(), abs=1e-6)
    table = kp.contingencies(case, "N-0", ac=True, controls="all", states=True, **options)
    assert np.angle(table.voltages[0], deg=True) == pytest.approx(results["bus"][:, VA], abs=1e-4)


@pytest.mark.parametrize("outages", ["N-0", [kp.Outage(), 0]])
def test_a_scenario_scales_every_part_of_a_load(write, outages):
    """An admittance behind a reactance is a voltage divider."""
    text = raw(
        bus="1,'A',110,3\n2,'B',110,1",
        branch="1,2,'1',0,0.8\n1,2,'2',0,0.8",
        load="2,'1',1,1,1,0,0,0,0,80,-40",
    )
    case, path = kp.load_case(write("a.raw", text)), write("s.csv", "load scale\n0\n0.5\n1.5\n")
    table = kp.contingencies(case, outages, ac=True, controls="loads", scenarios=path)
    expected = 1 / np.abs(1 + 0.4j * (0.8 - 0.4j) * np.array([0, 0.5, 1.5]))
    assert table.min_voltage[:: len(table) // 3] == pytest.approx(expected, abs=1e-6)


def test_a_plant_regulates_over_either_of_two_circuits(monkeypatch):
    monkeypatch.setenv("KURAMOTO_ENGINE", "compiled")
    case = kp.load_case("case30")
    case["branch"] = np.vstack([case["branch"], case["branch"][2]])  # a second from bus 2 to bus 4
    case["remote_regulation"] = np.array([[2.0, 4, 0.99, 100]])
    outages, base = [(2,), (41,), (2, 41)], solve(case)[0]
    table = kp.contingencies(case, outages, ac=True, controls="all", states=True)
    for outage, voltages in zip(outages, np.abs(table.voltages), strict=True):
        results = solve(kp.apply_outage(base, outage))[0]
        assert voltages == pytest.approx(results["bus"][:, VM], abs=1e-5)
        assert voltages[3] == pytest.approx(0.99, abs=1e-5)


def test_a_scenario_does_not_start_from_the_taps_of_another(write):
    case, options = with_devices(0), {"ac": True, "q_limits": True, "controls": "shunts,taps"}
    path = write("s.csv", "load scale,gen 3 status,gen 4 status\n1,1,1\n1.1,0,1\n1.1,0,0\n")
    table = kp.contingencies(case, "N-0", scenarios=path, states=True, **options)
    base = solve(case, "shunts,taps", q_limits=True)[0]
    assert np.abs(table.voltages[0]) == pytest.approx(base["bus"][:, VM], abs=1e-5)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_saved_case_keeps_its_devices(suffix, tmp_path):
    write_case(solve(FAULTS / "tap_changer.raw")[0], path := tmp_path / f"saved{suffix}")
    assert solve(kp.apply_outage(path, 0))[0]["branch"][2, TAP] == pytest.approx(0.94375)


def test_plants_share_their_whole_output_by_their_percentages(write):
    units = [
        f"{bus},'1',10,{q},99,-99,1.03,3,100,0,1,0,0,1,1,{share}"
        for bus, q, share in ((2, 0, 75), (4, 20, 25))
    ]
    text = raw(
        bus="1,'A',110,3\n2,'B',110,2\n3,'C',110,1\n4,'D',110,2",
        branch="1,3,'1',0.01,0.2\n2,3,'1',0,0.1\n4,3,'1',0,0.15",
        gen="\n".join([SWING, *units]),
        load="3,'1',1,1,1,60,30",
    )
    results, _ = solve(write("case.raw", text), "remote")
    assert results["bus"][2, VM] == pytest.approx(1.03)
    assert results["gen"][1, QG] == pytest.approx(3 * results["gen"][2, QG])


def test_parallel_transformers_move_together():
    case = kp.apply_outage(FAULTS / "tap_changer.raw", 0)
    case = {
        key: case[key] for key in ("baseMVA", "bus", "gen", "branch", "tap_changer", "tap_position")
    }
    taps, case["branch"] = TAP_CHANGERS.read(case)[[0, 1, 2, 2]], case["branch"][[0, 1, 2, 2]]
    taps[3, 2] -= 0.05  # its own band would not move it
    TAP_CHANGERS.write(case, taps)
    first, second = solve(case)[0]["branch"][2:, TAP]
    assert first == second < 0.99


def test_a_device_that_hunts_is_locked_at_the_better_position_and_named():
    case = kp.apply_outage(FAULTS / "capacitor_bank.raw", 0)
    case["switched_shunt"][0, 3:5] = 0.98, 0.982  # between the voltages of 20 and of 30 MVAr
    results, warned = solve(case)
    assert "the switched shunt at bus 2" in warned
    assert "hunts across its band, and is locked" in warned
    assert results["bus"][1, BS] == 30


def test_a_locked_device_stays_named_and_moves_once_its_bus_does():
    case = kp.apply_outage(FAULTS / "capacitor_bank.raw", 0)
    case["switched_shunt"][0, 3:5] = 0.98, 0.982
    locked = solve(case)[0]
    assert locked["locked_bus"][0] == pytest.approx([2, 0.98489], abs=1e-5)
    again, warned = solve(locked)
    assert (again["bus"][1, BS], "is locked" in warned) == (30, True)
    for each in (locked, case):
        each["bus"][1, QD] -= 8
    assert solve(locked)[0]["bus"][1, BS] == solve(case)[0]["bus"][1, BS] == 20


@pytest.mark.parametrize(
    ("columns", "values", "reason"),
    [
        ([3, 4], [1.05, 0.95], "its band is upside down"),
        ([9], [0], "its step is zero"),
        ([2], [7], "its regulated bus 7 is missing"),
    ],
)
def test_a_faulty_device_is_named_and_stays_frozen(columns, values, reason):
    case = kp.apply_outage(FAULTS / "capacitor_bank.raw", 0)
    case["switched_shunt"][0, columns] = values
    results, warned = solve(case)
    assert f"stays frozen: {reason}" in warned
    assert results["bus"][1, VM] == pytest.approx(0.94043, abs=1e-5)


def test_a_plant_that_is_cut_off_from_its_regulated_bus_holds_its_own():
    case = with_devices(0)
    case["remote_regulation"] = np.array([[13.0, 11, 0.99, 100]])
    results, warned = solve(kp.apply_outage(case, 12), "remote")  # the only line to bus 11
    assert "its regulated bus 11 is cut off" in warned
    assert results["bus"][12, VM] == pytest.approx(1.0)


def scaled(case, factor):
    bus, gen, parts = case["bus"].copy(), case["gen"].copy(), case["zip_load"].copy()
    bus[:, [PD, QD]] *= factor
    gen[:, PG] *= factor
    parts[:, 2:] *= factor
    return case | {"bus": bus, "gen": gen, "zip_load": parts}


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_curve_follows_the_controls_to_where_the_power_flow_ends(q_limits):
    case, controls = with_devices(3), "shunts,loads,remote"
    case["zip_load"][:, 2:] *= 0.3  # so that the curve has a nose
    limit = kp.loadability(case, q_limits=q_limits, controls=controls)
    assert "Held where the base case has them: tap changers." in limit.reason
    assert limit.factor > 1.02 * kp.loadability(case, q_limits=q_limits).factor
    inside, beyond = (scaled(case, part * limit.factor) for part in (0.998, 1.002))
    results, excused = solve(inside, controls, q_limits=q_limits)
    assert (
        list(
            faults_of(
                inside, results, q_limits, excused + "".join(f"of branch {k} " for k in range(99))
            )
        )
        == []
    )
    assert solve(beyond, controls, q_limits=q_limits)[0] is None


def test_the_nose_of_a_load_with_an_admittance_part():
    case = kp.load_case(FAULTS / "capacitor_bank.raw")
    case["bus"][1, [QD, BS]], case["branch"][:, 2], case["branch"][:, 4] = 0, 0, 0
    reactance, load = 1 / (1 / case["branch"][:, 3]).sum(), case["bus"][1, PD] / 100
    case["zip_load"] = np.array([[2, 1, 0, 0, 50 * load, 0]])
    # The line delivers V·√(1 − V²)/x, and the load draws f·(1 + V²)/2 of its own.
    v = np.linspace(0.2, 1, 200_001)
    expected = (v * np.sqrt(1 - v**2) / reactance / (load * (1 + v**2) / 2)).max()
    assert kp.loadability(case, controls="loads").factor == pytest.approx(expected, rel=1e-6)


def test_outage_margins_follow_the_controls():
    case, options = with_devices(3), {"controls": "all", "q_limits": True}
    base, margins = (
        solve(case, q_limits=True)[0],
        kp.outage_margins(case, range(30, 41), keep=2, **options),
    )
    options["controls"] = "shunts,loads,remote"
    each = [kp.loadability(kp.apply_outage(base, row), **options).factor for row in range(30, 41)]
    assert margins.factor == pytest.approx(sorted(each)[:2], rel=1e-3)


def test_solve_lists_what_moved_or_names_the_flag(kuramoto, tmp_path):
    command = "solve", FAULTS / "capacitor_bank.raw", "--outage", 1
    assert "bus 2 [B2]: from 10.0 to 30.0 MVAr" in kuramoto(*command, "--controls", "all")[1]
    case = kp.load_case(FAULTS / "capacitor_bank.raw")
    case["bus"][:, VMIN] = 0.95
    write_case(case, path := tmp_path / "bank.m")
    for other in (("solve", path, "--outage", 1), ("contingencies", path, "--ac")):
        assert "switched shunts (1) are frozen, and could change" in kuramoto(*other)[1]
        assert "frozen" not in kuramoto(*other, "--controls", "shunts")[1]


def test_refusals():
    for call, match in [
        (lambda: kp.screen("case9", controls="shunt"), "controls must be .* not 'shunt'"),
        (lambda: kp.screen("case9", controls=True), "controls must be"),
        (lambda: kp.contingencies("case9", controls="all"), "controls .* needs the AC power flow"),
        (lambda: kp.runpf("case9", {"PF_DC": 1}, controls="all"), "PF_DC"),
        (lambda: kp.runpf("case9", {"ENFORCE_Q_LIMS": 1}, controls="all"), "ENFORCE_Q_LIMS"),
    ]:
        with pytest.raises(kp.InputError, match=match):
            call()


def test_taps_that_bring_on_a_collapse_are_named_for_it():
    """Each step raises what an admittance draws through a line that is nearly at its limit."""
    case = kp.apply_outage(FAULTS / "tap_changer.raw", 0)
    case["bus"][2, [PD, QD]], case["branch"][1, BR_X] = (0, 0), 0.5
    case["bus"][2, GS], case["bus"][1, PD] = 60, 72
    assert solve(case, None)[0]
    results, warned = solve(case, "taps")
    assert results is None
    assert "the voltage collapses as they move" in warned
