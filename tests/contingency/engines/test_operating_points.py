"""An outage that has an operating point is reported on it, and no other is reported as solved."""

import numpy as np
import pytest
from pypower.idx_bus import BS, BUS_TYPE, NONE, PD, QD, VM

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.contingency.engines.ac import driver
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.weakness import weakness
from kuramoto_plugin.report import write_report
from tests.oracles import DATA, QUIET, make_case

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.ScreeningWarning")


def lowest(results):
    return results["bus"][results["bus"][:, BUS_TYPE] != NONE, VM].min()


@pytest.mark.parametrize(
    ("name", "outage", "options", "voltage"),
    [
        ("large_turn", kp.Outage(generators=[0]), {"pickup": "shared"}, 1.01321),
        ("limits_detour", kp.Outage([3, 6, 9, 20], [5]), {"q_limits": True}, 1.01215),
        ("lower_half", kp.Outage([], [18]), {"pickup": "shared", "slack": "distributed"}, 0.7408),
        ("shared_slack_base", kp.Outage(), {"q_limits": True, "slack": "distributed"}, 0.94733),
    ],
)
def test_outages_that_newton_s_method_misses(each_engine, name, outage, options, voltage):
    path = DATA / "faults" / "solving" / f"{name}.m"
    table = kp.contingencies(path, [outage], ac=True, **options)
    after = kp.apply_outage(path, outage, **options)
    results, _ = kp.runpf(after, QUIET, q_limits="q_limits" in options)
    assert [table.min_voltage[0], lowest(results)] == pytest.approx([voltage] * 2, abs=1e-5)


def test_the_base_case_is_that_of_runpf_with_a_distributed_slack_and_limits(each_engine):
    options = {"slack": "distributed", "q_limits": True}
    table = kp.contingencies("case118", "N-0", ac=True, **options)
    screening = kp.runpf("case118", QUIET, **options)[0]["screening"]
    assert table.max_angle[0] == pytest.approx(screening.max_angle, abs=1e-6)


@pytest.fixture
def resonant():
    """Without branch 0, xB = 1 at bus 2, so V = x|S| = 0.5 there and falls with the load."""
    buses = [(1, 3, 0, 0), (2, 1, 120, 160), (3, 1, 100, 20)]
    ordinary = [(1, 3, 0, x) for x in (0.2, 0.5, 0.6, 0.7, 0.8, 0.9)]
    case = make_case(buses, [(1, 0)], [(1, 2, 0, 0.01), (1, 2, 0, 0.25), *ordinary])
    case["bus"][1, BS] = 400
    return case


def test_a_solution_on_the_lower_half_is_none(resonant, each_engine):
    table = kp.contingencies(resonant, [0], ac=True)
    assert (table.converged[0], table.new_violation[0], len(table.violations)) == (False, True, 0)


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("reactive", [205, 230, 244])
def test_a_nose_above_the_intact_voltage_hides_no_overvoltage(
    resonant, each_engine, reactive, q_limits, monkeypatch
):
    """Bus 2 then obeys 0.4·V² − V + x·Q = 0, whose lower root looks like an ordinary voltage."""
    monkeypatch.setattr(driver, "_SMALL", 0)  # as on a large grid, with no second opinion
    resonant["bus"][1, [PD, QD, BS]] = 0, reactive, 240
    low, high = np.sort(np.roots([0.4, -1, 0.25 * reactive / 100]))
    assert 0.7 < low < 1.1
    table = kp.contingencies(resonant, [0], ac=True, states=True, q_limits=q_limits)
    assert abs(table.voltages[0, 1]) == pytest.approx(high, abs=1e-5)
    for case in (resonant, kp.warm_start(resonant)):
        results, _ = kp.runpf(kp.apply_outage(case, 0), QUIET, q_limits=q_limits)
        assert results["bus"][1, VM] == pytest.approx(high, abs=1e-6)


def test_the_diagnosis_names_the_solution_that_it_refuses(resonant):
    diagnosis = kp.screen(kp.apply_outage(resonant, 0)).diagnosis
    assert diagnosis.buses.tolist() == [1]
    assert "0.50 p.u. there, but on the lower half of the P–V curve" in diagnosis.message


def test_such_a_solution_shows_no_margin(resonant, each_engine):
    margins = kp.outage_margins(resonant, keep=1)
    assert margins.index.tolist() == [0]
    assert margins.factor[0] == kp.loadability(kp.apply_outage(resonant, 0)).factor == 0


def test_solve_judges_the_solution_that_it_prints(resonant, kuramoto, tmp_path):
    write_case(resonant, path := tmp_path / "resonant.m")
    out = kuramoto("solve", path, "--outage", 1)[1]
    assert "No solution was found, so no limit could be checked" in out
    assert "did not converge" in out
    out = kuramoto(
        "solve",
        DATA / "faults/solving/large_turn.m",
        "--outage",
        "generator 1",
        "--pickup",
        "shared",
    )[1]
    assert "Voltages from 1.0132" in out
    assert "No solution" not in out


def test_the_report_follows_another_outage_in_time(resonant, tmp_path):
    write_report(resonant, tmp_path / "page.html", ac=True, outages=[0, 2])
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "The worst outage that solves: branch 3 (1–3)" in page
    assert "Not confirmed" not in page


def test_a_local_collapse_is_diagnosed_where_it_is():
    """Where no lighter loading of the whole grid solves, the diagnosis has no curve to go by."""
    buses = [(1, 3, 0, 0), (2, 1, 300, 0), (3, 1, 110, 0)]
    case = make_case(buses, [(1, 0)], [(1, 2, 0, 0.1), (1, 3, 0, 0.1), (1, 3, 0, 0.5)])
    found = weakness(Grid(kp.apply_outage(case, 1)).solution, None)
    # A line of x = 0.5 carries 100 MW at unity power factor.
    assert (found.cause, found.buses.tolist()) == ("voltage_collapse", [2])
    assert "about 10 MW less load there" in found.sentence
