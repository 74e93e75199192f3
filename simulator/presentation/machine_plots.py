"""Draw a transient run."""

import numpy as np
from matplotlib.figure import Figure

from kuramoto_plugin.cases import describe_bus, describe_generator
from kuramoto_plugin.core.arrays import Floats

from ..transients.results import Trajectories
from .curves import draw, label_axes, titled_figure


def overview(run: Trajectories) -> Figure:
    """The units that swing most and the buses that sag most, each over the range of all."""
    figure, case = titled_figure(run.reason, 8.5), run._case
    of_angles, of_frequencies, of_voltages = figure.subplots(3)
    units = np.flatnonzero(run._inertias)
    angles = run.rotor_angles[:, units]
    weights = np.isfinite(angles) * run._inertias[units]
    # The centre moves with the machines that run, and does not jump when one trips.
    moves = np.nansum(np.diff(angles, axis=0) * weights[1:], axis=1) / weights[1:].sum(axis=1)
    centre = np.cumsum([np.average(angles[0], weights=weights[0]), *moves])
    angles = np.degrees(angles - centre[:, np.newaxis])
    for ax, values in ((of_angles, angles), (of_frequencies, run.frequency[:, units])):
        draw(ax, run.t, values, _strays(angles), lambda n: describe_generator(case, units[n[0]]))
    of_frequencies.ticklabel_format(axis="y", useOffset=False)

    buses = np.flatnonzero(np.isfinite(run.voltages[0]))
    voltages = np.abs(run.voltages[:, buses])
    sags = (voltages[0] - voltages).mean(axis=0) * (voltages[-1] > 0)
    draw(of_voltages, run.t, voltages, sags, lambda n: describe_bus(case, buses[n[0]]))
    label_axes(of_angles, "time (s)", "rotor angle from the centre\nof inertia (degrees)")
    label_axes(of_frequencies, "time (s)", "frequency (Hz)")
    label_axes(of_voltages, "time (s)", "voltage (p.u.)")
    return figure


def _strays(values: Floats) -> Floats:
    return np.nanmax(np.abs(values - values[0]), axis=0)
