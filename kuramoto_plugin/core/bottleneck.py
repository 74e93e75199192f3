"""The cut that would be overloaded first if all natural frequencies grew together."""

from dataclasses import replace

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.cuts import Cut, cut_around, overloaded_cut
from kuramoto_plugin.core.graph import Graph

_IMPROVEMENT = 1.001


def tightest_cut(graph: Graph, omega: Floats) -> Cut | None:
    """The cut with the largest ratio of injection to capacity, to within 0.1%.

    Dinkelbach's iteration: scale ω until the best cut so far is almost full, and look for one that
    is then overloaded.
    """
    if graph.size < 2 or not omega.any():
        return None
    ratios = np.abs(omega) / graph.gather(np.abs(graph.weights))
    best = cut_around(graph, omega, np.arange(graph.size) == ratios.argmax())
    while True:
        scale = best.capacity / abs(best.injection) / _IMPROVEMENT
        if not (tighter := overloaded_cut(graph, scale * omega)):
            return best
        best = replace(tighter, injection=tighter.injection / scale)
