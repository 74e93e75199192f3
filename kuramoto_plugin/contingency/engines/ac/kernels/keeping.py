"""Write the voltages and flows of a batch of AC solutions into the states."""

from typing import Any

import numpy as np

from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.contingency.engines.kernels.findings import Findings, keep, keep_more
from kuramoto_plugin.core.arrays import Complexes, Floats, Mask
from kuramoto_plugin.core.kernels.lanes import choose, load, maximum, root, spread
from kuramoto_plugin.core.kernels.vectors import inlined, kernel


@kernel
def keep_states(
    topology: Topology,
    stamps: Complexes,
    by_current: Mask,
    batch: Batch,
    voltages: Floats,
    findings: Findings,
    solved: int,
) -> None:
    kept, nan = findings.kept, spread(np.nan)
    for column, bus in enumerate(kept.buses):
        for part in range(2):
            values = (
                choose(batch.dead[bus], nan, load(voltages, 2 * bus + part)) if bus >= 0 else nan
            )
            keep(findings, solved, 2 * column + part, values)
    for column, branch in enumerate(kept.branches, 2 * len(kept.buses)):
        values = nan
        if branch >= 0:
            largest = spread(0.0)
            for end in range(2):
                active, reactive, square = _entering(topology, stamps, voltages, branch, end)
                size = active * active + reactive * reactive
                largest = maximum(
                    size / square if kept.as_rated and by_current[branch] else size, largest
                )
            values = choose(batch.opened[branch], nan, root(largest) * kept.base_mva)
        keep(findings, solved, column, values)
    for member in kept.members:
        active = _entering(topology, stamps, voltages, member[0], member[1])[0]
        keep_more(findings, solved & ~np.int64(batch.opened[member[0]]), member[2], active)


@inlined
def _entering(
    topology: Topology, stamps: Complexes, voltages: Floats, branch: int, end: int
) -> tuple[Any, Any, Any]:
    """The active and reactive power at a branch's tail or head, and the square of its voltage."""
    tail, head = topology.tails[branch], topology.heads[branch]
    near, far = (head, tail) if end else (tail, head)
    own, mutual = stamps[branch, 3 * end], stamps[branch, 1 + end]
    e, f = load(voltages, 2 * near), load(voltages, 2 * near + 1)
    g, h = load(voltages, 2 * far), load(voltages, 2 * far + 1)
    real, imaginary, square = e * g + f * h, f * g - e * h, e * e + f * f
    active = own.real * square + mutual.real * real + mutual.imag * imaginary
    return active, mutual.real * imaginary - own.imag * square - mutual.imag * real, square
