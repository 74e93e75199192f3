"""The Kuramoto screen: the base model with each outage applied."""

import math
from functools import partial

import numpy as np

from kuramoto_plugin.contingency import batching, records
from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.kernels import screen as kernel
from kuramoto_plugin.contingency.kernels.batch import Items
from kuramoto_plugin.contingency.layout import Layout
from kuramoto_plugin.contingency.records import Outcomes, Records
from kuramoto_plugin.core.arrays import EPSILON, Floats, Indices, Mask, sums
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.kernels import sparse_lu

TOLERANCE = math.radians(0.05)

# Where only verdicts are wanted, an angle is known well enough once it is clear of the threshold.
_VERDICT_TOLERANCE = math.radians(10)
# No true slope is twice this, so the iteration contracts however far an outage moves an angle.
_LEAST_SLOPE = 0.55
# With more branches than this in one outage, factoring afresh beats a low-rank update.
_MOST_BRANCHES = 8
# The rest of the grid carries less than this share of a transfer across a bridge.
_BRIDGE = 1e-7
_MESHED = 1e-3


class LosslessScreen:
    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        self._layout, self._base = layout, _base(baseline, layout)
        self._limits = baseline.limits.take(layout.buses, layout.branches)
        self._baseline = baseline
        self._detours, self._distances, meshed = _resistances(layout, self._base)
        self._harmless = meshed & _harmless(baseline, self._base, self._detours)

    def hardest_first(self, items: Items, chosen: Indices, flows: Floats) -> Indices:
        """By the energy that is set free when branches with these ``flows``, or units, fail."""
        units = self._layout.topology.units
        by_unit = np.abs(units["scheduled"]) ** 2 * self._distances[units["bus"]]
        return batching.hardest_first(items, chosen, flows**2 * self._detours, by_unit)

    def run(self, items: Items, chosen: Indices, threads: int) -> Outcomes:
        """A row for each item, in per unit. Those not ``chosen``, or in doubt, are undecided."""
        topology, rows = self._layout.topology, records.blank_records(len(items.scenarios))
        if not self._baseline.options.ac:  # the kernel writes it only where it changes
            rows["reference_excess_mw"] = self._baseline.reference_excess_mw / items.base_mva
        elif not len(items.changes):
            chosen = self._proven_at_once(items, chosen, rows)
        branches = min(int(np.diff(items.branch_starts).max(initial=1)), _MOST_BRANCHES)

        def new_kernel() -> batching.Kernel:
            work = kernel.Workspace.allocate(topology, branches)
            return partial(kernel.screen, topology, self._base, self._limits, items, work)

        order = self.hardest_first(items, chosen, self._base.flows)
        return batching.run_batches(self._layout, new_kernel, order, rows, threads)

    def _proven_at_once(self, items: Items, chosen: Indices, rows: Records) -> Indices:
        """Give the verdict, and no angles, for outages of one harmless branch. Returns the rest."""
        is_proven = (np.diff(items.branch_starts) == 1) & (np.diff(items.unit_starts) == 0)
        is_proven[is_proven] = self._harmless[items.branches[items.branch_starts[:-1][is_proven]]]
        proven = chosen[is_proven[chosen]]
        rows["verdict"][proven], rows["certified"][proven] = records.SYNCHRONIZED, True
        return chosen[~is_proven[chosen]]


def _harmless(baseline: Baseline, base: kernel.Base, detours: Floats) -> Mask:
    """The branches whose outage the error bound settles at the base manifold, before any pass.

    There the residual is the branch's flow, so rᵀH⁻¹r is its square times the detour's resistance.
    """
    if not base.provable:
        return np.zeros(len(detours), dtype=bool)
    # No branch carries more than all of the base case's own residual.
    unbalanced = np.abs(baseline.manifold.residual).sum() * math.sqrt((1 / base.weights).sum())
    noise = unbalanced + base.noise + base.noise_per_flow * np.abs(base.flows).sum()
    sizes = kernel.SAFETY * np.abs(base.flows) * np.sqrt(detours) + noise
    room = ((base.gamma - np.abs(base.angles)) * np.sqrt(base.weights)).min(initial=np.inf)
    return sizes < room * math.cos(base.gamma)


def _base(baseline: Baseline, layout: Layout) -> kernel.Base:
    graph, start = baseline.grid.graph, baseline.manifold
    weights, angles = graph.weights[layout.branches], start.angles[layout.branches]
    slopes = weights * np.maximum(np.cos(angles), _LEAST_SLOPE)
    factors, exact = _factored(layout, slopes)

    strengths = np.abs(weights)
    reach = largest(start.phases) + largest(graph.shifts) + kernel.LARGEST_SHIFT
    noise = 16 * EPSILON * reach * math.sqrt(strengths.sum())
    terms = np.diff(layout.topology.link_starts).max() + 4
    return kernel.Base(
        weights=weights,
        angles=angles,
        flows=start.flows[layout.branches],
        slopes=slopes,
        omega=baseline.omega[layout.buses],
        pattern=layout.pattern,
        factors=factors,
        gamma=baseline.options.gamma,
        tolerance=_VERDICT_TOLERANCE if baseline.options.ac and graph.positive else TOLERANCE,
        provable=graph.positive,
        resistance=largest(1 / strengths),
        total_weight=float(strengths.sum()) or 1.0,
        # Inexact factors prove nothing, so each outage then gets a graph of its own.
        noise=noise if exact or not graph.positive else math.inf,
        noise_per_flow=float(4 * EPSILON * terms * math.sqrt((1 / strengths).sum())),
    )


def _factored(layout: Layout, slopes: Floats) -> tuple[Floats, bool]:
    """The Laplacian of ``slopes``, with the rows and columns of the identity at references."""
    topology, pattern = layout.topology, layout.pattern
    at_tail, at_head = (
        1.0 - topology.references[ends] for ends in (topology.tails, topology.heads)
    )
    across = -at_tail * at_head
    entries = slopes[:, np.newaxis] * np.column_stack([at_tail, across, across, at_head])
    factors = sums(layout.slots.ravel(), entries.ravel(), pattern.value_count)
    factors[np.flatnonzero(topology.references)] = 1.0
    return factors, sparse_lu.factor(pattern, factors, np.empty((layout.system.size, 2)))


def _resistances(layout: Layout, base: kernel.Base) -> tuple[Floats, Floats, Mask]:
    """In H: between each branch's ends once it has failed, and from each bus to the references.

    For a bridge it is that from the end that stays energized. The mask is of the branches that are
    far enough from being one for the first to be accurate.
    """
    topology, size = layout.topology, layout.system.size
    inverse = np.zeros(len(base.factors))
    sparse_lu.invert_on_pattern(base.pattern, base.factors, inverse, np.zeros((size, 2)))
    inverse[np.flatnonzero(topology.references)] = 0.0
    at_tail, at_head = inverse[topology.tails], inverse[topology.heads]
    across = at_tail + at_head - 2 * inverse[layout.slots[:, 1:3].min(axis=1)]
    elsewhere = 1 - base.slopes * across
    is_bridge = np.abs(elsewhere) < _BRIDGE
    detours = np.divide(across, elsewhere, out=np.minimum(at_tail, at_head), where=~is_bridge)
    return np.abs(detours), np.abs(inverse[:size]), elsewhere > _MESHED
