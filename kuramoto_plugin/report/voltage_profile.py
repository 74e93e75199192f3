"""Plot every bus's voltage, lowest first, between its own limits."""

import numpy as np
from matplotlib.axes import Axes
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, VM, VMAX, VMIN

from kuramoto_plugin.cases import Case, describe_bus
from kuramoto_plugin.grid.violations import Violation

_MOST_LABELS = 40
# However flat the profile, the axis spans this much, so that a sound grid looks it.
_LEAST_SPAN = (0.9, 1.1)
_WIDEST_LIMITS = (0.7, 1.3)


def draw_voltage_profile(ax: Axes, solved: Case, violations: list[Violation]) -> None:
    rows = np.flatnonzero(solved["bus"][:, BUS_TYPE] != NONE)
    rows = rows[np.argsort(solved["bus"][rows, VM], kind="stable")]
    bus, places = solved["bus"][rows], np.arange(1, len(rows) + 1)
    size = float(np.clip(40 / np.sqrt(len(rows)), 1.5, 6))

    banded = bus[:, VMAX] > bus[:, VMIN]
    bounds = np.tile(places[banded], 2), bus[banded][:, [VMIN, VMAX]].T.ravel()
    ax.plot(*bounds, "_", color="0.6", markersize=1.6 * size, label="the bus's limits")
    ax.plot(places, bus[:, VM], "o", color="#1864ab", markersize=size, label="voltage")
    outside = np.isin(rows, [one.row for one in violations if one.kind == "voltage"])
    if outside.any():
        label = f"outside them: {outside.sum():,}"
        ax.plot(places[outside], bus[outside, VM], "x", label=label, color="#c92a2a", ms=8, mew=1.6)

    if len(rows) <= _MOST_LABELS:
        ax.set_xticks(places, [f"{number:.0f}" for number in bus[:, BUS_I]], fontsize="x-small")
    shown = np.concatenate([bus[:, VM], _LEAST_SPAN, np.clip(bounds[1], *_WIDEST_LIMITS)])
    ax.set(ylim=(shown.min() - 0.02, shown.max() + 0.02), ylabel="voltage (p.u.)")
    ax.set_xlabel("buses, from the lowest voltage to the highest")
    ax.grid(axis="y", alpha=0.3)
    legend = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    for handle in legend.get_lines():
        handle.set_markersize(8)


def describe_extremes(solved: Case) -> str:
    voltages = np.where(solved["bus"][:, BUS_TYPE] != NONE, solved["bus"][:, VM], np.nan)
    lowest, highest = (
        f"{voltages[row]:.4f} p.u. at {describe_bus(solved, int(row))}"
        for row in (np.nanargmin(voltages), np.nanargmax(voltages))
    )
    return f"Voltages run from {lowest} to {highest}."
