"""What a trajectory shows. Nothing here knows the verdict that is being tested."""

import math

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.equations.state import wrapped

from ..dynamics.equations import Dynamics

TURN = 2 * math.pi
ANGLE_TOLERANCE = 1e-6
"""A locked run fixes every angle to well within this."""

# A locked run moves less than this in its last tenth, which is two time constants.
_STILL = ANGLE_TOLERANCE / 10
# Faster modes have faded, and the end state is still far closer, between these fractions of the
# first distance.
_FIT_TOP, _FIT_BOTTOM = 1e-3, 1e-5
_FIT_ABOVE_TOLERANCE = 100.0
_FIT_SAMPLES = 4


def distance(phases: Floats, manifold: Floats) -> float:
    """The largest difference of a phase, after the best rotation and whole turns."""
    offsets = phases - manifold
    return float(np.ptp(wrapped(offsets - offsets[0]))) / 2


def unwound_phases(graph: Graph, phases: Floats) -> Floats:
    """``phases`` without the turns that nodes have slipped.

    A turn that is wound around a cycle stays, on one edge: such a state is in no S^G(γ).
    """
    unwound = graph.tree.integrate(wrapped(graph.angles(phases)) + graph.shifts)
    return unwound + phases[graph.ground] - unwound[graph.ground]


def slipping_nodes(dynamics: Dynamics, motion: Floats, turns: float = 1.0) -> Indices:
    """The nodes that edges which slipped ``turns`` cut off from most of their island.

    An edge that slips alone only winds a cycle, after which the network can lock again.
    """
    graph = dynamics.graph
    holding = np.abs(graph.differences(motion)) < turns * TURN
    if holding.all():
        return np.empty(0, dtype=np.intp)
    groups = components(graph.size, graph.tails[holding], graph.heads[holding])
    by_group_size = np.argsort(-np.bincount(groups)[groups], kind="stable")
    anchors = by_group_size[np.unique(dynamics.islands[by_group_size], return_index=True)[1]]
    return np.flatnonzero(~np.isin(groups, groups[anchors]))


def is_still(dynamics: Dynamics, times: Floats, theta: Floats) -> bool:
    """Have the phases of each island stopped moving against each other?"""
    recent = theta[times >= times[-1] - (times[-1] - times[0]) / 10]
    return all(largest(_relative(dynamics, row - theta[-1])) < _STILL for row in recent)


def decay_rate(dynamics: Dynamics, times: Floats, theta: Floats, tolerance: float) -> float:
    """The slope of the log distance to the end state, or NaN if too little decay shows."""
    distances = np.array([largest(_relative(dynamics, row - theta[-1])) for row in theta])
    bottom = max(_FIT_BOTTOM * distances.max(), _FIT_ABOVE_TOLERANCE * tolerance)
    fitted = (distances > bottom) & (distances < bottom * _FIT_TOP / _FIT_BOTTOM)
    if fitted.sum() < _FIT_SAMPLES:
        return math.nan
    return -float(np.polyfit(times[fitted] - times[0], np.log(distances[fitted]), 1)[0])


def _relative(dynamics: Dynamics, motion: Floats) -> Floats:
    """``motion`` less the rotation of each island."""
    islands = dynamics.islands
    return motion - (sums(islands, motion) / np.bincount(islands))[islands]
