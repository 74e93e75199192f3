"""The Kuramoto screen: the base model with each outage applied."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines import batching
from kuramoto_plugin.contingency.engines.kernels.batch import Items
from kuramoto_plugin.contingency.engines.layout import Layout
from kuramoto_plugin.contingency.engines.lossless.kernels import screen as kernel
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import Outcomes, Records
from kuramoto_plugin.core.arrays import EPSILON, Floats, Indices, Mask, sums
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.kernels import sparse_lu
from kuramoto_plugin.core.kernels.packing import packed

TOLERANCE = math.radians(0.05)

# Where only verdicts are wanted, an angle is known well enough once it is clear of the threshold.
_VERDICT_TOLERANCE = math.radians(10)
# No true slope is twice this, so the iteration contracts however far an outage moves an angle.
_LEAST_SLOPE = 0.55
# With more branches than this in one outage, factoring afresh beats a low-rank update.
_MOST_BRANCHES = 8
# The rest of the grid carries less than this share of a transfer across a bridge.
_BRIDGE = 1e-7
# With less, the resistance of the detour is too inaccurate for a proof.
_MESHED = 1e-3


class LosslessScreen:
    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        self._layout, self._base = layout, _base(baseline, layout)
        self._limits = baseline.limits.take(layout.buses, layout.branches)
        self._baseline = baseline
        self._resistances = _Resistances.of(layout, self._base)

    def hardest_first(self, items: Items, chosen: Indices, flows: Floats) -> Indices:
        """Order items by the energy set free when branches with these ``flows``, or units, fail."""
        units = self._layout.topology.units
        by_unit = np.abs(units["scheduled"]) ** 2 * self._resistances.distances[units["bus"]]
        by_branch = flows**2 * self._resistances.detours
        return batching.hardest_first(items, chosen, by_branch, by_unit)

    def run(self, items: Items, chosen: Indices, threads: int) -> Outcomes:
        """A row for each item, in per unit. Those not ``chosen``, or in doubt, are undecided."""
        topology, rows = self._layout.topology, records.blank_records(len(items.scenarios))
        if not self._baseline.options.ac:  # the kernel writes it only where it changes
            rows["reference_excess_mw"] = self._baseline.reference_excess_mw / items.base_mva
        elif self._base.provable and not len(items.changes):
            chosen = self._proven_at_once(items, chosen, rows)
        branches = min(int(np.diff(items.branch_starts).max(initial=1)), _MOST_BRANCHES)
        base = self._base
        if not (len(items.branches) or len(items.units)):
            base = base._replace(resistance=min(base.resistance, largest(self._resistances.across)))

        def new_kernel() -> batching.Kernel:
            work = kernel.Workspace.allocate(topology, branches)
            return partial(kernel.screen, *map(packed, (topology, base, self._limits, items, work)))

        order = self.hardest_first(items, chosen, self._base.flows)
        kept = self._layout.kept(0 if self._baseline.options.ac else len(rows))
        return batching.run_batches(self._layout, new_kernel, order, rows, kept, threads)

    def _proven_at_once(self, items: Items, chosen: Indices, rows: Records) -> Indices:
        """Give the verdict, and no angles, for outages of one harmless branch. Returns the rest."""
        harmless = _harmless(self._base, self._resistances, self._baseline.manifold.residual)
        is_proven = (np.diff(items.branch_starts) == 1) & (np.diff(items.unit_starts) == 0)
        is_proven &= np.diff(items.added_starts) == 0
        is_proven[is_proven] = harmless[items.branches[items.branch_starts[:-1][is_proven]]]
        proven = chosen[is_proven[chosen]]
        rows["verdict"][proven], rows["certified"][proven] = records.SYNCHRONIZED, True
        return chosen[~is_proven[chosen]]


class _Resistances(NamedTuple):
    """Effective resistances in H."""

    across: Floats
    """Between each branch's ends."""
    elsewhere: Floats
    """The share of a transfer between them that the rest of the grid carries."""
    detours: Floats
    """Between them once it has failed. For a bridge, from its energized end to the references."""
    distances: Floats
    """From each bus to the references."""

    @classmethod
    def of(cls, layout: Layout, base: kernel.Base) -> "_Resistances":
        topology, size = layout.topology, layout.system.size
        inverse = np.zeros(len(base.factors))
        sparse_lu.invert_on_pattern(base.pattern, base.factors, inverse, np.zeros((size, 2)))
        inverse[np.flatnonzero(topology.references)] = 0.0
        at_tail, at_head = inverse[topology.tails], inverse[topology.heads]
        across = at_tail + at_head - 2 * inverse[layout.slots[:, 1:3].min(axis=1)]
        elsewhere = 1 - base.slopes * across
        is_bridge = np.abs(elsewhere) < _BRIDGE
        detours = np.divide(across, elsewhere, out=np.minimum(at_tail, at_head), where=~is_bridge)
        return cls(np.abs(across), elsewhere, np.abs(detours), np.abs(inverse[:size]))


def _harmless(base: kernel.Base, resistances: _Resistances, residual: Floats) -> Mask:
    """The branches whose outage the error bound settles at the base manifold, before any pass.

    There the residual is the branch's flow, so rᵀH⁻¹r is its square times the detour's resistance.
    The outage leaves at least ``elsewhere`` times H, which bounds every other resistance.
    """
    # No branch carries more than all of the base case's own ``residual``.
    noise = np.abs(residual).sum() * math.sqrt((1 / base.weights).sum())
    noise += base.noise + base.noise_per_flow * np.abs(base.flows).sum()
    sizes = kernel.SAFETY * np.abs(base.flows) * np.sqrt(resistances.detours) + noise
    room = (base.gamma - np.abs(base.angles)) * math.cos(base.gamma)
    if (room <= 0).any():
        return np.zeros(len(room), dtype=bool)
    by_weight = largest(1 / (np.sqrt(base.weights) * room))
    remaining = np.maximum(resistances.elsewhere, _MESHED)
    by_grid = largest(np.sqrt(resistances.across) / room) / np.sqrt(remaining)
    return (resistances.elsewhere > _MESHED) & (sizes * np.minimum(by_weight, by_grid) < 1)


def _base(baseline: Baseline, layout: Layout) -> kernel.Base:
    graph, start = baseline.solution.model.graph, baseline.manifold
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
