"""Which buses an outage strands, and which generator takes over from a lost reference.

A part of the grid stays energized if it holds a reference. The exception is an island whose
largest part has generators but no reference left: that part is kept instead of the others, and its
largest generator becomes the reference.
"""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.kernels.lanes import kernel
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask

# Most stranded parts are smaller than this, and are found without searching the whole grid.
_NEARBY = 48


class Topology(NamedTuple):
    """A grid's wiring, with buses in elimination order."""

    tails: Indices
    heads: Indices
    link_starts: Indices
    """Bus i meets the branches ``links[link_starts[i]:link_starts[i + 1]]``."""
    links: Indices
    cycle_labels: Indices
    """For each branch, the XOR of a random word for each fundamental cycle that it lies on."""
    islands: Indices
    island_sizes: Indices
    references: Mask
    loads: Floats
    """MW."""
    generator_buses: Indices
    generator_output: Complexes
    generators_by_size: Indices
    generator_counts: Indices


class Aftermath(NamedTuple):
    """The state of the grid after one outage. ``apply`` fills it, and ``restore`` resets it."""

    opened: Mask
    tripped: Mask
    running: Indices
    """For each bus, how many generators still run there."""
    dead: Mask
    stranded: Indices
    successors: Indices
    """The buses that become references."""
    counts: Indices
    """The lengths in use of ``stranded`` and of ``successors``."""
    parts: Indices
    part_facts: Indices
    basis: Indices

    @classmethod
    def allocate(cls, topology: Topology) -> "Aftermath":
        size = len(topology.islands)
        return cls(
            opened=np.zeros(len(topology.tails), dtype=bool),
            tripped=np.zeros(len(topology.generator_buses), dtype=bool),
            running=topology.generator_counts.copy(),
            dead=np.zeros(size, dtype=bool),
            stranded=np.zeros(size, dtype=np.intp),
            successors=np.zeros(len(topology.island_sizes), dtype=np.intp),
            counts=np.zeros(2, dtype=np.intp),
            parts=np.zeros(size, dtype=np.intp),
            part_facts=np.zeros((3, size), dtype=np.intp),
            basis=np.zeros(64, dtype=np.int64),
        )


@kernel
def label_cycles(topology: Topology, scratch: Indices) -> None:
    """Given random ``cycle_labels``, correct those on a spanning forest. ``scratch`` is zero."""
    labels, queue, reached_by, open_cycles = (
        topology.cycle_labels,
        scratch[0],
        scratch[1],
        scratch[2],
    )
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
            for branch in topology.links[topology.link_starts[bus] : topology.link_starts[bus + 1]]:
                other = topology.tails[branch] + topology.heads[branch] - bus
                if reached_by[other] == unreached:
                    queue[end], reached_by[other], labels[branch] = other, branch, 0
                    end += 1
                open_cycles[bus] ^= labels[branch]
    for k in range(len(queue) - 1, -1, -1):
        bus, branch = queue[k], reached_by[queue[k]]
        if branch != is_root:
            labels[branch] = open_cycles[bus]
            open_cycles[topology.tails[branch] + topology.heads[branch] - bus] ^= labels[branch]


@kernel
def apply(topology: Topology, after: Aftermath, branches: Indices, generators: Indices) -> None:
    lost_reference = False
    for generator in generators:
        bus = topology.generator_buses[generator]
        after.tripped[generator] = True
        after.running[bus] -= 1
        lost_reference |= topology.references[bus] and after.running[bus] == 0
    for branch in branches:
        after.opened[branch] = True
    cuts = _count_cuts(topology, after.basis, branches)
    if lost_reference or (cuts and not _strand_nearby(topology, after, branches, cuts)):
        _strand_anywhere(topology, after)


@kernel
def restore(topology: Topology, after: Aftermath, branches: Indices, generators: Indices) -> None:
    for generator in generators:
        after.tripped[generator] = False
        after.running[topology.generator_buses[generator]] += 1
    for branch in branches:
        after.opened[branch] = False
    _revive(after, 0, after.counts[0])
    after.counts[1] = 0


@kernel
def _count_cuts(topology: Topology, basis: Indices, branches: Indices) -> int:
    """At least the number of parts that the branches cut off, and almost surely just that.

    A cut meets every cycle an even number of times, so its labels XOR to zero. A set that does so
    by chance only costs a search.
    """
    rank = 0
    for branch in branches:
        label = topology.cycle_labels[branch]
        for known in basis[:rank]:
            if label & known & -known:
                label ^= known
        if label:
            basis[rank] = label
            rank += 1
    return len(branches) - rank


@kernel
def _flood(topology: Topology, after: Aftermath, start: int, first: int, budget: int) -> int:
    """Mark the part of ``start`` dead and list it from ``first`` on; return where the list ends.

    It stops early once it has passed ``budget`` buses.
    """
    after.stranded[first], after.dead[start] = start, True
    visited, end = first, first + 1
    while visited < end and end - first <= budget:
        bus = after.stranded[visited]
        visited += 1
        for branch in topology.links[topology.link_starts[bus] : topology.link_starts[bus + 1]]:
            other = topology.tails[branch] + topology.heads[branch] - bus
            if not (after.opened[branch] or after.dead[other]):
                after.stranded[end], after.dead[other] = other, True
                end += 1
    return end


@kernel
def _revive(after: Aftermath, first: int, end: int) -> None:
    for bus in after.stranded[first:end]:
        after.dead[bus] = False
    after.counts[0] = first


@kernel
def _strand_nearby(topology: Topology, after: Aftermath, branches: Indices, cuts: int) -> bool:
    """Succeeds if every part cut off is small, holds no reference and leaves a larger one."""
    for k in range(2 * len(branches)):
        start = (topology.heads if k % 2 else topology.tails)[branches[k // 2]]
        if after.dead[start]:
            continue
        first = after.counts[0]
        end = _flood(topology, after, start, first, _NEARBY)
        simple = end - first <= _NEARBY and 2 * end < topology.island_sizes[topology.islands[start]]
        for bus in after.stranded[first:end]:
            simple &= not topology.references[bus]
        if not simple:
            _revive(after, first, end)
            continue
        after.counts[0], cuts = end, cuts - 1
        if not cuts:
            return True
    _revive(after, 0, after.counts[0])
    return False


@kernel
def _strand_anywhere(topology: Topology, after: Aftermath) -> None:
    # A part is named after its first bus.
    size, parts = len(after.parts), after.parts
    sizes, energized, main_parts = after.part_facts[0], after.part_facts[1], after.part_facts[2]
    main_parts[: len(topology.island_sizes)] = -1
    for start in range(size):
        if after.dead[start]:
            continue
        sizes[start], energized[start] = _flood(topology, after, start, 0, size), False
        for bus in after.stranded[: sizes[start]]:
            parts[bus] = start
            energized[start] |= topology.references[bus] and after.running[bus] > 0
        main = main_parts[topology.islands[start]]
        if main < 0 or (sizes[start], energized[start]) > (sizes[main], energized[main]):
            main_parts[topology.islands[start]] = start

    for generator in topology.generators_by_size:
        bus = topology.generator_buses[generator]
        main = main_parts[topology.islands[bus]]
        if parts[bus] == main and not (energized[main] or after.tripped[generator]):
            for other in range(size):
                if topology.islands[other] == topology.islands[bus]:
                    energized[other] = other == main
            after.successors[after.counts[1]] = bus
            after.counts[1] += 1

    after.counts[0] = 0
    for bus in range(size):
        after.dead[bus] = not energized[parts[bus]]
        if after.dead[bus]:
            after.stranded[after.counts[0]] = bus
            after.counts[0] += 1
