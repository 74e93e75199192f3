"""Follow the AC solution along a loading, arc by arc, to where it ends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.controls.loop import Point
from kuramoto_plugin.grid.controls.reactive_limits import ReactiveLimits
from kuramoto_plugin.grid.curve.ac_series import Tangent
from kuramoto_plugin.grid.curve.arc import Arc, crossings, first_crossing, limit_margins
from kuramoto_plugin.grid.curve.correction import corrected, leap, regulated
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.equations.state import State, at_set_points, relative_mismatch
from kuramoto_plugin.grid.solvers.operating_point import DEAD_VOLTAGE

# An arc gives the curve this many points, or fewer where the voltages move less than this apart.
_POINTS_IN_AN_ARC = 12
_VOLTAGE_STEP = 0.03
_MAX_ARCS = 2000
# Arcs add up their mismatch, until it is this many times the tolerance and is corrected.
_DRIFT = 6.0
# A switch leaves its bus within rounding of the next, so a step this short has not moved on.
_SAME_POINT = 1e-7
# A curve that is still rising at this voltage (per unit) or this factor has no limit.
_BOUNDLESS_VOLTAGE = 100.0
_BOUNDLESS_FACTOR = 1e12
# A leap costs about as much as stepping to this many reactive limits in turn.
_SHORTEST_LEAP = 3
_LONGEST_STRIDE = 0.5
_STRIDE_GROWTH = 2.0
# With other controls than reactive limits, the end is found to within this part of an arc.
_SHORTEST_STRIDE = 1e-4
_CALM_SAMPLES = 4

# No gap is left wider than this part of the curve's range of factors.
_WIDEST_GAP = 1 / 8


class End(Enum):
    NOSE = auto()
    """The curve folds back."""
    CORNER = auto()
    """A bus reaches a reactive limit, and beyond it would have to be released at once."""
    REACHED = auto()
    """The factor that was asked for."""
    NEVER = auto()


@dataclass(frozen=True)
class Curve:
    end: End
    last: Point
    rates: Complexes
    """d(log V)/ds on arriving there. At a limit they point at what gives way."""
    switching: Indices
    """The buses that make a corner."""
    points: list[Point]
    """Solutions on the way, from the start."""
    ramp: Ramp


def follow(ramp: Ramp, start: Point, stop: float = math.inf) -> Curve:
    """Follow the curve from a solution on the operating branch, to ``stop`` or to the limit."""
    with np.errstate(all="ignore"):
        return _Follower(ramp.with_kernels(), start, stop).run()


class _Follower:
    def __init__(self, ramp: Ramp, start: Point, stop: float) -> None:
        self._ramp, self._stop = ramp, stop
        self._limits = ramp.limits if ramp.is_plain else None
        self._watched = self._limits.buses if self._limits else np.empty(0, dtype=np.intp)
        self._tangent = Tangent(ramp, start)
        self._points = [start]
        self._rates = self._tangent.change
        self._tried = {start.key}
        """The choices of held buses that were tried at the present point."""
        self._stride = _LONGEST_STRIDE
        """The part of an arc that a leap may cover. Failures halve it, closing in on a limit."""

    def run(self) -> Curve:
        for _ in range(_MAX_ARCS):
            if curve := self._advance(Arc(self._ramp, self._tangent, self._watched)):
                return curve
        raise SolveError(f"the continuation stalled at a factor of {self._points[-1].factor:.6g}")

    def _advance(self, arc: Arc) -> Curve | None:
        ramp, weights = self._ramp, arc.sums.weights
        reach, end = self._reach(arc)
        crossed = np.empty(0, dtype=np.intp)
        self._stride = min(self._stride * _STRIDE_GROWTH, _LONGEST_STRIDE)
        if not ramp.is_plain and (calm := self._calm_reach(arc, reach)) < reach:
            return self._leap_or_end(arc, calm, reach)
        if self._limits:
            margins = limit_margins(arc, self._limits, ramp.system.set_points, self._watched)
            if len(ahead := crossings(weights, margins, reach)):
                if self._leap(arc, ahead, reach):
                    return None
                (reach, crossed), end = first_crossing(weights, margins, reach), None
        point = self._walk(arc, reach)
        if (
            end
            or point.state.magnitudes.max() > _BOUNDLESS_VOLTAGE
            or point.factor > _BOUNDLESS_FACTOR
        ):
            return self._curve(end or End.NEVER, point, crossed)
        if len(crossed):
            sides, columns = np.divmod(crossed, len(self._watched))
            held, buses = point.positions[ReactiveLimits.name].copy(), self._watched[columns]
            held[buses] = np.where(held[buses], 0, 1 - 2 * sides)
            switched = point.placing(ReactiveLimits.name, held)
            if switched.key in self._tried:
                return self._curve(End.CORNER, point, buses)
            self._tried.add((point := switched).key)
        self._tangent = Tangent(ramp, self._without_drift(point))
        return None

    def _reach(self, arc: Arc) -> tuple[float, End | None]:
        """How far the arc goes, if no bus switches."""
        reach, end, factors = arc.length, None, arc.factors[:, None]
        if len(crossings(arc.sums.slopes, factors / factors[1], reach)):
            reach, end = first_crossing(arc.sums.slopes, factors / factors[1], reach)[0], End.NOSE
        if arc.sums.weights(reach) @ arc.factors >= self._stop:
            remaining = -factors
            remaining[0] += self._stop
            reach, end = first_crossing(arc.sums.weights, remaining, reach)[0], End.REACHED
        return reach, end

    def _walk(self, arc: Arc, reach: float) -> Point:
        """The point at ``reach``, with those on the way added to the curve."""
        last = arc.point(reach)
        if reach > _SAME_POINT:
            moves = largest(np.log(last.state.magnitudes / arc.start.state.magnitudes))
            most = math.ceil(_POINTS_IN_AN_ARC * math.sqrt(reach / arc.length))
            count = min(most, 3 + int(moves / _VOLTAGE_STEP))
            between = map(arc.point, np.linspace(0, reach, count + 1)[1:-1])
            self._points += (*filter(arc.solves, between), last)
            self._rates, self._tried = arc.rates(reach), {last.key}
        return last

    def _leap(self, arc: Arc, ahead: Floats, reach: float) -> bool:
        """Pass many switches at once, where stepping to each would take a factorization."""
        while (count := np.searchsorted(ahead, self._stride * reach)) >= _SHORTEST_LEAP:
            if self._lands(arc.point(ahead[count - 1])):
                return True
            self._stride = ahead[count - 1] / reach / 2
        return False

    def _lands(self, beyond: Point) -> bool:
        """Go on from ``beyond`` once the controls have acted there, if that stays on the curve."""
        landing = leap(self._ramp, self._tangent, beyond)
        if not (landing and landing.point.factor < self._stop and _is_alive(landing.point)):
            return False
        self._tangent, self._rates, self._tried = landing, landing.change, {landing.point.key}
        self._points.append(landing.point)
        return True

    def _calm_reach(self, arc: Arc, reach: float) -> float:
        """How far the arc goes before any control has to act, by bisection."""

        def is_calm(position: float) -> bool:
            point = arc.point(position)
            return _is_alive(point) and ramp.controls.is_at_rest(ramp.system_of(point), point)

        ramp, low = self._ramp, 0.0
        for high in np.linspace(0, reach, _CALM_SAMPLES + 1)[1:].tolist():
            if not is_calm(high):
                break
            low = high
        while high - low > _SHORTEST_STRIDE * reach:
            middle = (low + high) / 2
            low, high = (middle, high) if is_calm(middle) else (low, middle)
        return low

    def _leap_or_end(self, arc: Arc, calm: float, reach: float) -> Curve | None:
        """Leap past ``calm`` by as much as will land. If nothing does, the curve ends there."""
        while self._stride > _SHORTEST_STRIDE:
            if self._lands(arc.point(min(calm + self._stride * reach, (calm + reach) / 2))):
                return None
            self._stride /= 2
        switching, ramp = np.empty(0, dtype=np.intp), self._ramp
        if limits := ramp.limits:
            beyond = arc.point(calm + 2 * _SHORTEST_STRIDE * reach)
            review = limits.review(
                ramp.system_of(beyond), beyond.state, beyond.positions[limits.name]
            )
            switching = np.flatnonzero(review.breach)
        return self._curve(
            End.CORNER if len(switching) else End.NOSE, self._walk(arc, calm), switching
        )

    def _without_drift(self, point: Point) -> Point:
        system = self._ramp.system_of(point)
        point = replace(point, state=at_set_points(system, point.state))
        if relative_mismatch(system, point.state)[1] <= _DRIFT:
            return point
        return corrected(self._ramp, point, self._rates) or point

    def _curve(self, end: End, last: Point, switching: Indices) -> Curve:
        return Curve(end, last, self._rates, switching, self._points, self._ramp)


def _is_alive(point: Point) -> bool:
    """Loads that fall with their voltage may have no nose. Their curve ends where none can run."""
    return bool(point.state.magnitudes.min() > DEAD_VOLTAGE)


def without_gaps(curve: Curve) -> Curve:
    """The curve with solutions added where it has leapt, so that it can be plotted."""
    if not curve.ramp.controls:
        return curve
    points, widest = [curve.points[0]], _WIDEST_GAP * (curve.last.factor - curve.points[0].factor)
    with np.errstate(all="ignore"):
        for start, end in pairwise(curve.points):
            if end.factor - start.factor > widest > 0:
                pieces = math.ceil((end.factor - start.factor) / widest)
                points += _between(curve.ramp, start, end, pieces)
            points.append(end)
    return replace(curve, points=points)


def _between(ramp: Ramp, start: Point, end: Point, pieces: int) -> Iterator[Point]:
    """Solutions between two points. Each starts on the chord to the end, and must stay near it."""
    fixed_factor = np.zeros(ramp.system.size, dtype=np.complex128)
    width = largest(np.abs(end.state.voltages - start.state.voltages))
    for left in range(pieces, 1, -1):
        guess = _on_the_chord(start, end, 1 / left)
        found = corrected(ramp, guess, fixed_factor)
        found = found and regulated(ramp, found, fixed_factor)
        if found and largest(np.abs(found.state.voltages - guess.state.voltages)) < width:
            yield (start := found)


def _on_the_chord(start: Point, end: Point, part: float) -> Point:
    first, last = start.state, end.state
    state = State(
        first.angles + part * (last.angles - first.angles),
        first.magnitudes + part * (last.magnitudes - first.magnitudes),
        first.imbalance + part * (last.imbalance - first.imbalance),
    )
    return replace(start, state=state, factor=start.factor + part * (end.factor - start.factor))
