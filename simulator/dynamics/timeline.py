"""A run cut at its events, into segments whose equations do not change."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph, centred
from kuramoto_plugin.core.wording import Vocabulary

from .equations import Dynamics
from .events import Event, Step, Trip
from .masses import Masses


@dataclass(frozen=True)
class Segment:
    start: float
    closed: Mask
    """Which edges of the whole network are in service. The dynamics have only those."""
    change: Floats
    """What the steps so far have added to ω."""
    frame_speed: float
    """The frequency of a locked state, at which the frame of the dynamics turns."""
    dynamics: Dynamics


def timeline(
    graph: Graph,
    omega: Floats,
    events: list[Event],
    words: Vocabulary,
    masses: Masses,
) -> list[Segment]:
    """The undisturbed network from time zero, then one segment for each time that has events."""
    nominal, balanced = float(omega.mean()), centred(omega)
    closed, change = np.ones(len(graph.weights), dtype=bool), np.zeros(graph.size)
    segments = [Segment(0.0, closed, change, nominal, Dynamics(graph, balanced, *masses))]
    for time, simultaneous in groupby(events, key=lambda event: float(event.time)):
        closed, change = closed.copy(), change.copy()
        for event in simultaneous:
            _apply(event, closed, change, words)
        dynamics = Dynamics(_subgraph(graph, closed), balanced + change, *masses)
        segments.append(Segment(time, closed, change, nominal + dynamics.drift, dynamics))
    return segments


def owners(segments: list[Segment], times: Floats) -> Indices:
    """The segment of each time. The instant of an event belongs to what follows it."""
    return np.searchsorted([segment.start for segment in segments], times, side="right") - 1


def spans(segments: list[Segment], times: Floats) -> Iterator[tuple[Segment, Floats]]:
    """Each segment that ``times`` reach, with those of them that it owns and then its end.

    They count from its start: a clock of its own resolves a fast transient after a late event.
    """
    owner = owners(segments, times)
    ends = [segment.start for segment in segments[1 : owner[-1] + 1]] + [times[-1]]
    for index, (segment, end) in enumerate(zip(segments, ends, strict=False)):
        yield segment, np.append(times[owner == index], end) - segment.start


def _subgraph(graph: Graph, edges: Mask) -> Graph:
    ends = graph.tails[edges], graph.heads[edges]
    return Graph(graph.size, *ends, graph.weights[edges], graph.shifts[edges], graph.algebraic)


def _apply(event: Event, closed: Mask, change: Floats, words: Vocabulary) -> None:
    if isinstance(event, Step):
        if event.node >= len(change):
            raise InputError(f"{event}: the nodes are numbered 0 to {len(change) - 1}")
        change[event.node] += event.change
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
