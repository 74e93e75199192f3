"""Which limits the base case already breaks, and what then counts as a new violation."""

import numpy as np
from pypower.idx_brch import RATE_A
from pypower.idx_bus import VMAX, VMIN

from kuramoto_plugin.contingency.kernels.batch import Limits
from kuramoto_plugin.contingency.layout import Layout
from kuramoto_plugin.contingency.records import BaseViolations
from kuramoto_plugin.core.arrays import Floats

WORSENING = 1.1
"""A limit that the base case breaks counts again once its stress has grown by this factor."""

# A solved optimal power flow sits on its limits, to within this.
_ON_THE_LIMIT = 1e-6


def base_limits(
    layout: Layout, gamma: float, angles: Floats, flows: Floats, magnitudes: Floats | None = None
) -> tuple[Limits, BaseViolations]:
    """From the base case's state, in the kernels' order. A stress is a value over its limit."""
    case = layout.system.case
    ratings = _reciprocals(case["branch"][layout.branch_rows, RATE_A] / case["baseMVA"])
    lowest, highest = case["bus"][layout.bus_rows, VMIN], case["bus"][layout.bus_rows, VMAX]
    with np.errstate(invalid="ignore"):
        widths = _reciprocals((highest - lowest) / 2)
        centres = np.where(widths > 0, (highest + lowest) / 2, 1.0)

    by_angle, by_flow = np.abs(angles) / gamma, np.abs(flows) * ratings
    by_voltage = np.abs((centres if magnitudes is None else magnitudes) - centres) * widths
    limits = Limits(
        ratings=ratings,
        new_ratings=ratings / _allowances(by_flow),
        new_angles=1 / (gamma * _allowances(by_angle)),
        centres=centres,
        new_widths=widths / _allowances(by_voltage),
    )
    return limits, BaseViolations(
        angle=np.sort(layout.branch_rows[by_angle > 1]),
        loading=np.sort(layout.branch_rows[by_flow > 1 + _ON_THE_LIMIT]),
        voltage=np.sort(layout.bus_rows[by_voltage > 1 + _ON_THE_LIMIT]),
    )


def _reciprocals(limits: Floats) -> Floats:
    """Zero where there is no limit."""
    return np.divide(1.0, limits, out=np.zeros(len(limits)), where=limits > 0)


def _allowances(stress: Floats) -> Floats:
    return np.where(
        stress > 1 + _ON_THE_LIMIT, WORSENING * stress, np.maximum(stress + _ON_THE_LIMIT, 1)
    )
