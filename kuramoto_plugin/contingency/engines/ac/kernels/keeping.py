"""Write the voltages and flows of a batch of AC solutions into the states."""

from typing import Any

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.devices import Positions
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.contingency.engines.kernels.findings import Findings, keep, keep_more
from kuramoto_plugin.core.arrays import Complexes, Floats, Mask
from kuramoto_plugin.core.kernels.lanes import LANES, choose, load, maximum, root, spread
from kuramoto_plugin.core.kernels.vectors import inlined, kernel


@kernel
def keep_states(
    topology: Topology,
    positions: Positions,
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
            by_voltage = kept.as_rated and by_current[branch]
            largest = squared_flow(topology, positions, stamps, voltages, branch, by_voltage)
            values = choose(batch.opened[branch], nan, root(largest) * kept.base_mva)
        keep(findings, solved, column, values)
    for member in kept.members:
        active = _entering(topology, positions, stamps, voltages, member[0], member[1])[0]
        keep_more(findings, solved & ~np.int64(batch.opened[member[0]]), member[2], active)


@inlined
def squared_flow(
    topology: Topology,
    positions: Positions,
    stamps: Complexes,
    voltages: Floats,
    branch: int,
    as_current: bool,
) -> Any:
    """At the end of a branch where it is larger."""
    largest = spread(0.0)
    for end in range(2):
        active, reactive, square = _entering(topology, positions, stamps, voltages, branch, end)
        size = active * active + reactive * reactive
        largest = maximum(size / square if as_current else size, largest)
    return largest


@inlined
def _entering(
    topology: Topology,
    positions: Positions,
    stamps: Complexes,
    voltages: Floats,
    branch: int,
    end: int,
) -> tuple[Any, Any, Any]:
    """The active and reactive power at a branch's tail or head, and the square of its voltage."""
    tail, head = topology.tails[branch], topology.heads[branch]
    near, far = (head, tail) if end else (tail, head)
    e, f = load(voltages, 2 * near), load(voltages, 2 * near + 1)
    g, h = load(voltages, 2 * far), load(voltages, 2 * far + 1)
    products = e * e + f * f, e * g + f * h, f * g - e * h
    active, reactive = _power(stamps[branch, 3 * end], stamps[branch, 1 + end], *products)
    for lane in range(LANES if positions.tapped[branch] else 0):
        if positions.tapped[branch] >> lane & 1:
            row = positions.stamps[branch, lane]
            p, q = _power(stamps[row, 3 * end], stamps[row, 1 + end], *products)
            active, reactive = choose(1 << lane, p, active), choose(1 << lane, q, reactive)
    return active, reactive, products[0]


@inlined
def _power(
    own: complex, mutual: complex, square: Any, real: Any, imaginary: Any
) -> tuple[Any, Any]:
    """The parts of conj(own)·square + conj(mutual)·(real + i·imaginary)."""
    active = own.real * square + mutual.real * real + mutual.imag * imaginary
    return active, mutual.real * imaginary - own.imag * square - mutual.imag * real
