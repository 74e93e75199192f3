"""Add solutions where a curve has leapt over reactive limits, so that it can be plotted."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.continuation import Curve
from kuramoto_plugin.grid.correction import corrected, within_limits
from kuramoto_plugin.grid.loading import Loading, Point
from kuramoto_plugin.grid.state import State

# No gap is left wider than this part of the curve's range of factors.
_WIDEST_GAP = 1 / 8


def without_gaps(curve: Curve) -> Curve:
    if not curve.loading.limits:
        return curve
    points, widest = [curve.points[0]], _WIDEST_GAP * (curve.last.factor - curve.points[0].factor)
    with np.errstate(all="ignore"):
        for start, end in pairwise(curve.points):
            if end.factor - start.factor > widest > 0:
                pieces = math.ceil((end.factor - start.factor) / widest)
                points += _between(curve.loading, start, end, pieces)
            points.append(end)
    return replace(curve, points=points)


def _between(loading: Loading, start: Point, end: Point, pieces: int) -> Iterator[Point]:
    """Each is found from the chord between the last and the end, and must stay near it."""
    fixed_factor = np.zeros(loading.system.size, dtype=np.complex128)
    width = largest(np.abs(end.state.voltages - start.state.voltages))
    for left in range(pieces, 1, -1):
        guess = _on_the_chord(start, end, 1 / left)
        found = corrected(loading, guess, fixed_factor)
        found = found and within_limits(loading, found, fixed_factor)
        if found and largest(np.abs(found.state.voltages - guess.state.voltages)) < width:
            yield (start := found)


def _on_the_chord(start: Point, end: Point, part: float) -> Point:
    first, last = start.state, end.state
    state = State(
        first.angles + part * (last.angles - first.angles),
        first.magnitudes + part * (last.magnitudes - first.magnitudes),
        first.imbalance + part * (last.imbalance - first.imbalance),
    )
    return Point(state, start.factor + part * (end.factor - start.factor), start.held)
