"""The seeded disturbance with which a run starts, when no outage or event moves it."""

import math

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE

from ..dynamics.equations import Dynamics
from ..dynamics.modes import Mode

FULL_ROOM = 0.1


def room(graph: Graph, manifold: Floats | None) -> float:
    """How far phases may be moved. While every angle is below 90°, no such offset can grow."""
    if manifold is None:
        return FULL_ROOM
    return min(FULL_ROOM, (RIGHT_ANGLE - largest(graph.angles(manifold))) / 4)


def offsets(dynamics: Dynamics, slowest: Mode, seed: int) -> Floats:
    """Noise, which excites every mode, and the slowest mode, which noise alone barely does."""
    noise, shape = np.random.default_rng(seed).uniform(-1.0, 1.0, dynamics.size), slowest.shape
    # Signed so that the two add up and do not cancel.
    overlap = (dynamics.damping * (noise - np.average(noise, weights=dynamics.damping))) @ shape
    return (noise + math.copysign(1.0, overlap) * shape / (largest(shape) or 1.0)) / 2
