"""What the kernels' speed must not cost."""

import math

import numpy as np
import pytest
from pypower.api import ext2int, makeSbus, makeYbus
from pypower.idx_bus import BUS_TYPE, PD, PQ, QD, REF
from pypower.idx_gen import GEN_BUS, PG, QG, QMAX, QMIN, VG

import kuramoto_plugin as kp
from kuramoto_plugin.contingency.engines import batching
from kuramoto_plugin.contingency.engines.ac import base_circuit, driver
from kuramoto_plugin.contingency.engines.ac.base_circuit import TOLERANCE
from kuramoto_plugin.contingency.engines.ac.kernels import alone, solving
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.engines.lossless import driver as lossless
from kuramoto_plugin.contingency.engines.plain import PlainEngine
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.grid.screening import Grid
from tests.grid.controls.devices import with_devices
from tests.oracles import DATA, make_case

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")

COLUMNS = ("converged", "max_angle", "min_voltage", "max_loading", "severity", "violation_count")


@pytest.fixture(scope="module")
def pegase():
    """Large enough for an outage's effect to be local."""
    return kp.load_case("case1354pegase")


@pytest.mark.parametrize("options", [{}, {"q_limits": True, "pickup": "shared"}])
def test_neither_threads_nor_neighbours_change_a_digit(pegase, options):
    whole = kp.contingencies(pegase, ac=True, threads=2, **options)
    rows = np.random.default_rng(0).permutation(len(whole))[:300]
    part = kp.contingencies(pegase, rows.tolist(), ac=True, threads=1, **options)
    for column in (*COLUMNS, "certified"):
        np.testing.assert_array_equal(getattr(part, column), getattr(whole, column)[rows], column)


@pytest.fixture(scope="module")
def cornered(pegase):
    """As if saved with its limits on: two units of three hold their voltage right at a limit."""
    case = kp.load_case(pegase)
    gen, output = case["gen"], kp.runpf(pegase)[0]["gen"][:, QG]
    gen[:, QMIN], gen[:, QMAX] = output - 500, output + 500
    gen[::3, QMAX], gen[1::3, QMIN] = output[::3], output[1::3]
    return case


@pytest.mark.parametrize("stocked", [4096, 150])
def test_buses_on_the_corner_switch_as_in_the_plain_engine(cornered, stocked, monkeypatch):
    monkeypatch.setattr(base_circuit, "_MOST_STOCKED", stocked)
    outages = [*range(0, 1991, 150), (3, 900), kp.Outage(generators=[7])]
    table = kp.contingencies(cornered, outages, ac=True, q_limits=True)
    backwards = kp.contingencies(cornered, outages[::-3], ac=True, q_limits=True)
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
    plain = kp.contingencies(cornered, outages, ac=True, q_limits=True)
    assert plain.converged.all()
    for column in COLUMNS:
        np.testing.assert_allclose(getattr(table, column), getattr(plain, column), atol=1e-4)
        np.testing.assert_array_equal(getattr(backwards, column), getattr(table, column)[::-3])


def test_a_scenario_does_not_depend_on_the_others(pegase):
    model = kp.model(pegase)
    injections = np.zeros(len(pegase["bus"]))
    injections[model.bus_rows] = model.omega * pegase["baseMVA"]
    scenarios = np.outer(np.random.default_rng(0).uniform(0.8, 1.1, 40), injections)
    whole, part = (
        kp.contingencies(pegase, [()], ac=True, scenarios=scenarios[::step]) for step in (1, -3)
    )
    assert whole.converged.all()
    for column in COLUMNS:
        np.testing.assert_array_equal(getattr(part, column), getattr(whole, column)[::-3], column)


def test_every_bus_meets_the_tolerance_in_pypower_s_equations(pegase, monkeypatch):
    table = kp.contingencies(pegase, ac=True)
    worst = np.argsort(-np.nan_to_num(table.severity))[:6]
    stranding = np.argsort(-table.lost_generation_mw * table.converged)[:3]
    seen, allocate, run = {}, solving.Workspace.allocate, batching.run_batches

    def kept_workspace(*grid):
        seen["work"] = allocate(*grid)
        return seen["work"]

    def kept_layout(layout, *others):
        seen["bus_rows"] = layout.bus_rows
        return run(layout, *others)

    monkeypatch.setattr(solving.Workspace, "allocate", kept_workspace)
    monkeypatch.setattr(batching, "run_batches", kept_layout)
    for row in map(int, (*worst, *stranding, *range(0, len(table), 250))):
        assert kp.contingencies(pegase, [row], ac=True, threads=1).converged[0]
        voltages = np.empty(len(pegase["bus"]), dtype=complex)
        voltages[seen["bus_rows"]] = seen["work"].sweep.voltages[:, 0].copy().view(complex)
        after = ext2int(kp.apply_outage(pegase, row))
        base_mva, bus, gen = after["baseMVA"], after["bus"], after["gen"]
        voltages = voltages[after["order"]["bus"]["status"]["on"]]
        currents = makeYbus(base_mva, bus, after["branch"])[0] @ voltages
        mismatch = voltages * currents.conj() - makeSbus(base_mva, bus, gen)
        assert np.abs(mismatch.real[bus[:, BUS_TYPE] != REF]).max() < 1.01 * TOLERANCE
        assert np.abs(mismatch.imag[bus[:, BUS_TYPE] == PQ]).max() < 1.01 * TOLERANCE
        assert np.abs(voltages[gen[:, GEN_BUS].astype(int)]) == pytest.approx(gen[:, VG], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"q_limits": True}])
def test_the_hardest_outages_converge_as_with_newton_s_method(options, monkeypatch):
    table = kp.contingencies("case300", ac=True, **options)
    rows = np.argsort(np.nan_to_num(table.min_voltage))[: (~table.converged).sum() + 10][-25:]
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
    plain = kp.contingencies("case300", rows.tolist(), ac=True, **options)
    assert 0 < plain.converged.sum() < len(rows)
    np.testing.assert_allclose(table.min_voltage[rows], plain.min_voltage, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "unit", "slack", "voltage"),
    [("large_turn", 0, "reference", 1.01321), ("lower_half", 18, "distributed", 0.7408)],
)
def test_the_kernels_find_what_full_steps_miss(name, unit, slack, voltage, monkeypatch):
    monkeypatch.delattr(PlainEngine, "run")
    path, outage = DATA / "faults" / "solving" / f"{name}.m", kp.Outage(generators=[unit])
    table = kp.contingencies(path, [outage], ac=True, pickup="shared", slack=slack)
    assert table.min_voltage[0] == pytest.approx(voltage, abs=1e-5)


@pytest.mark.parametrize(("q_limits", "rows"), [(False, [75, 1754]), (True, [75, 1325, 1754])])
def test_a_clear_collapse_needs_no_further_search(pegase, q_limits, rows, monkeypatch):
    monkeypatch.delattr(PlainEngine, "run")
    table = kp.contingencies(pegase, ac=True, q_limits=q_limits)
    assert np.flatnonzero(~table.converged).tolist() == rows
    for row in rows:
        after = kp.apply_outage(pegase, row, q_limits=q_limits)
        assert kp.loadability(after, q_limits=q_limits).factor < 1


def test_a_voltage_that_is_low_before_any_outage_makes_none_hard(monkeypatch):
    spurs = [(1, 2, 0, 0.5), (1, 3, 0, 0.1), (1, 3, 0, 0.1)]
    case = make_case([(1, 3, 0, 0), (2, 1, 0, 46), (3, 1, 50, 10)], [(1, 0)], spurs)
    monkeypatch.delattr(alone, "solve")
    # V − V² = xQ at the end of the spur.
    expected = 0.5 + math.sqrt(0.25 - 0.5 * 0.46)
    assert kp.contingencies(case, [1], ac=True).min_voltage[0] == pytest.approx(expected, abs=1e-5)


@pytest.fixture
def with_a_group():
    """Every kind of device, and two plants that hold one bus. One has little range, and is far."""
    case = with_devices(1)
    case["remote_regulation"] = np.array([[22, 24, 0.995, 70], [27, 24, 0.995, 30]])
    case["gen"][case["gen"][:, GEN_BUS] == 27, QMAX] = 14
    return case


@pytest.mark.parametrize("lanes", [True, False])
def test_the_kernels_move_the_controls_as_the_plain_engine(with_a_group, lanes, monkeypatch):
    options = {"ac": True, "q_limits": True, "controls": "all", "states": True}
    handed_on, run = [], PlainEngine.run

    def counted(engine, outages, *others):
        handed_on.extend(outages)
        return run(engine, outages, *others)

    monkeypatch.setattr(PlainEngine, "run", counted)
    monkeypatch.setattr(driver, "DEPRESSED_VOLTAGE", 0.7 if lanes else 0.99)
    table = kp.contingencies(with_a_group, "all", **options)
    assert len(handed_on) <= 8
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
    plain = kp.contingencies(with_a_group, "all", **options)
    np.testing.assert_allclose(np.abs(table.voltages), np.abs(plain.voltages), atol=2e-5)
    np.testing.assert_allclose(table.flows, plain.flows, atol=0.01)
    np.testing.assert_allclose(table.max_loading, plain.max_loading, atol=2e-4)


def test_the_controls_act_in_scenarios(with_a_group, monkeypatch):
    loads = with_a_group["bus"][:, PD] + 1j * with_a_group["bus"][:, QD]
    made = np.bincount(*(with_a_group["gen"][:, [GEN_BUS, PG]] - [1, 0]).T.astype(int), len(loads))
    scenarios = np.outer([0.6, 0.9, 1.2], made - loads)
    options = {"ac": True, "q_limits": True, "scenarios": scenarios, "states": True}
    frozen = kp.contingencies(with_a_group, [()], **options)
    table = kp.contingencies(with_a_group, [()], controls="all", **options)
    monkeypatch.setenv("KURAMOTO_ENGINE", "plain")
    plain = kp.contingencies(with_a_group, [()], controls="all", **options)
    np.testing.assert_allclose(np.abs(table.voltages), np.abs(plain.voltages), atol=2e-5)
    assert np.abs(np.abs(table.voltages) - np.abs(frozen.voltages)).max() > 0.01


@pytest.mark.parametrize(("name", "degrees"), [("case39", 15), ("case118", 18)])
def test_what_is_proven_without_a_pass_is_true(name, degrees):
    gamma = math.radians(degrees)
    baseline = Baseline.of(Grid(kp.load_case(name)), Options(gamma, ac=True))
    layout = Layout(baseline.rule, baseline.keeping)
    base = lossless._base(baseline, layout)
    resistances = lossless._Resistances.of(layout, base)
    proven = layout.branch_rows[lossless._harmless(base, resistances, baseline.manifold.residual)]
    verdicts = kp.contingencies(name, gamma=gamma).verdict
    assert len(proven) > 3
    assert "exceeds_gamma" in set(verdicts)
    assert set(verdicts[proven]) == {"synchronized"}
