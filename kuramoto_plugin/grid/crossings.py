"""Where polynomials turn negative along an arc: the nose, and reactive limits."""

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.grid.ac_series import Arc, evaluate
from kuramoto_plugin.grid.reactive_limits import ALLOWANCE, ReactiveLimits

_SAMPLES = 32
# Each round narrows a crossing by the number of samples, and ten reach the precision of a float.
_ROUNDS = 10


def limit_margins(arc: Arc, limits: ReactiveLimits, set_points: Floats, buses: Indices) -> Floats:
    """Two polynomials for each bus, as columns, which are positive while it keeps its state.

    First come the margins to the upper limits, then those to the lower ones. For a held bus, that
    is how far its squared voltage lies on the right side of the set point.
    """
    held, count = arc.start.held[buses], len(arc.reactive)
    margins = np.stack([-arc.reactive, arc.reactive], axis=1)
    margins[0] += limits.high[buses], -limits.low[buses]
    margins[:, :, held != 0] = 0.0
    margins[0][:, held != 0] = 1.0

    columns = np.flatnonzero((held != 0) & (limits.low < limits.high)[buses])
    changes = arc.changes[:, buses[columns]] * arc.start.state.magnitudes[buses[columns]]
    squares = np.zeros((count, len(columns)))
    for order, change in enumerate(changes):
        squares[order:] += (change.conj() * changes[: count - order]).real
    squares[0] -= set_points[buses[columns]] ** 2
    margins[:, 0, columns] = -held[columns] * squares
    return np.minimum(margins, np.finfo(np.float64).max).reshape(count, -1)


def crossings(polynomials: Floats, reach: float) -> Floats:
    """Positions just past the first crossing of each column that has one, roughly and in order."""
    positions = np.linspace(0, reach, _SAMPLES + 1)
    values = evaluate(polynomials, positions)
    below = values[1:] < _threshold(polynomials)
    columns = np.flatnonzero(below.any(axis=0))
    samples = below[:, columns].argmax(axis=0)
    before, after = np.maximum(values[samples, columns], 0.0), values[samples + 1, columns]
    return np.sort(positions[samples] + positions[1] * before / (before - after))


def first_crossing(polynomials: Floats, reach: float) -> tuple[float, Indices]:
    """The first zero on the way down, and the columns that have one there."""
    values = evaluate(polynomials, np.linspace(0, reach, _SAMPLES + 1)[1:])
    columns = np.flatnonzero((values < _threshold(polynomials)).any(axis=0))
    if not len(columns):  # it is at the very end, within rounding
        return reach, columns
    falling, low, high = polynomials[:, columns], 0.0, reach
    for _ in range(_ROUNDS):
        positions = np.linspace(low, high, _SAMPLES + 1)
        below = evaluate(falling, positions[1:]) < 0
        below[-1] |= not below.any()
        sample = below.any(axis=1).argmax()
        low, high = positions[sample : sample + 2]
    values, slopes = evaluate(falling, high), evaluate(falling, high + reach / _SAMPLES**3)
    together = (values < max(values.min(), 0.0) + ALLOWANCE / 100) & (slopes < values)
    together[values.argmin()] = True
    return float(low), columns[together]


def _threshold(polynomials: Floats) -> Floats:
    """A margin that starts below zero by rounding has not been crossed until it falls further."""
    return np.minimum(polynomials[0], 0.0) - ALLOWANCE / 100
