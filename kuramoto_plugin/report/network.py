"""Draw a network with its edges coloured by angle and its tightest cut marked."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from numpy.typing import ArrayLike
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE

from kuramoto_plugin.cases import bus_rows
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.bottleneck import tightest_cut
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, DEFAULT_ORDER, check_gamma
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import DISPLAY_TOLERANCE, screen
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.results import no_rows
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Slack
from kuramoto_plugin.host.case_input import CaseLike
from kuramoto_plugin.report.grid_or_network import Oscillators, check_subject, model_of
from kuramoto_plugin.report.positions import positions

# Ever darker, so that the scale also reads in grey.
_COLOURS = LinearSegmentedColormap.from_list(
    "stress", ["#b4c4d4", "#6f9fc8", "#b8791f", "#b5380a", "#6b0000"]
).with_extremes(over="#14000c", bad="#9aa5b1")
_OVERLOAD, _VOLTAGE = "#ff8787", "#ffd43b"
_CUT = "#c000c0"
_NODE_MARKS = (("s", "#087f5b"), ("X", "#e03131"), ("v", "#1f2933"))
_MOST_LABELS = 130


@dataclass(frozen=True)
class _Wiring:
    """The graph's edges come first, then any that are cut off from it."""

    names: list[str]
    tails: Indices
    heads: Indices
    marked: dict[str, Indices] = field(default_factory=dict)
    overloads: Indices = field(default_factory=no_rows)
    """The edges that are overloaded, before or after an outage."""
    voltage_violations: Indices = field(default_factory=no_rows)


class Marks(NamedTuple):
    """What a report points out on a grid, as rows of the case."""

    weakest_buses: Sequence[int] = ()
    overloads: Sequence[int] = ()
    voltage_violations: Sequence[int] = ()


def plot_network(
    subject: CaseLike | Network,
    ax: Axes,
    *,
    omega: ArrayLike | None = None,
    gamma: float = DEFAULT_GAMMA,
    slack: Slack = "reference",
) -> None:
    """A case, or a ``Network`` with ``omega``. The layout follows the wiring, not geography.

    The tightest cut is the one that carries the largest share of what it could at 90°.
    """
    draw_network(check_subject(subject, omega, slack), ax, check_gamma(gamma))


def draw_network(
    subject: Grid | Oscillators, ax: Axes, gamma: float, marks: Marks | None = None
) -> None:
    """A grid with no AC solution has no angles to show."""
    model = model_of(subject)
    graph, words = model.graph, model.words
    wiring = (
        _grid_wiring(subject, marks or Marks())
        if isinstance(subject, Grid)
        else _plain_wiring(subject)
    )
    has_angles = not isinstance(subject, Grid) or subject.solution.found
    points = positions(len(wiring.names), wiring.tails, wiring.heads)
    ends = np.column_stack([points[wiring.tails], points[wiring.heads]])
    segments = np.stack([ends.real, ends.imag], axis=-1)
    width = float(np.clip(25 / math.sqrt(len(points)), 0.3, 2.0))

    found = screen(graph, model.omega, gamma, DEFAULT_ORDER, words, DISPLAY_TOLERANCE)
    angles = np.full(len(ends), np.nan)
    if has_angles:
        angles[: len(graph.weights)] = np.abs(found.edge_angles)
    _draw_edges(ax, segments, angles, gamma, width, words.edge_nouns[0])
    _draw_violations(ax, points, segments, wiring, width)
    _draw_nodes(ax, points, wiring)

    if cut := found.cut or (tightest_cut(graph, model.omega) if has_angles else None):
        share = abs(cut.injection) / cut.capacity
        label = f"critical cut, at {share:.0%} of its capacity: {words.edges(cut.edges)}"
        _mark(ax, ends[cut.edges].mean(axis=1), label, marker="o", s=170, edgecolor=_CUT)
    if has_angles and found.critical_edge >= 0 and math.isfinite(found.max_angle):
        label = f"largest angle, {degrees(found.max_angle)}: {words.edges([found.critical_edge])}"
        _mark(ax, ends[[found.critical_edge]].mean(axis=1), label, marker="D", s=260, edgecolor="k")

    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    ax.set_axis_off()
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False, markerscale=0.6)
        for text in legend.get_texts():
            text.set(parse_math=False, fontsize="small")


def _plain_wiring(subject: Oscillators) -> _Wiring:
    graph = subject.graph
    return _Wiring(
        [subject.words.node(node) for node in range(graph.size)], graph.tails, graph.heads
    )


def _grid_wiring(grid: Grid, marks: Marks) -> _Wiring:
    """Bus by bus, since the model merges the references and leaves out what is stranded."""
    case, system = grid.case, grid.solution.system
    shown = case["bus"][:, BUS_TYPE] != NONE
    ends = bus_rows(case, case["branch"][:, [F_BUS, T_BUS]])
    stranded = (case["branch"][:, BR_STATUS] > 0) & np.isin(ends, system.stranded_rows).all(axis=1)
    nodes = np.cumsum(shown) - 1
    tails, heads = nodes[np.concatenate([ends[system.branches.rows], ends[stranded]])].T
    marked = {
        "reference bus": nodes[system.bus_rows[system.references]],
        "no path to a reference": nodes[system.stranded_rows],
        "weakest buses": nodes[list(marks.weakest_buses)],
    }
    names = [f"{number:.0f}" for number in case["bus"][shown, BUS_I]]
    overloads = np.flatnonzero(np.isin(system.branches.rows, marks.overloads))
    return _Wiring(names, tails, heads, marked, overloads, nodes[list(marks.voltage_violations)])


def _draw_edges(
    ax: Axes, segments: Floats, angles: Floats, gamma: float, width: float, noun: str
) -> None:
    """The scale ends at γ whatever the load. Stressed edges come last and widest, to stand out."""
    known = np.nan_to_num(angles)
    order, widest = np.argsort(known), largest(known)
    lines = LineCollection(
        list(segments[order]),
        array=np.ma.masked_invalid(np.degrees(angles[order])),
        cmap=_COLOURS,
        norm=Normalize(0, math.degrees(gamma)),
        linewidths=width + 3.5 * np.minimum(known[order] / gamma, 1) ** 1.5,
        capstyle="round",
    )
    ax.add_collection(lines)
    if widest:
        label = f"{noun} angle in degrees (γ = {degrees(gamma)})"
        extend = "max" if widest > gamma else "neither"
        ax.figure.colorbar(lines, ax=ax, label=label, extend=extend, shrink=0.7, aspect=30)


def _draw_violations(
    ax: Axes, points: Complexes, segments: Floats, wiring: _Wiring, width: float
) -> None:
    """Halos behind the wiring, so that the angles' colours still show."""
    if count := len(wiring.overloads):
        label = f"overloaded, intact or after an outage: {count:,}"
        halos = list(segments[wiring.overloads])
        style: dict[str, Any] = {
            "colors": _OVERLOAD,
            "linewidths": 2 * width + 6,
            "capstyle": "round",
        }
        ax.add_collection(LineCollection(halos, label=label, zorder=0.5, **style))
    if len(at := points[wiring.voltage_violations]):
        label = f"voltage outside its limits, intact or after an outage: {len(at):,}"
        size = 520 if len(points) <= _MOST_LABELS else 70
        ax.scatter(at.real, at.imag, size, _VOLTAGE, linewidths=0, label=label, zorder=0.6)


def _draw_nodes(ax: Axes, points: Complexes, wiring: _Wiring) -> None:
    if len(points) <= _MOST_LABELS:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "0.7", "lw": 0.5}
        size = 9 if len(points) < 40 else 6
        for point, name in zip(points, wiring.names, strict=True):
            place = {"ha": "center", "va": "center", "fontsize": size, "bbox": box}
            ax.text(point.real, point.imag, name[:16], place, parse_math=False)
    for (label, nodes), (marker, colour) in zip(wiring.marked.items(), _NODE_MARKS, strict=False):
        if len(nodes):
            _mark(ax, points[nodes], label, marker=marker, s=260, edgecolor=colour)


def _mark(ax: Axes, points: Complexes, label: str, marker: str, s: int, edgecolor: str) -> None:
    style = {"facecolor": "none", "edgecolor": edgecolor, "linewidth": 1.6, "zorder": 4}
    ax.scatter(points.real, points.imag, s, marker=marker, label=textwrap.fill(label, 110), **style)  # type: ignore[arg-type]
