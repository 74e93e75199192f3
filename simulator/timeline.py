"""A run cut at its events, into segments whose equations do not change."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.wording import Vocabulary
from simulator.algebraic import beside_negative_weights
from simulator.dynamics import Dynamics
from simulator.events import Event, Step, Trip


@dataclass(frozen=True)
class Segment:
    start: float
    closed: Mask
    """Which edges of the whole network are in service. The dynamics have only those."""
    omega: Floats
    dynamics: Dynamics


def timeline(
    graph: Graph,
    omega: Floats,
    events: list[Event],
    words: Vocabulary,
    inertia: Floats | float = 0.0,
    damping: Floats | float = 1.0,
) -> list[Segment]:
    """The undisturbed network from time zero, then one segment for each time that has events."""
    moving = ~beside_negative_weights(graph)
    masses = inertia * moving, damping * moving
    closed = np.ones(len(graph.weights), dtype=bool)
    segments = [Segment(0.0, closed, omega, Dynamics(graph, omega, *masses))]
    for time, simultaneous in groupby(events, key=lambda event: float(event.time)):
        closed, omega = closed.copy(), omega.copy()
        for event in simultaneous:
            _apply(event, closed, omega, words)
        edges = (part[closed] for part in (graph.tails, graph.heads, graph.weights, graph.shifts))
        dynamics = Dynamics(Graph(graph.size, *edges), omega, *masses)  # type: ignore[arg-type]
        segments.append(Segment(time, closed, omega, dynamics))
    return segments


def owners(segments: list[Segment], times: Floats) -> Indices:
    """The segment of each time. The instant of an event belongs to what follows it."""
    return np.searchsorted([segment.start for segment in segments], times, side="right") - 1


def _apply(event: Event, closed: Mask, omega: Floats, words: Vocabulary) -> None:
    if isinstance(event, Step):
        if event.node >= len(omega):
            raise InputError(f"{event}: the nodes are numbered 0 to {len(omega) - 1}")
        omega[event.node] += event.change
        return
    if event.edge >= len(closed):
        raise InputError(f"{event}: the edges are numbered 0 to {len(closed) - 1}")
    opening = isinstance(event, Trip)
    if closed[event.edge] != opening:
        verb, state = ("trip", "open") if opening else ("reclose", "closed")
        raise InputError(
            f"{words.edges([event.edge])} cannot {verb} at t = {event.time:g}: "
            f"it is already {state}"
        )
    closed[event.edge] = not opening
