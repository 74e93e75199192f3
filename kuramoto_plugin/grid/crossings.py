"""Where series turn negative along an arc: at the nose, and at reactive limits."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.arc import Arc
from kuramoto_plugin.grid.reactive_limits import ALLOWANCE, ReactiveLimits

Weights: TypeAlias = Callable[[Floats], Floats]
"""For each position, what to multiply a series' terms by."""

_SAMPLES = 32
_ROUNDS = 9
_NOISE = ALLOWANCE / 100


def limit_margins(arc: Arc, limits: ReactiveLimits, set_points: Floats, buses: Indices) -> Floats:
    """Two series for each bus, as columns, which are positive while it keeps its state.

    First come the margins to the upper limits, then those to the lower ones. A held bus has only
    one: how far its voltage lies on the right side of the set point.
    """
    held = arc.start.held[buses]
    margins = np.stack([-arc.reactive, arc.reactive], axis=1)
    margins[0] += limits.high[buses], -limits.low[buses]
    margins[:, :, held != 0] = 0.0

    columns = np.flatnonzero((held != 0) & (limits.low < limits.high)[buses])
    releasable = buses[columns]
    rises = arc.logs.real[:, releasable]
    rises[0] = np.log(arc.start.state.magnitudes[releasable] / set_points[releasable])
    margins[:, 0, columns] = -held[columns] * rises
    # A bus that has just switched may start below zero by rounding.
    margins[0] = np.clip(margins[0], 0.0, np.finfo(np.float64).max / 2)
    return margins.reshape(len(margins), -1)


def crossings(weights: Weights, series: Floats, reach: float) -> Floats:
    """Roughly where each column that turns negative first does so, in order."""
    positions = np.linspace(0, reach, _SAMPLES + 1)
    values = weights(positions) @ series
    below = values[1:] < -_NOISE
    columns = np.flatnonzero(below.any(axis=0))
    samples = below[:, columns].argmax(axis=0)
    before, after = np.maximum(values[samples, columns], 0.0), values[samples + 1, columns]
    return np.sort(positions[samples] + positions[1] * before / (before - after))


def first_crossing(weights: Weights, series: Floats, reach: float) -> tuple[float, Indices]:
    """The first zero on the way down, and the columns that have one there."""
    values = weights(np.linspace(0, reach, _SAMPLES + 1)[1:]) @ series
    columns = np.flatnonzero((values < -_NOISE).any(axis=0))
    if not len(columns):  # it is at the very end, within rounding
        return reach, columns
    falling, low, high = series[:, columns], 0.0, reach
    for _ in range(_ROUNDS):
        positions = np.linspace(low, high, _SAMPLES + 1)
        lowest = (weights(positions[1:-1]) @ falling).min(axis=1)
        low, high = positions[np.append(lowest < 0, True).argmax() :][:2]
    there, beyond = weights(np.array([high, high + reach / _SAMPLES**3])) @ falling
    together = (there < _NOISE) & (beyond < there)
    together[there.argmin()] |= not together.any()
    return float(low), columns[together]
