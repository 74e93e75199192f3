"""What the screen and the AC kernels share: the grid, the entries, and the state of a batch."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.kernels.lanes import ALL_LANES, LANES, lane_array, spread, store
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned, kernel

# Scenarios are turned into lanes so many buses at a time, which the fastest cache holds.
_TILE = 64

UNIT = np.dtype(
    [
        ("bus", np.intp),
        ("island", np.intp),
        ("scheduled", np.complex128),
        # The rest are as in the outage rule.
        *((name, np.float64) for name in ("output", "capacity", "headroom", "footroom")),
        ("strength", np.float64),
        ("producing", np.bool_),
        ("forming", np.bool_),
    ],
    align=True,
)


class Topology(NamedTuple):
    """A grid's wiring and dispatch in per unit, with buses in elimination order."""

    tails: Unsigned
    heads: Unsigned
    link_starts: Unsigned
    """Bus i meets the branches ``links[link_starts[i]:link_starts[i + 1]]``."""
    links: Unsigned
    neighbours: Unsigned
    """For each link, the bus at its far end."""
    cycle_labels: Indices
    """For each branch, the XOR of a random word for each fundamental cycle that it lies on."""
    islands: Indices
    island_loads: Floats
    """Each island's load, without the negative ones."""
    island_strengths: Floats
    """The most that each island's units could serve."""
    negligible: float
    """Parts that serve the same load to within this are tied."""
    seniority: Indices
    """Each bus's place in the case, which decides between parts that are otherwise equal."""
    references: Mask
    loads: Floats
    unit_starts: Unsigned
    """Bus i has ``units[unit_starts[i]:unit_starts[i + 1]]``."""
    units: Table
    succession: Indices
    """The units that can become a reference, the first choice first."""
    shares_pickup: bool


class Items(NamedTuple):
    """The entries to solve: outages as ragged lists of the topology's branches and units."""

    branch_starts: Indices
    branches: Indices
    unit_starts: Indices
    units: Indices
    scenarios: Indices
    """For each item, its row of ``changes``."""
    changes: Floats
    """Extra injections by scenario and bus row: MW, and perhaps MVAr. It may have no rows."""
    buses: Indices
    """For each bus row, the topology's bus or −1."""
    base_mva: float
    added_starts: Indices
    added_buses: Indices
    added_powers: Complexes
    """What an item's own changes inject, in per unit. None is at a reference."""
    shed: Floats
    """For each item, the load that its changes take away."""


class Batch(NamedTuple):
    """How each lane's grid differs from the base case. The first four hold sets of lanes."""

    opened: Unsigned
    """The branches that fail or are stranded."""
    stopped: Unsigned
    """The same for units."""
    dead: Unsigned
    references: Unsigned
    varied: Mask
    """The buses at which the next two count."""
    active: Floats
    """Extra injections, by bus and lane."""
    reactive: Floats
    has_changes: Mask
    """For each lane, whether its item has changes of its own. Only then do the next two count."""
    deficits: Floats
    """What those ask for, by island and lane."""
    shed: Floats

    @classmethod
    def allocate(cls, topology: Topology) -> "Batch":
        size = len(topology.islands)
        sizes = len(topology.tails), len(topology.units), size, size
        opened, stopped, dead, references = (np.zeros(count, np.uint32) for count in sizes)
        varied = np.zeros(size, dtype=bool)
        powers = lane_array(size), lane_array(size), np.zeros(LANES, dtype=bool)
        deficits = lane_array(len(topology.island_loads))
        return cls(opened, stopped, dead, references, varied, *powers, deficits, np.zeros(LANES))


@kernel
def equipment(items: Items, item: int) -> tuple[Indices, Indices]:
    """An item's branches and units."""
    return (
        items.branches[items.branch_starts[item] : items.branch_starts[item + 1]],
        items.units[items.unit_starts[item] : items.unit_starts[item + 1]],
    )


@kernel
def start_batch(topology: Topology, items: Items, chosen: Indices, batch: Batch) -> None:
    """Give each lane the intact grid, with the scenario and the changes of its ``chosen`` item."""
    batch.opened[:] = 0
    batch.stopped[:] = 0
    for bus in range(len(batch.dead)):
        batch.dead[bus], batch.varied[bus] = 0, len(items.changes) > 0
        batch.references[bus] = ALL_LANES * topology.references[bus]
    if len(items.changes):
        _start_scenarios(items, chosen, batch)
    batch.deficits[:] = 0.0
    for lane, item in enumerate(chosen):
        first, end = items.added_starts[item], items.added_starts[item + 1]
        batch.has_changes[lane], batch.shed[lane] = end > first, items.shed[item]
        for at in range(first, end):
            bus, power = items.added_buses[at], items.added_powers[at]
            inject(batch, bus, lane, power)
            batch.deficits[topology.islands[bus], lane] -= power.real


@kernel
def _start_scenarios(items: Items, chosen: Indices, batch: Batch) -> None:
    changes, scale = items.changes, 1 / items.base_mva
    for first in range(0, len(items.buses), _TILE):
        buses = items.buses[first : first + _TILE]
        for lane in range(LANES):
            tile = changes[items.scenarios[chosen[min(lane, len(chosen) - 1)]], first:]
            for row, bus in enumerate(buses):
                if bus >= 0:
                    batch.active[bus, lane] = scale * tile[row, 0]
                    batch.reactive[bus, lane] = scale * tile[row, 1] if tile.shape[1] > 1 else 0.0


@kernel
def inject(batch: Batch, bus: int, lane: int, power: complex) -> None:
    if not batch.varied[bus]:
        batch.varied[bus] = True
        store(batch.active, bus, spread(0.0))
        store(batch.reactive, bus, spread(0.0))
    batch.active[bus, lane] += power.real
    batch.reactive[bus, lane] += power.imag
