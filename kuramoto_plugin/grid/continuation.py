"""Follow the AC solution along a loading, arc by arc, to where it ends."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from numpy.polynomial import polynomial

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.ac_series import Arc, Tangent, evaluate
from kuramoto_plugin.grid.correction import corrected, is_accurate, leap
from kuramoto_plugin.grid.crossings import crossings, first_crossing, limit_margins
from kuramoto_plugin.grid.loading import Loading, Point

_POINTS_IN_AN_ARC = 8
_MAX_ARCS = 2000
# A switch leaves its bus within rounding of the next, so a step this short has not moved on.
_SAME_POINT = 1e-7
# A curve that is still rising at this voltage (per unit) or this factor has no limit.
_BOUNDLESS_VOLTAGE = 100.0
_BOUNDLESS_FACTOR = 1e12
# A leap costs about as much as stepping to this many reactive limits in turn.
_SHORTEST_LEAP = 3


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
    factors: Floats
    voltages: list[Complexes]
    """Blocks of rows, with one row for each factor."""


def follow(loading: Loading, start: Point, stop: float = math.inf) -> Curve:
    """From a solution on the operating branch, up to the factor ``stop`` or the limit."""
    with np.errstate(all="ignore"):
        return _Follower(loading, start, stop).run()


class _Follower:
    def __init__(self, loading: Loading, start: Point, stop: float) -> None:
        self._loading, self._stop = loading, stop
        self._watched = loading.limits.buses if loading.limits else np.empty(0, dtype=np.intp)
        self._tangent = Tangent(loading, start)
        self._factors, self._voltages = [start.factor], [start.state.voltages[None]]
        self._rates = self._tangent.change
        self._tried = {start.held.tobytes()}
        """The choices of held buses that were tried at the present point."""
        self._ceiling = math.inf
        """How many switches ahead a leap has failed."""

    def run(self) -> Curve:
        for _ in range(_MAX_ARCS):
            if curve := self._advance(Arc(self._loading, self._tangent, self._watched)):
                return curve
        raise SolveError(f"the continuation stalled at a factor of {self._factors[-1]:.6g}")

    def _advance(self, arc: Arc) -> Curve | None:
        if not arc.length > 0:
            raise SolveError(f"the series overflows at a factor of {self._factors[-1]:.6g}")
        reach, end = self._reach(arc)
        switching = np.empty(0, dtype=np.intp)
        if self._loading.limits:
            margins = limit_margins(
                arc, self._loading.limits, self._loading.system.set_points, self._watched
            )
            if len(ahead := crossings(margins, reach)):
                if self._leap(arc, ahead):
                    return None
                (reach, switching), end = first_crossing(margins, reach), None
        self._record(arc, reach)
        point = arc.point(reach)
        if len(switching):
            switched = self._switched(point, switching)
            switching = self._watched[switching % len(self._watched)]
            point, end = switched or point, None if switched else End.CORNER
        elif point.state.magnitudes.max() > _BOUNDLESS_VOLTAGE or point.factor > _BOUNDLESS_FACTOR:
            end = end or End.NEVER
        if end:
            return Curve(
                end, point, self._rates, switching, np.array(self._factors), self._voltages
            )
        if not is_accurate(self._loading, point):
            point = corrected(self._loading, point, self._rates) or point
        self._tangent = Tangent(self._loading, point)
        return None

    def _reach(self, arc: Arc) -> tuple[float, End | None]:
        """How far the arc goes, if no bus switches."""
        reach, end = arc.length, None
        slope = polynomial.polyder(arc.factors)[:, None]
        if len(crossings(slope, reach)):
            reach, end = first_crossing(slope, reach)[0], End.NOSE
        if evaluate(arc.factors, reach) >= self._stop:
            remaining = polynomial.polysub(self._stop, arc.factors)[:, None]
            reach, end = first_crossing(remaining, reach)[0], End.REACHED
        return reach, end

    def _leap(self, arc: Arc, ahead: Floats) -> bool:
        """Pass many switches at once. Failures close in on the limit by bisection."""
        while (count := int(min(len(ahead), self._ceiling / 2))) >= _SHORTEST_LEAP:
            landing = leap(self._loading, self._tangent, arc.point(ahead[count - 1]), arc.normal)
            if landing and landing.point.factor < self._stop:
                self._pass(np.count_nonzero(landing.point.held != arc.start.held))
                self._tangent, self._rates = landing, landing.change
                self._tried = {landing.point.held.tobytes()}
                self._factors.append(landing.point.factor)
                self._voltages.append(landing.point.state.voltages[None])
                return True
            self._ceiling = count
        return False

    def _pass(self, switches: int) -> None:
        self._ceiling -= switches
        if self._ceiling < -_SHORTEST_LEAP:  # that leap did not fail for passing the limit
            self._ceiling = math.inf

    def _record(self, arc: Arc, reach: float) -> None:
        if reach < _SAME_POINT:
            return
        positions = np.linspace(0, reach, 1 + math.ceil(_POINTS_IN_AN_ARC * reach / arc.length))[1:]
        self._factors.extend(evaluate(arc.factors, positions))
        self._voltages.append(arc.voltages(positions))
        self._rates, self._tried = arc.rates(reach), {arc.start.held.tobytes()}

    def _switched(self, point: Point, margins: Indices) -> Point | None:
        """The point with the buses of these margins switched, unless that was tried here before."""
        sides, columns = np.divmod(margins, len(self._watched))
        held, buses = point.held.copy(), self._watched[columns]
        held[buses] = np.where(held[buses], 0, 1 - 2 * sides)
        if held.tobytes() in self._tried:
            return None
        self._tried.add(held.tobytes())
        self._pass(len(buses))
        return replace(point, held=held)
