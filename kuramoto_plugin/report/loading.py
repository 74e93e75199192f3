"""Plot the largest angle against loading: the exact curve beside the series."""

import math

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE, solve
from kuramoto_plugin.core.margin import exact_margin
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.series import expand
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Slack
from kuramoto_plugin.host.case_input import CaseLike
from kuramoto_plugin.report.grid_or_network import Oscillators, check_subject, model_of

_POINTS = 30
_TESTS = {"T₁": ("#74a9cf", ":"), "T₃": ("#2b8cbe", "-."), "T₅": ("#045a8d", "--")}
# Newton's method is slow at 90° itself, where the manifold folds.
_LAST_ANGLE = math.radians(88)


def plot_loading(
    subject: CaseLike | Network,
    ax: Axes,
    *,
    omega: ArrayLike | None = None,
    gamma: float = DEFAULT_GAMMA,
    slack: Slack = "reference",
) -> None:
    """A case, or a ``Network`` with ``omega``, as all injections are scaled at fixed voltages."""
    draw_loading(check_subject(subject, omega, slack), ax, check_gamma(gamma))


def draw_loading(subject: Grid | Oscillators, ax: Axes, gamma: float) -> None:
    model = model_of(subject)
    graph, omega = model.graph, model.omega
    last = exact_margin(graph, omega, _LAST_ANGLE)
    last = last if 0 < last < math.inf else 1.0
    # The curve steepens like arcsin, so the points crowd towards its end.
    scales = last * np.sin(np.linspace(0, math.pi / 2, _POINTS))
    ax.plot(scales, np.degrees(_exact_angles(graph, omega, scales)), "k", label="exact")

    end = 1.1 * max(last, 1.0)
    scales = np.linspace(0, end, _POINTS)
    sums = (np.cumsum(expand(graph, scale * omega, 5).terms, axis=0) for scale in scales)
    widest = np.degrees([np.abs(partial).max(axis=1, initial=0.0) for partial in sums])
    for (name, (colour, dashes)), angles in zip(_TESTS.items(), widest.T, strict=True):
        ax.plot(scales, angles, color=colour, linestyle=dashes, label=name)

    ax.axhline(math.degrees(gamma), color="firebrick", linewidth=1, label=f"γ = {degrees(gamma)}")
    ax.axvline(1, color="0.5", linewidth=1, label="as given")
    ax.set(xlim=(0, end), ylim=(0, 92), yticks=range(0, 91, 15))
    ax.set_xlabel("factor on all injections")
    ax.set_ylabel(f"largest {model.words.edge_nouns[0]} angle (degrees)")
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _exact_angles(graph: Graph, omega: Floats, scales: Floats) -> Floats:
    """NaN where no manifold was found."""
    angles, slope = np.full(len(scales), np.nan), graph.potentials(omega)
    reached, phases = 0.0, graph.linear_phases(np.zeros(graph.size))
    for k, scale in enumerate(scales):
        found = solve(graph, scale * omega, phases + (scale - reached) * slope)
        if found and largest(found.angles) <= RIGHT_ANGLE:
            angles[k], reached, phases = largest(found.angles), scale, found.phases
    return angles
