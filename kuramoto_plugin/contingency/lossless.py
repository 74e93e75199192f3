"""The Kuramoto screen: the base model with each outage applied."""

import math
from collections.abc import Iterator

import numpy as np

from kuramoto_plugin.contingency import batching, records
from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.kernels import screen as kernel
from kuramoto_plugin.contingency.kernels import sparse_lu
from kuramoto_plugin.contingency.kernels.batch import Items, equipment
from kuramoto_plugin.contingency.kernels.islands import Aftermath
from kuramoto_plugin.contingency.layout import Layout
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.core.arrays import Floats, Indices, sums
from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.graph import Graph, centred, largest
from kuramoto_plugin.core.manifold import Iterate
from kuramoto_plugin.core.screening import screen, series_start
from kuramoto_plugin.core.wording import Vocabulary
from kuramoto_plugin.grid.model import Grid

_EPSILON = float(np.finfo(np.float64).eps)
# No true slope is twice this, so the iteration contracts however far an outage moves an angle.
_LEAST_SLOPE = 0.55


class LosslessScreen:
    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        self._layout, self._base = layout, _base(baseline.grid, layout, baseline.options.gamma)
        base = self._base
        self._limits = baseline.limits.take(layout.buses, layout.branches)
        self._difficulty = np.abs(base.flows * base.angles)

    def run(self, items: Items, threads: int) -> Records:
        topology, rows = self._layout.topology, records.blank_records(len(items.scenarios))

        def work(shares: Iterator[Indices]) -> None:
            space = kernel.Workspace.allocate(topology, batching.branches_per_lane(items))
            for batches in shares:
                kernel.screen(topology, self._base, self._limits, items, batches, space, rows)

        batching.in_threads(work, batching.into_batches(items, self._difficulty), threads)
        for item in np.flatnonzero(rows["verdict"] == records.UNDECIDED).tolist():
            self._refine(items, item, rows[item])
        return rows

    def _refine(self, items: Items, item: int, row: np.void) -> None:
        """Screen a doubtful outage on a graph of its own, with Newton's method at hand."""
        branches, generators = equipment.py_func(items, item)
        after = self._layout.aftermath(branches, generators)
        if after.dead.all():
            return
        change = items.changes[items.scenarios[item]] if len(items.changes) else 0.0
        graph, omega, kept = self._remainder(after, self._base.omega + change)
        words = Vocabulary(graph)
        found = screen(graph, omega, self._base.gamma, DEFAULT_ORDER, words, kernel.TOLERANCE)
        row["verdict"], row["certified"] = records.VERDICTS.index(found.verdict), found.certified
        row["max_angle"] = found.max_angle
        if found.critical_edge >= 0:
            row["critical_edge"] = kept[found.critical_edge]
        if math.isnan(found.max_angle):
            return
        angles, limits = np.abs(found.edge_angles), self._limits
        flows = np.abs(graph.weights) * np.sin(angles)
        stress = np.zeros((len(limits.ratings), len(records.LIMITS)))
        stress[kept, records.ANGLE] = angles * limits.new_angles[kept]
        stress[kept, records.LOADING] = flows * limits.new_ratings[kept]
        row["max_loading"], row["severity"] = largest(flows * limits.ratings[kept]), largest(stress)
        if stress.any():
            row["limit_row"], row["limit"] = np.unravel_index(stress.argmax(), stress.shape)

    def _remainder(self, after: Aftermath, power: Floats) -> tuple[Graph, Floats, Indices]:
        """What stays energized, with phases measured from the base; its omega; its branches."""
        topology, base = self._layout.topology, self._base
        lost = topology.generator_output.real * after.tripped
        power = power - sums(topology.generator_buses, lost, len(power))
        free = ~(after.dead | (topology.references & (after.running > 0)))
        free[after.successors[: after.counts[1]]] = False
        nodes = np.where(free, np.cumsum(free), 0)  # node 0 stands for all references
        kept = np.flatnonzero(~(after.opened | after.dead[topology.tails]))
        ends = nodes[topology.tails[kept]], nodes[topology.heads[kept]]
        graph = Graph(int(free.sum()) + 1, *ends, base.weights[kept], -base.angles[kept])
        return graph, centred(np.concatenate([[-power[free].sum()], power[free]])), kept


def _base(grid: Grid, layout: Layout, gamma: float) -> kernel.Base:
    system, graph, topology = grid.system, grid.graph, layout.topology
    if grid.settled:
        phases = grid.coupling.to_phases(grid.state.angles)
    else:
        phases = series_start(graph, grid.omega, DEFAULT_ORDER)
    start = Iterate.at(graph, grid.omega, phases)
    weights, angles = graph.weights[layout.branches], start.angles[layout.branches]
    slopes = weights * np.maximum(np.cos(angles), _LEAST_SLOPE)
    pattern, factors, exact = _factored(layout, slopes)

    # A reference's own power matters only once it has lost its generators.
    omega = np.where(system.references, system.scheduled_power, grid.omega[grid.coupling.nodes])
    strengths = np.abs(weights)
    reach = largest(phases) + largest(graph.shifts) + kernel.LARGEST_SHIFT
    noise = 16 * _EPSILON * reach * math.sqrt(strengths.sum())
    terms = np.diff(topology.link_starts).max() + 4
    return kernel.Base(
        weights=weights,
        angles=angles,
        flows=start.flows[layout.branches],
        slopes=slopes,
        omega=omega[layout.buses],
        pattern=pattern,
        factors=factors,
        gamma=gamma,
        provable=graph.positive,
        resistance=largest(1 / strengths),
        total_weight=float(strengths.sum()) or 1.0,
        # Inexact factors prove nothing, so each outage then gets a graph of its own.
        noise=noise if exact or not graph.positive else math.inf,
        noise_per_flow=float(4 * _EPSILON * terms * math.sqrt((1 / strengths).sum())),
    )


def _factored(layout: Layout, slopes: Floats) -> tuple[sparse_lu.Pattern, Floats, bool]:
    """The Laplacian of ``slopes``, with the rows and columns of the identity at references."""
    references = layout.topology.references
    rows, columns = layout.stamp_places()
    pattern = sparse_lu.analyse(len(references), rows[:, 1], columns[:, 1])
    entries = np.outer(slopes, [1, -1, -1, 1]) * ~(references[rows] | references[columns])
    slots = sparse_lu.slots(pattern, rows, columns)
    factors = sums(slots.ravel(), entries.ravel(), pattern.value_count)
    factors[np.flatnonzero(references)] = 1.0
    return pattern, factors, sparse_lu.factor(pattern, factors, np.empty((len(references), 2)))
