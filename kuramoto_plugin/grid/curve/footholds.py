"""Curves that lead to a loading at which Newton's method finds nothing.

One starts from a lighter load. The other starts from the case's stored voltages, which solve it
exactly if some power is added where they do not balance. After an outage that is the intact grid,
and taking the added power away opens the branch by degrees.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from kuramoto_plugin.core.arrays import Complexes
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.controls.loop import Point
from kuramoto_plugin.grid.controls.solving import direct_solution, solve_from
from kuramoto_plugin.grid.curve.continuation import Curve, End, follow
from kuramoto_plugin.grid.curve.ramp import Ramp
from kuramoto_plugin.grid.equations.state import at_set_points, mismatch, stored_state
from kuramoto_plugin.grid.solvers.operating_point import is_operable, is_sound

# From the top down, since light load can be harder: a surplus meant for losses has nowhere to go.
_FOOTHOLDS = (0.95, 0.75, 0.5, 0.25, 0.05, 0.0)
# Units may be unable to absorb what the lines give at light load, which leaves a narrow window.
_FINER_FOOTHOLDS = (0.85, 0.65, 0.35, 0.15, 0.9, 0.8, 0.7, 0.6, 0.55, 0.45, 0.4, 0.3)
# A target may lie close to the case, so that a light load is many of its differences away.
_FURTHER_FOOTHOLDS = (-1.0, -4.0, -16.0, -64.0, -256.0, -1024.0)
_APPROACHED_FOOTHOLDS = (0.9, 0.75)


@dataclass(frozen=True)
class Origin:
    """The stored voltages as a solution, and the injections of which they are one."""

    point: Point
    injections: Complexes

    @classmethod
    def of(cls, ramp: Ramp) -> "Origin | None":
        """The origin, unless the case stores a flat start or voltages at which no grid runs."""
        if not (stored := stored_state(system := ramp.system)):
            return None
        start = ramp.controls.start(at_set_points(system, stored), factor=0.0)
        excess = mismatch(ramp.controls.applied(system, start), start.state)
        excess.imag[system.regulated] = 0.0
        system = system.changed(injections=system.injections - excess)
        point = (
            is_operable(system, start.state) and solve_from(system, ramp.controls, start).solution
        )
        return cls(point, system.injections) if point else None

    def approach(self, ramp: Ramp, factor: float = 1.0) -> Curve | None:
        """The curve from here to the ramp's loading at ``factor``. Its own factor ends at 1."""
        aim = ramp.at(factor)
        path = replace(ramp, system=aim, direction=aim.injections - self.injections, growth=None)
        with suppress(SolveError):
            curve = follow(path, self.point, stop=1.0)
            # The added power may have hidden that the start was on the lower half all along.
            if curve.end is not End.REACHED or is_sound(
                path.system_of(curve.last), curve.last.state
            ):
                return curve
        return None

    def foothold(self, ramp: Ramp, factor: float) -> Point | None:
        """The solution at a factor of the ramp, if the way there is open."""
        curve = self.approach(ramp, factor)
        return replace(curve.last, factor=factor) if curve and curve.end is End.REACHED else None


def follow_from_below(ramp: Ramp, stop: float, origin: Origin | None = None) -> Curve | None:
    """The curve from the first of some factors below 1 that solves. ``None`` if none does."""
    finer = _FINER_FOOTHOLDS if ramp.controls else ()
    factors = (*_FOOTHOLDS, *finer, *(() if ramp.proportional else _FURTHER_FOOTHOLDS))
    starts = chain(
        (direct_solution(ramp.at(factor), ramp.controls, factor) for factor in factors),
        (origin.foothold(ramp, factor) for factor in _APPROACHED_FOOTHOLDS if origin),
    )
    for start in filter(None, starts):
        with suppress(SolveError):
            return follow(ramp, start, stop)
    return None
