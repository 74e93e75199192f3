"""``transient``, ``clearing_time`` and ``stability``, against closed forms and ANDES."""

import copy
import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import brentq

import kuramoto_plugin as kp
from simulator import Fault, clearing_time, stability, transient, validate
from tests.simulator import machines
from tests.simulator.machines import ANDES_CASES, VALLEY, VALLEY_DYR, branch_row, bus_row, written

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*TOGGLE", "ignore:.*EXDC2 has fixed", "ignore:.*stored solution has units"
)

REFERENCE = machines.stored("andes_cases")["cases"]
WECC = ANDES_CASES / "wecc" / "wecc.raw"


def one_machine(write, power=80, hertz=60, machine="100,0,0.3,0,0,1", lines=(0.5, 0.5)):
    """A unit at bus 1 against a stiff bus. ``machine`` is MBASE, ZR, ZX, RT, XT and GTAP."""
    branches = "".join(f"1,2,'{n}',0,{x},0,0,0,0,0,0,0,0,1\n" for n, x in enumerate(lines, 1))
    return write(
        "one.raw",
        f"0,100,33,0,0,{hertz}\n\n\n1,'A',230,2,1,1,1,1,0\n2,'B',230,3,1,1,1,1,0\n0\n0\n0\n"
        f"1,'1',{power},0,999,-999,1,0,{machine},1,100,200,0\n"
        f"2,'1',0,0,999,-999,1,0,100,0,1e-6,0,0,1,1,100,9999,-9999\n0\n{branches}0\n0\nQ\n",
    )


def internal_voltage(power, source, line=0.25):
    terminal = np.exp(1j * math.asin(power * line))
    return terminal + source * (terminal - 1) / line


@pytest.mark.parametrize(
    ("hertz", "inertia", "machine"),
    [
        (60, 5.0, "100,0,0.3,0,0,1"),
        (50, 2.0, "250,0,0.75,0,0,1"),
        (60, 5.0, "100,0,0.2,0,0.1,1"),
    ],
)
def test_the_clearing_time_is_that_of_equal_areas(hertz, inertia, machine, write, tmp_path):
    """Each is the same machine on the system's base. The fault of j0.001 lets some power pass."""
    internal = internal_voltage(0.8, 0.3)
    start = np.angle(internal)
    during, after = abs(internal) / (0.55 + 0.3 * 0.25 / 0.001), abs(internal) / 0.8
    last = math.pi - math.asin(0.8 / after)

    def gained(angle):
        return 0.8 * (angle - start) + during * (math.cos(angle) - math.cos(start))

    def spare(angle):
        return after * (math.cos(angle) - math.cos(last)) - 0.8 * (last - angle) - gained(angle)

    critical = brentq(spare, start, last)
    roots = (np.arange(2000) + 0.5) / 2000 * math.sqrt(critical - start)
    speeds = np.sqrt([2 * math.pi * hertz * gained(start + root**2) / 5.0 for root in roots])
    expected = np.mean(2 * roots / speeds) * math.sqrt(critical - start)

    case = one_machine(write, hertz=hertz, machine=machine)
    dyr = written(tmp_path, f"1 'GENCLS' 1 {inertia} 0 /", "2 'GENCLS' 1 0 0 /")
    found = clearing_time(case, dyr, 0, 0)
    assert expected * 0.995 < found <= expected * 1.0001
    table = stability(case, dyr, [0], clearing_times=True)
    assert (table.clearing_time[0], table.fault_bus[0]) == (found, 0)


def test_the_damping_is_that_of_the_linear_swing(write, tmp_path):
    case = one_machine(write, lines=(0.25 / 0.99, 25))
    dyr = written(tmp_path, "1 'GENCLS' 1 5 8 /", "2 'GENCLS' 1 0 0 /")
    most = abs(internal_voltage(0.8, 0.3)) / (0.3 + 0.25 / 0.99)
    natural = math.sqrt(120 * math.pi * math.sqrt(most**2 - 0.8**2) / 10)
    table = stability(case, dyr, [1], clearing=0)
    assert table.damping_ratio[0] == pytest.approx(8 / 20 / natural, rel=1e-3)
    assert table.fault_bus[0] == -1


def test_a_step_up_ratio_scales_the_reactance(write, tmp_path):
    dyr = written(tmp_path, "1 'GENCLS' 1 5 0 /", "2 'GENCLS' 1 0 0 /")
    machines_alike = "100,0,0.2,0,0.1,1.1", f"100,0,{0.3 * 1.1**2},0,0,1"
    peaks = [
        stability(one_machine(write, machine=one), dyr, [0]).peak_spread for one in machines_alike
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=1e-5)


def test_clearing_times_of_zero_and_infinity(write, tmp_path):
    dyr = written(tmp_path, "1 'GENCLS' 1 5 0 /", "2 'GENCLS' 1 0 0 /")
    assert clearing_time(one_machine(write, power=150), dyr, 0, 0) == 0
    assert clearing_time(one_machine(write, power=1), dyr, 0, 0) == math.inf


@pytest.mark.parametrize("name", REFERENCE)
def test_clearing_times_and_nadirs_agree_with_andes(name):
    reference = REFERENCE[name]
    case, dyr = kp.load_case(ANDES_CASES / reference["raw"]), ANDES_CASES / reference["dyr"]
    for fault in reference["faults"]:
        events = branch_row(case, fault["trip"]), bus_row(case, fault["bus"])
        found = clearing_time(case, dyr, *events, max_spread=math.pi)
        assert found == pytest.approx(np.mean(fault["cct_s"]), rel=0.03)
    if trip := reference.get("unit_trip"):
        table = stability(
            case, dyr, [machines.unit_outage(case, trip["bus"])], clearing=0, t_end=15
        )
        assert 60 - table.nadir[0] == pytest.approx(60 - trip["nadir_hz"], rel=0.05)


@pytest.mark.parametrize("name", REFERENCE)
def test_a_run_agrees_with_andes_and_the_lanes_with_it(name):
    reference = REFERENCE[name]
    case, dyr = kp.load_case(ANDES_CASES / reference["raw"]), ANDES_CASES / reference["dyr"]
    grid = machines.dynamic_grid(case, dyr)
    for expected in reference["faults"]:
        outage, fault = branch_row(case, expected["trip"]), Fault(bus_row(case, expected["bus"]))
        run = transient(case, dyr, outage, fault=fault)
        assert run.stable
        assert math.degrees(run.peak_spread) == pytest.approx(expected["peak_spread_deg"], abs=1)
        angles = machines.in_lanes(grid, outage, fault, run.t[20::40])[0]
        assert np.degrees(np.abs(angles - run.rotor_angles[20::40])).max() < 0.1


@pytest.mark.parametrize("name", REFERENCE)
def test_with_the_torque_of_andes_whole_swings_agree(name):
    """What is left on Kundur's grid is that ANDES multiplies EXDC2's output by the speed."""
    reference, tolerance = REFERENCE[name], 1.0 if name == "kundur_full" else 0.05
    case = kp.load_case(ANDES_CASES / reference["raw"])
    with machines.torque_as_in_andes():
        grid = machines.dynamic_grid(case, ANDES_CASES / reference["dyr"])
    for expected in reference["faults"]:
        events = branch_row(case, expected["trip"]), Fault(bus_row(case, expected["bus"]))
        spreads = np.ptp(machines.in_lanes(grid, *events, np.arange(1, 11) / 2)[0], axis=1)
        theirs = expected["spread_deg_every_half_second"]
        assert np.degrees(spreads) == pytest.approx(theirs, abs=tolerance)


def test_the_outages_that_break_wecc_are_found():
    case, dyr = kp.load_case(WECC), WECC.with_name("wecc_gencls.dyr")
    whole = np.flatnonzero(~kp.contingencies(case).islanded).tolist()
    alone, faulted = stability(case, dyr, whole, clearing=0), stability(case, dyr, whole)
    assert (len(whole), (~alone.stable).sum(), (~faulted.stable).sum()) == (220, 10, 23)
    lost = {outage.branches[0] for outage in alone[~alone.stable].outages}
    assert {branch_row(case, ends) for ends in ((27, 28), (80, 98), (4, 16), (4, 159))} < lost
    worst = faulted.worst(24)
    assert worst.stable.tolist() == [False] * 23 + [True]
    assert worst.damping_ratio[-1] == pytest.approx(np.nanmin(faulted.damping_ratio), abs=1e-3)
    run = transient(case, dyr, worst.outages[0], fault=Fault(worst.fault_bus[0]))
    assert (run.stable, run.slipping.tolist()) == (False, worst.slipping[0].tolist())
    assert run.t[-1] == pytest.approx(worst.end_time[0], abs=0.02)
    assert f"generator {run.slipping[0] + 1} " in run.reason


@pytest.mark.parametrize("name", ["wecc", "npcc"])
def test_the_full_models_leave_nothing_out(name):
    folder = ANDES_CASES / name
    table = stability(folder / f"{name}.raw", folder / f"{name}_full.dyr", "N-0", t_end=20)
    assert (table.approximated_mw, table.stable[0]) == (0, True)
    assert table.nadir[0] == pytest.approx(60, abs=1e-8)


def test_with_no_event_the_grid_stays_at_its_power_flow():
    run = transient(VALLEY, VALLEY_DYR, t_end=10)
    bus = kp.runpf(VALLEY, {"VERBOSE": 0, "OUT_ALL": 0})[0]["bus"]
    assert np.abs(run.voltages - bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))).max() < 1e-6
    assert np.abs(run.frequency - 60).max() < 1e-8
    assert run.stable
    assert math.isnan(run.damping_ratio)
    assert run.t[-1] == 10
    assert (np.diff(run.t) > 0).all()


@pytest.mark.parametrize(
    ("outage", "dead", "tripped"),
    [
        (kp.Outage([4]), [], []),
        (kp.Outage([0, 1]), [], []),
        (kp.Outage(generators=[1]), [], [1]),
        (kp.Outage(buses=[1]), [1], [1, 2]),
        (kp.Outage(buses=[4]), [4, 5, 6, 7], []),
        (kp.Outage([7, 9], [2]), [6], [2]),
    ],
)
def test_the_lanes_agree_with_the_single_run_on_any_outage(outage, dead, tripped):
    table = stability(VALLEY, VALLEY_DYR, [3, outage])[1]
    run = transient(VALLEY, VALLEY_DYR, outage, fault=Fault(table.fault_bus[0]))
    assert math.degrees(table.peak_spread[0] - run.peak_spread) == pytest.approx(0, abs=0.01)
    assert table.nadir[0] == pytest.approx(run.nadir, abs=1e-3)
    assert table.damping_ratio[0] == pytest.approx(run.damping_ratio, abs=2e-3, nan_ok=True)
    assert table.reason[0] == run.reason
    assert np.flatnonzero(run.voltages[-1] == 0).tolist() == dead
    assert np.flatnonzero(np.isnan(run.frequency[-1])).tolist() == tripped
    json.dumps(run.to_dict(), allow_nan=False)


def test_an_outage_is_the_network_that_apply_outage_leaves():
    case = kp.load_case(machines.DATA.parent / "faults" / "outages" / "line_reactors.raw")
    grid = machines.dynamic_grid(case, None)
    change = grid.network.after(grid.base.losses([kp.Outage([0])])[0])
    after = machines.dynamic_grid(kp.apply_outage(case, 0), None)
    expected = (after.base.admittance - grid.base.admittance).toarray()
    assert change.admittance == pytest.approx(expected[np.ix_(change.buses, change.buses)])


def test_islands_are_judged_apart():
    """Two copies of a grid that share no branch, of which one speeds up without end."""
    single = kp.load_case("case9")
    other = copy.deepcopy(single)
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        other[table][:, :columns] += 100
    both = {"baseMVA": 100.0} | {
        t: np.vstack([single[t], other[t]]) for t in ("bus", "gen", "branch")
    }
    outage = kp.Outage(buses=[4])
    apart, alone = stability(both, None, [outage]), stability(single, None, [outage])
    assert apart.stable[0]
    assert apart.peak_spread == pytest.approx(alone.peak_spread, abs=1e-4)
    assert transient(both, None, outage, fault=Fault(4)).peak_spread == pytest.approx(
        apart.peak_spread[0], abs=1e-3
    )


def test_parts_that_each_keep_a_reference_run_on_as_islands():
    case = kp.load_case(VALLEY)
    case["bus"][1, 1] = 3
    table = stability(case, VALLEY_DYR, [kp.Outage([2, 5])], clearing=0)
    run = transient(case, VALLEY_DYR, table.outages[0])
    assert (table.stable[0], table.lost_mw[0]) == (True, 0)
    assert np.ptp(run.rotor_angles[-1]) > 4 * math.pi
    assert table.nadir[0] == pytest.approx(run.frequency.min(), abs=0.05)


def test_an_outage_that_leaves_no_machine_is_not_stable():
    table = stability(VALLEY, VALLEY_DYR, [kp.Outage(generators=[0, 1, 2])])
    run = transient(VALLEY, VALLEY_DYR, table.outages[0])
    assert not table.stable[0]
    assert not run.stable
    assert "leaves no machine" in table.reason[0]
    assert table.reason[0] == run.reason


def test_a_spread_can_be_the_criterion():
    peak = transient(VALLEY, VALLEY_DYR, 4, fault=Fault(1)).peak_spread
    for factor, stable in ((1.001, True), (0.999, False)):
        run = transient(VALLEY, VALLEY_DYR, 4, fault=Fault(1), max_spread=factor * peak)
        table = stability(VALLEY, VALLEY_DYR, [4], max_spread=factor * peak)
        assert run.stable == table.stable[0] == stable
    assert "spread past" in run.reason


def test_typical_machines_are_an_estimate():
    table = stability("case9", None)
    assert table.estimate
    assert table.approximated_mw == pytest.approx(319.6, abs=0.5)
    assert all("estimate" in text for text in (repr(table), table.notes[0], *table.reason))


def test_threads_and_executors_give_the_same_table():
    case, calls = kp.load_case("case118"), []
    before = copy.deepcopy(case)
    alone = stability(case, None, threads=1, t_end=3, progress=lambda *done: calls.append(done))
    with ThreadPoolExecutor(2) as pool:
        for other in (
            stability(case, None, threads=3, t_end=3),
            stability(case, None, t_end=3, executor=pool),
        ):
            assert other.peak_spread == pytest.approx(alone.peak_spread, abs=1e-9)
    assert calls == [(128, 186), (186, 186)]
    assert all(np.array_equal(case[table], before[table]) for table in ("bus", "gen", "branch"))
    assert len(json.loads(json.dumps(alone.to_dict(), allow_nan=False))["outages"]) == 186
    assert len(stability(case, None, []).worst()) == 0


@pytest.mark.parametrize(
    "options", [{"q_limits": True}, {"slack": "distributed"}, {"controls": "all"}]
)
def test_the_run_starts_from_the_solution_under_the_options(options):
    case = kp.load_case(VALLEY)
    case["gen"][1:, 3], case["gen"][0, 1] = 10, 200
    bus = kp.runpf(case, {"VERBOSE": 0, "OUT_ALL": 0}, **options)[0]["bus"]
    run = transient(case, VALLEY_DYR, t_end=1, **options)
    assert np.abs(run.voltages[-1]) == pytest.approx(bus[:, 7], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Fault(1.5), "row of the bus table"),
        (lambda: Fault(1, clearing=-1), "0 or more seconds"),
        (lambda: Fault(1, impedance=-1j), "neither negative"),
        (lambda: transient(VALLEY, None, fault=3), "simulator.Fault"),
        (lambda: transient(VALLEY, None, fault=Fault(8)), "no bus row 8"),
        (lambda: transient(VALLEY, None, 99), "no branch row 99"),
        (lambda: transient(VALLEY, None, fault=Fault(1, 100)), "clears at 100 s"),
        (lambda: transient(VALLEY, 4.0), "dynamics must be"),
        (lambda: stability(VALLEY, None, max_spread=180), "math.pi"),
        (lambda: stability(VALLEY, None, t_end=math.inf), "t_end"),
        (lambda: stability(VALLEY, None, nominal_frequency=0), "nominal_frequency"),
        (lambda: stability(VALLEY, "missing.dyr"), "cannot read missing.dyr"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(kp.InputError, match=words):
        call()


def test_a_case_with_no_solution_has_no_run():
    with pytest.raises(kp.SolveError, match="no AC solution"):
        stability(machines.DATA.parent / "overloaded_spur.m", None)


def test_a_study_loads_neither_jax_nor_numba():
    program = "import simulator, sys; simulator.stability('case9', None); "
    program += "assert not {'jax', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True, cwd=VALLEY.parents[1])


def test_the_phase_model_says_what_it_shows_and_takes_no_placeholder_for_a_rating():
    rated, unrated = kp.load_case("case9"), kp.load_case("case9")
    unrated["gen"][:, 6], unrated["gen"][:, 8] = rated["gen"][:, 8], 9999
    checks = [validate(case, outage=4, inertia_constant=5) for case in (rated, unrated)]
    assert checks[0].peak_time == pytest.approx(checks[1].peak_time)
    assert "the phase model settles, which is not transient stability" in checks[0].reason


def test_loads_and_shunts_change_as_admittances():
    """At the voltages before, the changes draw what the outage says."""
    grid = machines.dynamic_grid(VALLEY, VALLEY_DYR)
    changes = kp.Change("load", 3, scale=0.5), kp.Change("shunt", 5, scale=0)
    change = grid.network.after(grid.base.losses([kp.Outage(changes=changes)])[0])
    squares = np.abs(grid.base.voltages[change.buses]) ** 2
    assert change.buses.tolist() == [3, 5]
    drawn = 100 * squares * change.admittance.diagonal().conj()
    assert drawn == pytest.approx([-55 - 17.5j, 30j * squares[1]])
    run = transient(VALLEY, VALLEY_DYR, kp.Outage(changes=changes[:1]))
    assert run.frequency[-1].min() > 60.1


def test_a_change_that_cannot_be_simulated_is_refused():
    outage = kp.Outage(label="ramp", changes=[kp.Change("generation", 1, mw=-20)])
    with pytest.raises(kp.InputError, match=r"outage 2 of the list \('ramp'\) changes a unit's"):
        stability(VALLEY, VALLEY_DYR, [0, outage])
    with pytest.raises(kp.InputError, match="cannot simulate"):
        transient(VALLEY, VALLEY_DYR, outage)


def test_a_run_that_ends_before_the_fault_does_gives_no_clearing_time():
    with pytest.raises(kp.InputError, match="faults of up to 1 s"):
        clearing_time("case9", None, 5, 6, t_end=0.3)
    with pytest.raises(kp.InputError, match="must be longer"):
        stability("case9", None, clearing_times=True, t_end=1)
