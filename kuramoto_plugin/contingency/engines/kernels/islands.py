"""Which buses an outage strands, and which unit takes over from a lost reference.

The rule is that of ``outage_rule``, at a cost that for most outages does not grow with the grid.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.kernels.vectors import Table, Unsigned, entry_kernel, kernel

# Most stranded parts are smaller than this, and are found without searching the whole grid.
_NEARBY = 48

_PART = np.dtype([("served", np.float64), ("rank", np.int64), ("energized", np.bool_)], align=True)
# A difference of sums with an unlimited unit in them is right to about this, in per unit.
_SUMS_ROUNDING = 1e-2


class Search(NamedTuple):
    stranded: Indices
    successors: Indices
    """For each island, the bus that becomes its reference, or −1."""
    basis: Indices
    part_of: Indices
    """For each bus. A part is named after its first bus."""
    parts: Table
    best: Indices
    """For each island, the part that can serve the most load."""

    @classmethod
    def allocate(cls, topology: Topology) -> "Search":
        size, islands = len(topology.islands), len(topology.island_loads)
        return cls(
            stranded=np.empty(size, dtype=np.intp),
            successors=np.empty(islands, dtype=np.intp),
            basis=np.empty(64, dtype=np.int64),
            part_of=np.empty(size, dtype=np.intp),
            parts=np.empty(size, dtype=_PART),
            best=np.empty(islands, dtype=np.intp),
        )


@entry_kernel
def label_cycles(topology: Topology, scratch: Indices) -> None:
    """Given random ``cycle_labels``, correct those on a spanning forest. ``scratch`` is zero."""
    labels, queue, reached_by = topology.cycle_labels, scratch[0], scratch[1]
    open_cycles = scratch[2]
    unreached, is_root = -2, -1
    reached_by[:] = unreached
    visited = end = 0
    for root in range(len(queue)):
        if reached_by[root] == unreached:
            queue[end], reached_by[root] = root, is_root
            end += 1
        while visited < end:
            bus = queue[visited]
            visited += 1
            for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
                branch, other = topology.links[link], topology.neighbours[link]
                if reached_by[other] == unreached:
                    queue[end], reached_by[other], labels[branch] = other, branch, 0
                    end += 1
                open_cycles[bus] ^= labels[branch]
    for k in range(len(queue) - 1, -1, -1):
        bus, branch = queue[k], reached_by[queue[k]]
        if branch != is_root:
            labels[branch] = open_cycles[bus]
            open_cycles[topology.tails[branch]] ^= labels[branch]
            open_cycles[topology.heads[branch]] ^= labels[branch]


@kernel
def strand(
    topology: Topology, batch: Batch, search: Search, branches: Indices, units: Indices, bit: int
) -> int:
    """Take equipment out of the lane with this bit. Returns how many buses that strands."""
    for branch in branches:
        batch.opened[branch] |= bit
    for unit in units:
        batch.stopped[unit] |= bit
    lost_reference = False
    for unit in units:
        bus = topology.units[unit].bus
        if batch.references[bus] & bit and not _is_supplied(topology, batch.stopped, bus, bit):
            batch.references[bus] &= ~bit
            lost_reference = True
    search.successors[:] = -1
    cuts, count = _count_cuts(topology.cycle_labels, search.basis, branches), 0
    if cuts and not lost_reference:
        count = _strand_nearby(topology, batch, search.stranded, branches, units, cuts, bit)
    if lost_reference or (cuts and not count):
        count = _strand_anywhere(topology, batch, search, bit)
    for bus in search.stranded[:count]:
        batch.references[bus] &= ~bit
        for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
            batch.opened[topology.links[link]] |= bit
        for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
            batch.stopped[unit] |= bit
    return count


@kernel
def _is_supplied(topology: Topology, stopped: Unsigned, bus: int, bit: int) -> bool:
    supplied = False
    for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
        supplied |= topology.units[unit].forming and not stopped[unit] & bit
    return supplied


@kernel
def _count_cuts(labels: Indices, basis: Indices, branches: Indices) -> int:
    """At least the number of parts that the branches cut off, and almost surely just that.

    A cut meets every cycle an even number of times, so its labels XOR to zero. A set that does so
    by chance only costs a search.
    """
    rank = 0
    for branch in branches:
        label = labels[branch]
        for known in basis[:rank]:
            if label & known & -known:
                label ^= known
        if label:
            basis[rank] = label
            rank += 1
    return len(branches) - rank


@kernel
def _flood(
    topology: Topology, batch: Batch, found: Indices, start: int, budget: int, bit: int
) -> int:
    """Mark the part of ``start`` dead, list it and count it, until it passes ``budget`` buses."""
    found[0] = start
    batch.dead[start] |= bit
    visited, count = 0, 1
    while visited < count <= budget:
        bus = found[visited]
        visited += 1
        for link in range(topology.link_starts[bus], topology.link_starts[bus + 1]):
            other = topology.neighbours[link]
            if not (batch.opened[topology.links[link]] | batch.dead[other]) & bit:
                found[count] = other
                batch.dead[other] |= bit
                count += 1
    return count


@kernel
def _load_and_strength(
    topology: Topology, batch: Batch, buses: Indices, bit: int
) -> tuple[float, float]:
    load = strength = 0.0
    for bus in buses:
        load += max(topology.loads[bus], 0.0)
        for unit in range(topology.unit_starts[bus], topology.unit_starts[bus + 1]):
            strength += 0.0 if batch.stopped[unit] & bit else topology.units[unit].strength
    return load, strength


@kernel
def _strand_nearby(
    topology: Topology,
    batch: Batch,
    stranded: Indices,
    branches: Indices,
    units: Indices,
    cuts: int,
    bit: int,
) -> int:
    """Count the stranded buses if all their parts are small and plainly lose, or else give 0."""
    count, tripped = 0, 0.0
    for unit in units:
        tripped += topology.units[unit].strength
    for k in range(2 * len(branches)):
        start = np.intp((topology.heads if k % 2 else topology.tails)[branches[k // 2]])
        if batch.dead[start] & bit:
            continue
        size = _flood(topology, batch, stranded[count:], start, np.intp(_NEARBY), bit)
        end = count + size
        load, strength = _load_and_strength(topology, batch, stranded[:end], bit)
        island, served = topology.islands[start], min(load, strength)
        rest = min(
            topology.island_loads[island] - load,
            topology.island_strengths[island] - strength - tripped,
        )
        simple = size <= _NEARBY and (served == 0 or served + _SUMS_ROUNDING < rest)
        for bus in stranded[count:end]:
            simple &= not topology.references[bus]
        if simple:
            count, cuts = end, cuts - 1
        if not cuts:
            return count
        for bus in stranded[count:end]:
            batch.dead[bus] &= ~bit
    for bus in stranded[:count]:
        batch.dead[bus] &= ~bit
    return 0


@kernel
def _strand_anywhere(topology: Topology, batch: Batch, search: Search, bit: int) -> int:
    size, parts, best = len(search.parts), search.parts, search.best
    best[:] = -1
    for start in range(size):
        if batch.dead[start] & bit:
            continue
        count = _flood(topology, batch, search.stranded, start, size, bit)
        energized, supplied, first = False, False, size
        for bus in search.stranded[:count]:
            search.part_of[bus], first = start, min(first, topology.seniority[bus])
            energized |= batch.references[bus] & bit > 0
            supplied |= _is_supplied(topology, batch.stopped, bus, bit)
        load, strength = _load_and_strength(topology, batch, search.stranded[:count], bit)
        part, island = parts[start], topology.islands[start]
        part.energized, part.served = energized, np.rint(min(load, strength) / topology.negligible)
        part.rank = ((2 * energized + supplied) * (size + 1) + count) * size - first
        rival = parts[start if best[island] < 0 else best[island]]
        if part.served > rival.served or (part.served == rival.served and part.rank >= rival.rank):
            best[island] = start

    for unit in topology.succession:
        bus, island = topology.units[unit].bus, topology.units[unit].island
        own = search.part_of[bus]
        if own == best[island] and not (parts[own].energized or batch.stopped[unit] & bit):
            search.successors[island], parts[own].energized = bus, True
            batch.references[bus] |= bit

    count = 0
    for bus, own in enumerate(search.part_of):
        island = topology.islands[bus]
        if parts[own].energized and (search.successors[island] < 0 or own == best[island]):
            batch.dead[bus] &= ~bit
        else:
            search.stranded[count] = bus
            count += 1
    return count
