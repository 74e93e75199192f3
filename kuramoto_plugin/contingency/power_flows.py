"""The AC power flow of each outage, from the base solution."""

from collections.abc import Iterator

import numpy as np

from kuramoto_plugin.contingency import batching, records
from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.kernels import ac, newton, sparse_lu
from kuramoto_plugin.contingency.kernels.batch import Items
from kuramoto_plugin.contingency.layout import Layout
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.state import rounding_floor

TOLERANCE = 1e-6
"""The mismatch allowed at a bus, in per unit."""

# A weakly tied bus is held to less: this much of its own admittance.
_RELATIVE_TOLERANCE = 1e-6


class PowerFlows:
    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        self._layout, self._gamma = layout, baseline.options.gamma
        self._circuit = circuit = _circuit(baseline.grid, layout)
        problem = newton.Problem.allocate(circuit)
        newton.linearize(circuit, problem)
        sparse_lu.factor(circuit.pattern, problem.factors, problem.scratch)
        self._factors = problem.factors

        self._limits = baseline.limits.take(layout.buses, layout.branches)
        flows = baseline.readings.flows[layout.branches]
        self._difficulty = flows**2 / np.abs(circuit.stamps[:, 1])

    def run(self, items: Items, threads: int) -> Records:
        topology, rows = self._layout.topology, records.blank_records(len(items.scenarios))
        given = topology, self._circuit, self._factors, self._limits, self._gamma, items

        def work(shares: Iterator[Indices]) -> None:
            branches = batching.branches_per_lane(items)
            space = ac.Workspace.allocate(topology, self._circuit, branches)
            for batches in shares:
                ac.solve(*given, batches, space, rows)

        batching.in_threads(work, batching.into_batches(items, self._difficulty), threads)
        return rows


def _circuit(grid: Grid, layout: Layout) -> newton.Circuit:
    system, buses, size = grid.system, layout.buses, grid.system.size
    admittance = system.admittance[buses][:, buses].sorted_indices()
    columns = admittance.indices.astype(np.intp)
    rows = np.repeat(np.arange(size), np.diff(admittance.indptr))
    stamp_rows, stamp_columns = layout.stamp_places()

    block_rows = 2 * rows[:, np.newaxis] + np.array([0, 0, 1, 1])
    block_columns = 2 * columns[:, np.newaxis] + np.array([0, 1, 0, 1])
    pattern = sparse_lu.analyse(2 * size, block_rows.ravel(), block_columns.ravel())
    allowed = np.minimum(TOLERANCE, _RELATIVE_TOLERANCE * np.abs(system.admittance.diagonal()))
    return newton.Circuit(
        starts=admittance.indptr.astype(np.uint32),
        columns=columns.astype(np.uint32),
        admittance=admittance.data,
        stamps=np.column_stack(system.branches.admittances())[layout.branches],
        stamp_entries=np.searchsorted(rows * size + columns, stamp_rows * size + stamp_columns),
        unshifts=np.exp(-1j * system.branches.shifts[layout.branches]),
        injections=system.injections[buses],
        voltages=grid.state.voltages[buses],
        free=~np.column_stack([system.references, system.regulated])[buses].ravel(),
        strictness=1 / (np.maximum(allowed, 1e-12) + rounding_floor(system))[buses],
        pattern=pattern,
        slots=sparse_lu.slots(pattern, block_rows, block_columns).astype(np.uint32),
    )
