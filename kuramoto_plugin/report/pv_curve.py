"""Plot the P–V curves of the weakest buses, up to the AC limit."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from kuramoto_plugin.cases import Case, describe_bus
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.results import Loadability
from kuramoto_plugin.grid.wording import rounded_down

_STYLES = (("#c92a2a", "-"), ("#1864ab", "--"))
_BUSES = 3
# A curve without a limit is drawn this far.
_LAST_FACTOR = 10.0


def draw_pv_curve(
    ax: Axes, case: Case, limits: Mapping[str, Loadability], has_target: bool = False
) -> None:
    """One colour for each of two labelled ``limits``, and fainter lines for less weak buses."""
    for (label, limit), (colour, dashes) in zip(limits.items(), _STYLES, strict=False):
        if not len(limit.factors):
            continue
        ends = math.isfinite(limit.factor)
        shown = ends | (limit.factors <= _LAST_FACTOR)
        rows = _buses(limit)
        magnitudes = np.abs(limit.voltages[:, rows][shown])
        title = f"{label}: {rounded_down(limit.factor) if ends else 'no limit'}"
        last = np.full(len(rows), limit.factor if ends else math.nan)
        ax.plot(last, magnitudes[-1], "o", color=colour, markersize=4, label=title)
        for rank, (row, curve) in enumerate(zip(rows, magnitudes.T, strict=True)):
            name, alpha = describe_bus(case, row), 1 / (1 + rank)
            ax.plot(limit.factors[shown], curve, dashes, color=colour, alpha=alpha, label=name)

    ax.axvline(1, color="0.5", linewidth=1, label="as given")
    if has_target:
        ax.axvline(2, color="0.5", linewidth=1, linestyle=":", label="target")
    ax.set_xlabel("factor towards the target" if has_target else "factor on load and generation")
    ax.set_ylabel("voltage (p.u.)")
    ax.grid(alpha=0.3)
    for text in ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False).get_texts():
        text.set(parse_math=False, fontsize="small")


def _buses(limit: Loadability) -> Indices:
    """The weakest, or if no voltage falls at the end, the one that has moved most."""
    if len(limit.weakest_buses):
        return limit.weakest_buses[:_BUSES]
    first, last = np.abs(limit.voltages[[0, -1]])
    return np.nanargmax(np.abs(last - first), keepdims=True)
