"""Which parts of a grid survive an outage, and which buses are their references.

A part stays energized if a unit that can produce power runs at a reference in it. The exception is
an island whose largest part has such units but no such reference: that part is kept instead of the
others, and its largest unit becomes the reference.
"""

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.system import System


def survivors(system: System, opened: Mask, sources: Mask, capacity: Floats) -> tuple[Mask, Mask]:
    """The buses that stay energized, and the references among them.

    ``sources`` are the units that still run and can produce power.
    """
    branches, buses = system.branches, system.generators.buses
    parts = components(system.size, branches.tails[~opened], branches.heads[~opened])
    references = system.references & buses_with(system, sources)
    sizes, first_buses = np.bincount(parts), np.unique(parts, return_index=True)[1]
    energized = np.bincount(parts[references], minlength=len(sizes)) > 0
    supplied = np.bincount(parts[buses[sources]], minlength=len(sizes)) > 0

    islands = system.islands[first_buses]
    ranked = np.lexsort((first_buses, ~supplied, ~energized, -sizes))
    largest = ranked[np.unique(islands[ranked], return_index=True)[1]]
    for part in largest[supplied[largest] & ~energized[largest]]:
        energized[islands == islands[part]] = False
        energized[part] = True
        candidates = np.flatnonzero(sources & (parts[buses] == part))
        references[buses[candidates[capacity[candidates].argmax()]]] = True
    return energized[parts], references & energized[parts]


def buses_with(system: System, units: Mask) -> Mask:
    return np.bincount(system.generators.buses[units], minlength=system.size) > 0
