"""What the screening and the AC kernels share: their input, their output and their lane masks."""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.kernels.islands import Aftermath, Topology, apply
from kuramoto_plugin.contingency.kernels.lanes import Unsigned, if_greater, in_lane, kernel, maximum
from kuramoto_plugin.contingency.records import ANGLE, LIMITS, LOADING
from kuramoto_plugin.core.arrays import Floats, Indices

KINDS = len(LIMITS)


class Items(NamedTuple):
    """Outages as ragged lists of the topology's branches and generators."""

    branch_starts: Indices
    branches: Indices
    generator_starts: Indices
    generators: Indices
    scenarios: Indices
    """For each item, its row of ``changes``."""
    changes: Floats
    """Extra active injections at each bus. It has no rows if there are no scenarios."""


class Masks(NamedTuple):
    """For each branch and bus, a bit for each lane in which it takes no part."""

    branches: Unsigned
    buses: Unsigned

    @classmethod
    def allocate(cls, topology: Topology) -> "Masks":
        sizes = len(topology.tails), len(topology.islands)
        return cls(*(np.zeros(size, dtype=np.uint32) for size in sizes))


@kernel
def equipment(items: Items, item: int) -> tuple[Indices, Indices]:
    """An item's branches and generators."""
    return (
        items.branches[items.branch_starts[item] : items.branch_starts[item + 1]],
        items.generators[items.generator_starts[item] : items.generator_starts[item + 1]],
    )


@kernel
def take_out(
    topology: Topology, after: Aftermath, masks: Masks, items: Items, item: int, lane: int, row: Any
) -> None:
    """Apply an item to ``after``, mask its losses in its lane, and record what it strands."""
    branches, generators = equipment(items, item)
    apply(topology, after, branches, generators)
    for branch in branches:
        masks.branches[branch] |= 1 << lane
    row["islanded"], row["lost_mw"] = after.counts[0] > 0, 0.0
    for bus in after.stranded[: after.counts[0]]:
        masks.buses[bus] |= 1 << lane
        row["lost_mw"] += topology.loads[bus]
        for branch in topology.links[topology.link_starts[bus] : topology.link_starts[bus + 1]]:
            masks.branches[branch] |= 1 << lane


@kernel
def with_branch(
    severity: Any, limit: Any, branch: int, by_angle: Any, by_flow: Any
) -> tuple[Any, Any]:
    """The severity so far and its limit, once a branch's two stresses are counted."""
    kind, stress = if_greater(by_flow, by_angle, LOADING, ANGLE), maximum(by_angle, by_flow)
    return maximum(stress, severity), if_greater(stress, severity, kind + KINDS * branch, limit)


@kernel
def record_severity(row: Any, severity: Any, limit: Any, lane: int) -> None:
    """``limit`` is ``KINDS`` times a branch or bus, plus the kind of its limit; or −1."""
    row["severity"], code = in_lane(severity, lane), int(in_lane(limit, lane))
    if code >= 0:
        row["limit_row"], row["limit"] = code // KINDS, code % KINDS
