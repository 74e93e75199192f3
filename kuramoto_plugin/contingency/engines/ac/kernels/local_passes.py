"""Passes over only the buses where an outage makes the equations bend.

Away from those *rough* buses a step is as good as linear. Their mismatch after a step needs just
their neighbours' part of it, which the backward solve finds from the neighbours' ancestors in the
elimination tree. So a step can be refined on that region before the whole grid takes it.

The lanes share one region, but each counts only its own rough buses, and so is not affected.
"""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels import sweeps, switches
from kuramoto_plugin.contingency.engines.ac.kernels.changed_buses import (
    Changes,
    patch_groups,
    patch_mismatch,
)
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import Circuit
from kuramoto_plugin.contingency.engines.ac.kernels.sweeps import Sweep
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    LANES,
    Singles,
    load,
    single,
    spread,
    store,
    where_greater,
    without,
)
from kuramoto_plugin.core.kernels.vectors import Unsigned, kernel

_MAX_PASSES = 8
# With more of the buses rough, a lane is as well served by passes over all.
_LARGEST_SHARE = 0.08
# From this many times the mismatch allowed, one more amendment will do.
_NEARLY_SOLVED = 4.0
_DIVERGING = 2.0


class Region(NamedTuple):
    smooth: Unsigned
    """For each bus, the lanes in which it is not rough."""
    rough: Unsigned
    """The buses that are rough in some lane, ascending."""
    buses: Unsigned
    """The same with their neighbours and the ancestors of those."""
    touched: Unsigned
    """The same with all that the lanes' switches reach."""
    marks: Mask
    trial: Sweep

    @classmethod
    def allocate(cls, size: int) -> "Region":
        smooth, rough, buses, touched = np.empty((4, size), dtype=np.uint32)
        return cls(smooth, rough, buses, touched, np.zeros(size, dtype=bool), Sweep.allocate(size))


@kernel
def refine(
    topology: Topology,
    circuit: Circuit,
    batch: Batch,
    changes: Changes,
    sweep: Sweep,
    region: Region,
    lanes: int,
) -> int:
    """Amend ``sweep.step``, which has been through ``forward``. Returns in which ``lanes``."""
    lanes = refined = _choose(batch, changes, sweep.rough, region.smooth, lanes)
    if not lanes:
        return lanes
    rough, buses, touched = _gather(circuit, changes.switches.lanes, region, lanes)
    pattern, factors, trial = circuit.pattern, circuit.rounded_factors, region.trial
    _clear(trial.mismatch, rough)
    _clear(trial.lag, touched)
    ceilings = single(spread(np.inf))
    for turn in range(_MAX_PASSES):
        sweeps.try_step(pattern, factors, sweep, trial, buses)
        _clear(trial.step, touched)
        for lane in range(LANES):
            if lanes >> lane & 1:
                patch_mismatch(topology, circuit, batch, changes, trial.voltages, trial.step, lane)
        patched = trial.voltages, trial.step, trial.breaches, region.smooth
        patch_groups(topology, circuit, batch, changes, *patched, lanes)
        worst, weight = sweeps.evaluate(circuit, batch, changes, trial, rough, region.smooth)
        lanes &= where_greater(ceilings, worst)
        sweeps.forward(pattern, factors, trial.step, buses, np.bool_(False))
        switches.correct(circuit.stock, changes.switches, changes.terms, lanes, trial.step)
        _amend(sweep.step, trial, touched, without(weight, ALL_LANES * (turn == 0)), lanes)
        lanes, ceilings = lanes & where_greater(worst, _NEARLY_SOLVED), worst * _DIVERGING
        if not lanes:
            break
    return refined


@kernel
def _choose(batch: Batch, changes: Changes, rough: Unsigned, smooth: Unsigned, lanes: int) -> int:
    """Those with an outage and few rough buses. A bus stays rough while its lane is chosen."""
    counts, one, with_outage = single(spread(0.0)), single(spread(1.0)), 0
    for bus in range(len(smooth)):
        found = (~smooth[bus] | rough[bus] | changes.lanes[bus]) & ~batch.dead[bus] & lanes
        smooth[bus] = ~found
        if found:
            counts += without(one, smooth[bus])
            with_outage |= changes.lanes[bus]
    chosen = lanes & with_outage & where_greater(_LARGEST_SHARE * len(smooth), counts)
    for bus in range(len(smooth)):
        smooth[bus] |= ~chosen
    return chosen


@kernel
def _gather(
    circuit: Circuit, switched: Unsigned, region: Region, lanes: int
) -> tuple[Unsigned, Unsigned, Unsigned]:
    """The lists of a ``Region``."""
    marks, rough, count, touched = region.marks, 0, 0, 0
    for bus in range(len(marks)):
        if ~region.smooth[bus] & lanes:
            region.rough[rough] = bus
            rough += 1
            _mark(circuit, marks, bus)
            if circuit.buses[bus].is_grouped:
                devices, group = circuit.devices, circuit.devices.controls[bus].group
                _mark(circuit, marks, devices.controls[bus].target)
                for place in range(devices.group_starts[group], devices.group_starts[group + 1]):
                    _mark(circuit, marks, devices.members[place])
    for bus in range(len(marks)):
        region.buses[count] = bus
        count += marks[bus]
    for bus in circuit.stock.buses:
        if switched[bus] & lanes:
            _mark(circuit, marks, bus)
            if circuit.buses[bus].is_grouped:
                _mark(circuit, marks, circuit.devices.controls[bus].target)
    for bus in range(len(marks)):
        region.touched[touched] = bus
        touched, marks[bus] = touched + marks[bus], False
    return region.rough[:rough], region.buses[:count], region.touched[:touched]


@kernel
def _mark(circuit: Circuit, marks: Mask, bus: int) -> None:
    """A bus, its neighbours and their ancestors."""
    starts = circuit.pattern.starts
    for entry in range(circuit.starts[bus], circuit.starts[bus + 1]):
        node = circuit.columns[entry]
        while not marks[node]:
            marks[node] = True
            if starts[node] < starts[node + 1]:
                node = circuit.pattern.columns[starts[node]]  # its parent


@kernel
def _clear(array: Singles, buses: Unsigned) -> None:
    for bus in buses:
        store(array, 2 * bus, single(spread(0.0)))
        store(array, 2 * bus + 1, single(spread(0.0)))


@kernel
def _amend(step: Singles, trial: Sweep, buses: Unsigned, weight: Any, lanes: int) -> None:
    """Add the trial's own step in ``lanes``, mixed with its last as in ``sweeps.move``."""
    for bus in buses:
        for row in (2 * bus, 2 * bus + 1):
            lag = weight * (load(trial.step, row) - load(trial.lag, row))
            store(trial.lag, row, lag)
            mixed = without(load(trial.step, row) - lag, ALL_LANES & ~lanes)
            store(step, row, load(step, row) + mixed)
