import math

import numpy as np
import pytest
from pypower.api import runpf
from pypower.idx_bus import VA
from scipy.optimize import brentq

import kuramoto_plugin as kp
from simulator import Step, validate
from tests.oracles import QUIET, incidence
from tests.simulator.references import machine_and_stiff_bus, radau, swing_coefficients

# The damping is tied to PMAX, so only a huge inertia makes it negligible, as equal areas assume.
HEAVY = 2e4


@pytest.mark.parametrize(("inertia", "hertz"), [(5, 60), (3, 50)])
def test_one_machine_swings_at_the_textbook_frequency(inertia, hertz):
    case = machine_and_stiff_bus(0.8, [0.5, 20])
    check = validate(case, outage=1, inertia_constant=inertia, nominal_frequency=hertz)
    stiffness = math.sqrt(2**2 - 0.8**2)
    squared = 2 * math.pi * hertz * stiffness / (2 * inertia) - (20 / (4 * inertia)) ** 2
    times, speeds = check.run.t[1:], check.run.frequency[1:, 1]
    turns = np.flatnonzero(speeds[:-1] * speeds[1:] < 0)[:3]
    zeros = times[turns] - speeds[turns] * np.diff(times)[turns] / np.diff(speeds)[turns]
    assert 1 / (zeros[2] - zeros[0]) == pytest.approx(math.sqrt(squared) / (2 * math.pi), rel=2e-3)
    assert check.peak_time == pytest.approx(math.pi / math.sqrt(squared), rel=0.01)


def spare_area(start, power):
    """What is left to brake with, for a line of weight 1."""
    last = math.pi - math.asin(power)
    return math.cos(start) - math.cos(last) - power * (last - start)


@pytest.mark.parametrize(("factor", "survives"), [(0.99, True), (1.01, False)])
@pytest.mark.parametrize("cause", ["step", "outage"])
def test_the_largest_step_is_that_of_equal_areas(cause, factor, survives):
    if cause == "step":
        power = factor * brentq(lambda power: spare_area(0, power), 0.1, 1)
        case, options = machine_and_stiff_bus(0, [1]), {"events": [Step(1, 0, power)]}
    else:
        power = factor * brentq(lambda power: spare_area(math.asin(power / 2), power), 0.1, 1)
        case, options = machine_and_stiff_bus(power, [1, 1]), {"outage": 0}
    check = validate(case, gamma=math.pi / 2, inertia_constant=HEAVY, **options)
    assert (check.verdict, check.confirmed) == ("synchronized", survives)
    assert check.outcome == ("locked" if survives else "slipping")
    assert (check.peak_angle < math.pi - math.asin(power)) == survives
    assert "lies within γ, but branch" in check.reason
    assert ("slips on the way" in check.reason) != survives


def test_a_swing_past_gamma_is_told_from_one_within_it():
    case = machine_and_stiff_bus(0.65, [1, 1])
    wide = validate(case, outage=0, inertia_constant=5)
    assert wide.confirmed
    assert wide.max_angle < math.pi / 4 < wide.peak_angle
    assert "within γ, but branch 2 (2–1) swings to" in wide.reason
    assert "past the limit of 45°" in wide.reason
    assert "The peak is" in validate(case, gamma=1.2, outage=0, inertia_constant=5).reason
    creeping = validate(case, outage=0)
    assert creeping.peak_angle == pytest.approx(math.asin(0.65), abs=1e-6)
    assert "No angle is larger on the way" in creeping.reason


def test_a_pole_slip_is_not_confirmed_although_the_unit_locks_again():
    case = machine_and_stiff_bus(0, [1])
    events = [Step(1, 0, 2.0), Step(1, 0.6, -1.9)]
    check = validate(case, events=events, inertia_constant=5)
    assert (check.outcome, check.confirmed, check.slipping.tolist()) == ("locked", False, [1])
    assert check.manifold_error < 1e-6
    assert "slips on the way" in check.reason


@pytest.mark.parametrize("outage", [kp.Outage([34]), kp.Outage([26]), kp.Outage(generators=[8])])
def test_peak_angles_on_case39_agree_with_radau(outage):
    case = kp.load_case("case39")
    after = kp.apply_outage(case, outage)
    model, times = kp.model(after), np.linspace(0, 1.5, 1501)
    network, start = model.network, np.radians(runpf(case, QUIET)[0]["bus"][model.bus_rows, VA])
    inertia, damping = (values[model.bus_rows] for values in swing_coefficients(after, 4))
    stages = [(0, network.weights, model.omega)]
    theta, _ = radau(network, stages, start, times, inertia, damping + 1e-7, tolerance=1e-6)
    angles = np.abs(theta @ incidence(network) - network.shifts)
    moment, edge = np.unravel_index(angles.argmax(), angles.shape)
    check = validate(case, outage=outage, inertia_constant=4)
    assert check.peak_angle == pytest.approx(angles.max(), abs=1e-4)
    assert check.peak_edge == model.branch_rows[edge]
    assert check.peak_time == pytest.approx(times[moment], abs=5e-3)
