"""Draw a validation. Nothing here touches pyplot, so the user's backend stays as it is."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.equations.state import wrapped

from ..validation import measurements
from ..validation.findings import Findings
from ..validation.recording import Outcome, Recording
from .curves import draw, label_axes, titled_figure

_TICKS_A_SIDE = 3
_TIME_CONSTANTS_SHOWN = 4.0
_GUIDE, _LIMIT = "0.35", "firebrick"


def plot_frequencies(check: Findings, ax: Axes) -> None:
    """θ̇ less the synchronous frequency: the nodes that stray most, and the range of all.

    A run in seconds shows Hz, at the buses that have units.
    """
    recording = _recording(check)
    shown = _transient(check, recording)
    times, speeds = recording.run.t[shown], recording.run.frequency[shown]
    deviations = speeds - recording.segments[-1].frame_speed
    strays = np.trapezoid(np.abs(deviations), times, axis=0)
    if machines := recording.machines:
        units, name = recording.segments[-1].dynamics.inertial, recording.words.nodes
        draw(ax, times, machines.hertz(speeds[:, units]), strays[units], lambda n: name(units[n]))
        ax.ticklabel_format(axis="y", useOffset=False)
        _finish(ax, recording, "frequency of the units (Hz)")
        return
    draw(ax, times, deviations, strays, recording.words.nodes)
    # The first instants of a stiff network are orders of magnitude above all that follows.
    spread = np.abs(deviations).max(axis=1)
    lasting = spread[times > recording.segments[-1].start + (times[-1] - times[0]) / 50]
    if len(lasting) and spread.max() > 5 * lasting.max() > 0:
        linear = 10.0 ** math.floor(math.log10(lasting.max()))
        decades = math.ceil(math.log10(spread.max() / linear))
        ax.set_yscale("asinh", linear_width=linear / 10)  # symlog would put kinks in the curves
        ax.minorticks_off()
        ticks = linear * 10.0 ** np.arange(0, decades, math.ceil(decades / _TICKS_A_SIDE))
        ax.set_yticks([*-ticks, 0.0, *ticks])
    _finish(ax, recording, "frequency − synchronous\n(rad per unit time)")


def plot_angles(check: Findings, ax: Axes) -> None:
    """The angles of the edges in service against ±γ: the widest, and the range of all."""
    recording = _recording(check)
    shown = _transient(check, recording)
    angles = np.empty((shown.sum(), len(recording.graph.weights)))
    for row, phases in zip(angles, recording.phases[shown], strict=True):
        row[:] = np.degrees(wrapped(recording.graph.angles(phases)))
    angles[~recording.closed[shown]] = np.nan
    times = recording.run.t[shown]
    widths = np.abs(np.nan_to_num(angles[len(times) // 2 :])).max(axis=0)
    if recording.machines and recording.peak.edge >= 0:
        widths[recording.peak.edge] = math.inf
    draw(ax, times, angles, widths, recording.words.edges, jump=180.0)
    limit = math.degrees(check.gamma)
    ax.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1, label=f"±γ = {limit:.4g}°")
    ax.axhline(-limit, color=_LIMIT, linestyle="--", linewidth=1)
    _finish(ax, recording, f"{recording.words.edge_nouns[0]} angle (degrees)")


def plot_error(check: Findings, ax: Axes) -> None:
    """The distance from the manifold on a log scale, beside the slope that λ₂ predicts.

    Without a manifold, the spread of the frequencies takes its place.
    """
    recording = _recording(check)
    if recording.manifold is None:
        speeds, unit = recording.run.frequency, "rad per unit time"
        if machines := recording.machines:
            units = recording.segments[-1].dynamics.inertial
            speeds, unit = machines.hertz(speeds[:, units] if len(units) else speeds), "Hz"
        ax.plot(recording.run.t, np.ptp(speeds, axis=1), label="fastest less slowest")
        ax.set_ylim(bottom=0.0)
        _finish(ax, recording, f"spread of frequencies\n({unit})")
        return
    times, phases = recording.aftermath
    errors = np.array([measurements.distance(row, recording.manifold) for row in phases])
    errors = np.maximum(errors, np.finfo(float).eps)
    if recording.machines:  # what lies below the solver's tolerance is not the grid's motion
        resolved = times <= times[errors >= recording.tolerance].max(initial=times[1])
        times, errors = times[resolved], errors[resolved]
    fitted = f", fitted rate {check.decay_rate:.4g}" if math.isfinite(check.decay_rate) else ""
    ax.semilogy(times, errors, label=f"run{fitted}")
    if math.isfinite(rate := check.predicted_rate):
        # Drawn a little above the run, where the two slopes can be told apart.
        elapsed = times - times[0]
        middle = min(np.searchsorted(rate * elapsed, _TIME_CONSTANTS_SHOWN), len(times) - 1)
        slope = 3 * errors[middle] * np.exp(-rate * (elapsed - elapsed[middle]))
        visible = slope > errors.min()
        label = f"slope of λ₂ = {rate:.4g}"
        ax.semilogy(times[visible], slope[visible], "--", color=_GUIDE, linewidth=1, label=label)
    _finish(ax, recording, "distance from the\nmanifold (rad)")


def overview(check: Findings) -> Figure:
    """The three plots under the reason, or the reason alone if there is no run."""
    figure = titled_figure(check.reason, 8.5 if check.run else 1.2)
    if check.run:
        plots = plot_frequencies, plot_angles, plot_error
        for plot, ax in zip(plots, figure.subplots(len(plots)), strict=True):
            plot(check, ax)
    return figure


def _recording(check: Findings) -> Recording:
    if not isinstance(check, Findings):
        raise InputError(f"the plots take what validate returns, not {type(check).__name__}")
    if check._recording is None:
        raise InputError(f"there is no run to plot. {check.reason}")
    return check._recording


def _transient(check: Findings, recording: Recording) -> Mask:
    """The times at which something moves enough to be seen on a linear scale."""
    times = recording.run.t
    if check.outcome is Outcome.SLIPPING:
        return np.ones(len(times), dtype=bool)
    return times <= recording.segments[-1].start + recording.transient


def _finish(ax: Axes, recording: Recording, quantity: str) -> None:
    for segment in recording.segments[1:]:
        ax.axvline(segment.start, color=_GUIDE, linestyle=":", linewidth=1)
    label_axes(ax, "time (s)" if recording.machines else "time", quantity)
