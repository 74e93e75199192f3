import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import kuramoto_plugin as kp
from simulator import Trip, plot_angles, plot_error, plot_frequencies, validate
from tests.simulator.references import PAIR


def curves(plot, check):
    ax = Figure().subplots()
    plot(check, ax)
    return {line.get_label(): np.array(line.get_xydata()) for line in ax.lines}


def test_angles_are_in_degrees_against_gamma_and_end_when_a_branch_trips():
    lines = curves(plot_angles, validate("case9", gamma=np.radians(30), events=[Trip(7, 1.0)]))
    assert lines["±γ = 30°"][0, 1] == pytest.approx(30)
    before = np.degrees(kp.screen("case9").edge_angles)
    assert lines["branch 6 (7–8)"][0, 1] == pytest.approx(before[5], abs=1e-3)
    double = kp.Network([(0, 1), (0, 1)], [1.0, 1.0])
    opened = curves(plot_angles, validate(double, [0.5, -0.5], events=[Trip(0, 1.0)]))
    times, angles = opened["edge 0 (0–1)"].T
    assert (np.isnan(angles) == (times >= 1)).all()


def test_the_error_is_drawn_beside_the_predicted_slope():
    lines = curves(plot_error, validate(PAIR, [0.6, -0.6]))
    assert list(lines) == ["run, fitted rate 1.6", "slope of λ₂ = 1.6"]
    for times, errors in (line.T for line in lines.values()):
        assert np.polyfit(times, np.log(errors), 1)[0] == pytest.approx(-1.6, rel=0.02)


def test_frequencies_are_drawn_against_the_synchronous_one_and_few_are_named():
    slipping = curves(plot_frequencies, validate(PAIR, [11.5, 8.5]))["node 0"][:, 1]
    assert (slipping.min(), slipping.max()) == pytest.approx((0.5, 2.5), abs=0.02)
    assert len(curves(plot_frequencies, validate("case118"))) == 5


@pytest.mark.parametrize(
    ("omega", "options", "panels"),
    [
        (0.5, {}, 3),
        (1.5, {}, 3),
        (0.0, {"events": [Trip(0, 0)]}, 3),
        (0.5, {"max_steps": 1}, 0),
    ],
)
def test_every_outcome_has_a_figure_whatever_the_names(omega, options, panels):
    network = kp.Network([(0, 1)], [1.0], names=[r"$\bad{$", r"$\worse{$"])
    figure = validate(network, [omega, -omega], **options).figure()
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes) == panels


def test_a_failed_run_cannot_be_plotted():
    with pytest.raises(kp.InputError, match="no run to plot"):
        curves(plot_error, validate(PAIR, [0.5, -0.5], max_steps=1))


def test_a_run_in_seconds_shows_the_units_in_hertz():
    check = validate("case9", outage=7, inertia_constant=4, nominal_frequency=50)
    lines = curves(plot_frequencies, check)
    assert sorted(lines) == ["bus 1", "bus 2", "bus 3"]
    hertz = lines["bus 2"][:, 1]
    np.testing.assert_allclose(hertz, 50 + check.run.frequency[: len(hertz), 1] / (2 * np.pi))
    top = check.figure().axes[0]
    assert (top.get_xlabel(), top.get_ylabel()) == ("time (s)", "frequency of the units (Hz)")
    drawn = max(
        np.abs(line[:, 1]).max() for name, line in curves(plot_angles, check).items() if "(" in name
    )
    assert drawn == pytest.approx(np.degrees(check.peak_angle), rel=2e-3)
