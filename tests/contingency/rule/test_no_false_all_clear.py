"""Violations that a careless reading of the limits, or of what fails and survives, would hide."""

import numpy as np
import pytest
from pypower.idx_brch import RATE_A, RATE_B
from pypower.idx_bus import BUS_TYPE, REF, VM, VMAX, VMIN
from pypower.idx_gen import PG, PMAX

import kuramoto_plugin as kp
from kuramoto_plugin.cases import three_winding_rows
from tests.cases.raw_text import raw
from tests.contingency.agreement import pypower
from tests.oracles import DATA, QUIET, make_case

pytestmark = [
    pytest.mark.usefixtures("each_engine"),
    pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning"),
]

LIMITS = DATA / "faults" / "limits"


@pytest.mark.parametrize("highest", [1.1, 2.0, np.inf, 0.0])
def test_vmin_is_judged_whatever_vmax_is(highest):
    case = kp.load_case("case30")
    case["bus"][:, [VMIN, VMAX]], case["branch"][:, RATE_A] = (0.95, highest), 0
    assert kp.contingencies(case, ac=True).new_violation.sum() == 11


def test_a_wide_band_hides_no_worsening():
    case = make_case([(1, 3, 0, 0), (2, 1, 50, 50)], [(1, 50)], [(1, 2, 0, 0.1), (1, 2, 0, 0.4)])
    before, after = (pypower(one)["bus"][1, VM] for one in (case, kp.apply_outage(case, 1)))
    assert 1.1 * (1 - before) < 1 - after < 1 - before + 0.05
    case["bus"][:, [VMIN, VMAX]] = 0.97, 3.0
    assert kp.contingencies(case, [1], ac=True).violations.value == pytest.approx([after])


def test_ratings_that_are_currents():
    table = kp.contingencies(LIMITS / "ratings_as_current.raw", ac=True)
    assert np.nanmax(table.max_loading) == pytest.approx(1.0134, abs=1e-4)
    assert table.new_violation.any()


def test_an_emergency_rating_brings_the_emergency_voltages():
    path = LIMITS / "emergency_voltage_limits.raw"
    normal, emergency = (kp.contingencies(path, ac=True, rating=rating) for rating in "AB")
    assert np.nanmin(emergency.min_voltage) == pytest.approx(0.93447, abs=1e-5)
    assert (len(normal.violations), len(emergency.violations)) == (2, 0)


def test_a_rating_that_falls_back_is_named(kuramoto, tmp_path):
    case = kp.load_case("case9")
    case["branch"][4, RATE_B] = 0
    kp.runpf(case, QUIET, solvedcase=(path := tmp_path / "case.m"))
    said = "no rating B for branch 5"
    assert said in kuramoto("contingencies", path, "--ac", "--rating", "B")[1]
    assert said in kuramoto("solve", path, "--outage", 2, "--rating", "B")[1]
    assert "no rating" not in kuramoto("contingencies", path, "--ac")[1]


@pytest.mark.parametrize("suffix", [".m", ".mat", ".py"])
def test_a_case_saved_with_its_limits_behaves_as_the_original(suffix, tmp_path):
    kp.runpf("case118.m", QUIET, solvedcase=(path := tmp_path / f"saved{suffix}"), q_limits=True)
    original, saved = (kp.contingencies(one, ac=True, q_limits=True) for one in ("case118.m", path))
    assert original.new_violation.sum() == saved.new_violation.sum() == 15
    np.testing.assert_allclose(saved.min_voltage, original.min_voltage, atol=1e-6)
    factors = (kp.loadability(one, q_limits=True).factor for one in ("case118.m", path))
    assert next(factors) == pytest.approx(next(factors))


def test_n_1_ends_with_each_three_winding_transformer_as_a_whole():
    buses = [(1, 3, 0, 0), (2, 1, 30, 0), (3, 1, 10, 0), (4, 1, 0, 0)]
    windings = [(1, 4, 0, 0.1), (2, 4, 0, 0.1), (3, 4, 0, 0.1)]
    case = make_case(buses, [(1, 40)], [(1, 2, 0, 0.2), *windings]) | {
        "star_bus": np.array([[4.0]])
    }
    table = kp.contingencies(case, ac=True)
    assert [one.branches for one in table.outages] == [(0,), (1,), (2,), (3,), (1, 2, 3)]
    assert three_winding_rows(case).tolist() == [[1, 2, 3]]
    assert table.lost_mw.tolist() == [0, 0, 0, 10, 10]


def split(town, unit, kind=2, **keys):
    """A reference with a town, and across branch 0 three buses with 1 MW each and a unit."""
    buses = [(1, 3, town, 0), (2, 1, 1, 0), (3, 1, 1, 0), (4, kind, 1, 0)]
    case = make_case(buses, [(1, town), (4, 0.03)], [(k, k + 1, 0, 0.01) for k in (1, 2, 3)])
    case["gen"][:, PMAX] = 100, unit
    after = kp.apply_outage(case | keys, 0)
    lost = kp.contingencies(case | keys, [0], ac=True).lost_mw[0]
    return np.flatnonzero(after["bus"][:, BUS_TYPE] == REF).tolist(), lost


def test_the_part_that_can_serve_the_most_load_survives():
    assert split(town=20, unit=0.03) == ([0], 3)
    assert split(town=20, unit=500) == ([0], 3)
    assert split(town=2, unit=500) == ([3], 2)
    assert split(town=2, unit=1.5) == ([0], 3)


def test_a_tie_goes_to_the_reference():
    assert split(town=3, unit=500) == ([0], 3)


def test_a_unit_that_regulates_no_voltage_holds_up_no_island():
    assert split(town=2, unit=500, kind=1) == ([0], 3)
    assert split(town=2, unit=500, static_unit=np.array([[1.0, 0], [4, 1]])) == ([0], 3)


def test_a_distributed_slack_follows_the_weights():
    case = kp.load_case("case9")
    weighted = case | {"slack_weight": np.array([[1.0, 1], [2, 0], [3, 3]])}
    extra = kp.runpf(weighted, QUIET, slack="distributed")[0]["gen"][:, PG] - case["gen"][:, PG]
    assert extra == pytest.approx(extra[0] * np.array([1, 0, 3]), abs=1e-5)
    assert abs(extra[0]) > 1


def test_an_outage_that_cuts_off_one_end_of_a_dc_link_is_named(write):
    link = "'L',1,0,20,500\n2,2,15,15,0,0,230\n3,2,20,20,0,0,230"
    with pytest.warns(kp.CaseWarning, match="entry 2: one end of the DC link 'L' is cut off"):
        kp.contingencies(write("link.raw", raw(dc=link)), ac=True)
