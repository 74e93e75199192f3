"""Where a network settles, how long that takes, and whether the way there is stiff."""

import math

import numpy as np

from kuramoto_plugin.core import manifold
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.cuts import overloaded_cut
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.graph import largest

from .equations import Dynamics
from .modes import Mode, slowest_mode

TIME_CONSTANTS = 20.0
"""The default horizon in units of 1/λ₂. It shrinks a disturbance 500 million times."""
_SLIPS_SHOWN = 10
# Above this ratio of rates, stability and not accuracy sets the steps of an explicit method.
_STIFF_RATIO = 100.0
_MAX_EXPLICIT_SPAN = 3e4


def equilibrium(dynamics: Dynamics) -> Floats | None:
    """The phases of the manifold below 90°, to rounding, if Newton's method finds one."""
    graph, omega = dynamics.graph, dynamics.omega
    if len(dynamics.leaders) > 1:
        return None
    try:
        with np.errstate(all="ignore"):
            found = manifold.solve(graph, omega, manifold.series_start(graph, omega, DEFAULT_ORDER))
    except SolveError:
        return None
    return found.phases if found and largest(found.angles) < manifold.RIGHT_ANGLE else None


def horizon(dynamics: Dynamics, phases: Floats | None, mode: Mode | None = None) -> float:
    """Long enough to settle on the manifold ``phases``, or without one to show several slips."""
    if not dynamics.damping[dynamics.inertial].all():
        raise InputError("give t_end: a node with inertia and no damping may never settle")
    settling = TIME_CONSTANTS / _slowest_rate(dynamics, mode or slowest_mode(dynamics, phases))
    return settling if phases is not None else min(settling, _slipping_time(dynamics))


def is_stiff(dynamics: Dynamics, duration: float) -> bool:
    """Would an explicit method be held back by modes that have long since died out?"""
    if not dynamics.damping.all():
        return True
    fastest = dynamics.fastest_rate
    if not dynamics.graph.factorable:  # an implicit step then costs some sixty explicit ones
        return fastest * duration > _MAX_EXPLICIT_SPAN
    # λ₂ is no more than the slowest node's own rate, which settles most grids at no cost.
    return (
        fastest * duration > _MAX_EXPLICIT_SPAN
        or fastest > _STIFF_RATIO * dynamics.node_rates.min()
        or fastest > _STIFF_RATIO * _slowest_rate(dynamics, slowest_mode(dynamics, None))
    )


def _slowest_rate(dynamics: Dynamics, mode: Mode) -> float:
    """The slowest rate of decay. With inertia, an oscillation at D/2M can outlast λ₂'s mode."""
    inertial = dynamics.inertial
    ringing = dynamics.damping[inertial] / (2 * dynamics.inertia[inertial])
    rate = min(abs(mode.rate), ringing.min(initial=math.inf))
    return rate if math.isfinite(rate) else dynamics.fastest_rate


def _slipping_time(dynamics: Dynamics) -> float:
    """Several periods of an overloaded cut, with its two sides taken as two oscillators."""
    cut = overloaded_cut(dynamics.graph, dynamics.omega)
    if cut is None:
        return math.inf
    inside = dynamics.damping[cut.nodes].sum()
    reduced_damping = inside * (1 - inside / dynamics.damping.sum())
    period = 2 * math.pi * reduced_damping / math.sqrt(cut.injection**2 - cut.capacity**2)
    return _SLIPS_SHOWN * period if period > 0 else math.inf
