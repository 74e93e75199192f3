"""Outages after which Newton's method converges, but to a solution that no grid runs at."""

import pytest
from pypower.idx_bus import BS

import kuramoto_plugin as kp
from kuramoto_plugin.cases import write_case
from kuramoto_plugin.report import write_report
from tests.oracles import make_case


@pytest.fixture
def resonant():
    """Without branch 0, xB = 1 at bus 2, so V = x|S| = 0.5 there and falls with the load."""
    buses = [(1, 3, 0, 0), (2, 1, 120, 160), (3, 1, 100, 20)]
    ordinary = [(1, 3, 0, x) for x in (0.2, 0.5, 0.6, 0.7, 0.8, 0.9)]
    case = make_case(buses, [(1, 0)], [(1, 2, 0, 0.01), (1, 2, 0, 0.25), *ordinary])
    case["bus"][1, BS] = 400
    return case


def test_the_diagnosis_names_the_solution_that_it_refuses(resonant):
    assert kp.contingencies(resonant, [0], ac=True).min_voltage[0] == pytest.approx(0.5, abs=1e-5)
    diagnosis = kp.screen(kp.apply_outage(resonant, 0)).diagnosis
    assert diagnosis.buses.tolist() == [1]
    assert "0.50 p.u. there, but on the lower half of the P–V curve" in diagnosis.message


@pytest.mark.parametrize("engine", ["plain", "compiled"])
def test_such_a_solution_shows_no_margin(resonant, monkeypatch, engine):
    monkeypatch.setenv("KURAMOTO_ENGINE", engine)
    margins = kp.outage_margins(resonant, keep=1)
    assert margins.index.tolist() == [0]
    assert margins.factor[0] == kp.loadability(kp.apply_outage(resonant, 0)).factor == 0


def test_the_commands_say_not_to_trust_its_values(resonant, kuramoto, tmp_path):
    write_case(resonant, path := tmp_path / "resonant.m")
    warning = "Take a voltage below 0.7 p.u. for a collapse"
    assert warning in kuramoto("contingencies", path, "--ac")[1]
    assert warning in kuramoto("solve", path, "--outage", 1)[1]
    assert warning not in kuramoto("solve", path, "--outage", 2)[1]


def test_the_report_follows_another_outage_in_time(resonant, tmp_path):
    write_report(resonant, tmp_path / "page.html", ac=True, outages=[0, 2])
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "The worst outage that solves: branch 3 (1–3)" in page
    assert "Not confirmed" not in page
