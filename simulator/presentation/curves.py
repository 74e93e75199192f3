"""What all plots of a run share: a few named curves over a band of the rest, under a reason."""

import math
import textwrap
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kuramoto_plugin.core.arrays import Floats, Indices

# Only this many curves are drawn and named; a band covers the rest, however many they are.
_CURVES = 5
# They can be told apart in grey too.
_DASHES = ("-", (0, (5, 1)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2.5, 1.5)))
_BAND = "0.85"


def titled_figure(reason: str, height: float) -> Figure:
    figure = Figure(figsize=(9.0, height), layout="constrained")
    title = textwrap.fill(reason, 110)
    figure.suptitle(title, x=0.01, ha="left", fontsize="medium", parse_math=False)
    return figure


def draw(
    ax: Axes,
    times: Floats,
    values: Floats,
    interest: Floats,
    name: Callable[[Indices], str],
    jump: float = math.inf,
) -> None:
    """The columns of most ``interest`` as lines, broken where they wrap by more than ``jump``."""
    ranked = np.argsort(-interest, kind="stable")
    if len(others := ranked[_CURVES:]):
        low, high = np.fmin.reduce(values[:, others], 1), np.fmax.reduce(values[:, others], 1)
        ax.fill_between(times, low, high, color=_BAND, label=f"the other {len(others):,}")
    for column, dashes in zip(ranked, _DASHES, strict=False):
        breaks = np.flatnonzero(np.abs(np.diff(values[:, column])) > jump) + 1
        curve = (np.insert(series, breaks, np.nan) for series in (times, values[:, column]))
        label = textwrap.shorten(name(np.array([column])), 40)
        ax.plot(*curve, linewidth=1.2, linestyle=dashes, label=label)


def label_axes(ax: Axes, time: str, quantity: str) -> None:
    ax.set(xlabel=time, ylabel=quantity)
    ax.margins(x=0.01)
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)  # a name from a file may hold dollar signs
