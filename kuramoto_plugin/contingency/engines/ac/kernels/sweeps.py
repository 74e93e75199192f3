"""The sweeps over the buses that make up a pass of the AC iteration, in lanes.

Voltages and mismatches are computed in double precision. A step need only point the right way, so
it is held in single precision. Each array has two rows for a bus. Successive steps are mixed by
Anderson's method, with the weight that makes the mixture of their mismatches least.
"""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_UPPER,
    LOAD,
    REFERENCE,
    REGULATING,
    Circuit,
    sag,
)
from kuramoto_plugin.contingency.engines.kernels.batch import Batch
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    Singles,
    absolute,
    double,
    if_greater,
    lane_array,
    load,
    maximum,
    single,
    spread,
    store,
    where_greater,
    without,
)
from kuramoto_plugin.core.kernels.sparse_lu import Pattern, triangles
from kuramoto_plugin.core.kernels.vectors import Unsigned, inlined, kernel

# This stretches a step a hundredfold.
_LEAST_WEIGHT = -99.0
_ROUGH = 2.5


class Sweep(NamedTuple):
    voltages: Floats
    """Real and imaginary parts."""
    mismatch: Singles
    step: Singles
    """It starts each pass as a copy of the mismatch."""
    lag: Singles
    """By how much the last move fell short of its step."""
    suspects: Unsigned
    """For each limited bus, the lanes in which it is past its limit or its set point."""
    rough: Unsigned
    """For each bus, the lanes in which its mismatch is well above that allowed."""

    @classmethod
    def allocate(cls, size: int) -> "Sweep":
        singles = (lane_array(2 * size, dtype=np.float32) for _ in range(3))
        return cls(lane_array(2 * size), *singles, *np.zeros((2, size), dtype=np.uint32))


@kernel
def start(circuit: Circuit, batch: Batch, sweep: Sweep) -> None:
    """At the base solution, the unchanged buses miss just their extra injections."""
    for bus, voltage in enumerate(circuit.voltages):
        store(sweep.voltages, 2 * bus, spread(voltage.real))
        store(sweep.voltages, 2 * bus + 1, spread(voltage.imag))
        active = reactive = spread(0.0)
        if batch.varied[bus] and circuit.buses[bus].state < REFERENCE:
            active = without(load(batch.active, bus), batch.dead[bus])
            if circuit.buses[bus].state < REGULATING:
                reactive = without(load(batch.reactive, bus), batch.dead[bus])
        _record(sweep.mismatch, sweep.step, 2 * bus, single(active))
        _record(sweep.mismatch, sweep.step, 2 * bus + 1, single(reactive))


@kernel
def forward(
    pattern: Pattern, values: Singles, step: Singles, buses: Unsigned, is_sparse: bool
) -> None:
    """step ← L⁻¹step, which must be zero but at ``buses``. If it ``is_sparse``, skip zeros."""
    starts, columns = pattern.starts, pattern.columns
    _, lower = triangles(pattern, values)
    for bus in buses:
        first, second = load(step, 2 * bus), load(step, 2 * bus + 1)
        if is_sparse and not where_greater(absolute(first) + absolute(second), 0.0):
            continue
        for p in range(starts[bus], starts[bus + 1]):
            row, a, b, c, d = 2 * columns[p], lower[p, 0], lower[p, 1], lower[p, 2], lower[p, 3]
            store(step, row, load(step, row) - a * first - b * second)
            store(step, row + 1, load(step, row + 1) - c * first - d * second)


@kernel
def move(
    pattern: Pattern, values: Singles, sweep: Sweep, weight: Any, lanes: int, mixes: bool
) -> None:
    """step ← U⁻¹step, and take it in ``lanes``, mixed with the last if the pass ``mixes``."""
    step, lag, size = sweep.step, sweep.lag, len(pattern.starts) - 1
    own_weight = without(1.0 - weight, ALL_LANES & ~lanes)
    for back in range(size):
        bus = np.uint32(size - 1 - back)
        u, v = _substitute(pattern, values, step, step, bus)
        turn, growth = own_weight * u, own_weight * v
        if mixes:
            turn += weight * load(lag, 2 * bus)
            growth += weight * load(lag, 2 * bus + 1)
        store(lag, 2 * bus, u - turn)
        store(lag, 2 * bus + 1, v - growth)
        _rotate(sweep.voltages, sweep.voltages, bus, turn, growth)


@kernel
def try_step(
    pattern: Pattern, values: Singles, sweep: Sweep, trial: Sweep, buses: Unsigned
) -> None:
    """Give ``trial`` the voltages that ``move`` would, at ``buses``, which hold their ancestors."""
    for bus in buses[::-1]:
        turn, growth = _substitute(pattern, values, sweep.step, trial.step, bus)
        _rotate(sweep.voltages, trial.voltages, bus, turn, growth)


@inlined
def _substitute(
    pattern: Pattern, values: Singles, given: Singles, x: Singles, bus: int
) -> tuple[Any, Any]:
    """Solve one bus's rows of Ux = given."""
    upper, _ = triangles(pattern, values)
    first, second = load(given, 2 * bus), load(given, 2 * bus + 1)
    for p in range(pattern.starts[bus], pattern.starts[bus + 1]):
        u, v = load(x, 2 * pattern.columns[p]), load(x, 2 * pattern.columns[p] + 1)
        first = first - upper[p, 0] * u - upper[p, 1] * v
        second = second - upper[p, 2] * u - upper[p, 3] * v
    u = values[bus, 0] * first + values[bus, 1] * second
    v = values[bus, 2] * first + values[bus, 3] * second
    store(x, 2 * bus, u)
    store(x, 2 * bus + 1, v)
    return u, v


@inlined
def _rotate(voltages: Floats, moved: Floats, bus: int, turn: Any, growth: Any) -> None:
    """Multiply by (1 + growth)·exp(i·turn). Going by t ≈ tan(turn/2) keeps a held magnitude.

    The factor less one is small, so single precision costs it nothing that the step has not lost.
    """
    square = turn * turn
    t = turn * (0.5 + square * (1 / 24 + square * (1 / 240)))
    sine = (2.0 + 2.0 * growth) * t / (1.0 + t * t)
    real, imaginary = double(growth - t * sine), double(sine)
    e, f = load(voltages, 2 * bus), load(voltages, 2 * bus + 1)
    store(moved, 2 * bus, e + e * real - f * imaginary)
    store(moved, 2 * bus + 1, f + f * real + e * imaginary)


@kernel
def evaluate(
    circuit: Circuit,
    batch: Batch,
    changed: Unsigned,
    sweep: Sweep,
    buses: Unsigned,
    ignored: Unsigned,
) -> tuple[Any, Any]:
    """Find the mismatch of ``buses``, but for each one's ``ignored`` lanes.

    That in its ``changed`` lanes must be in ``sweep.step`` already. Returns the worst, over that
    allowed, and the weight for mixing this pass with the next.
    """
    voltages, mismatch, step = sweep.voltages, sweep.mismatch, sweep.step
    worst = along = square = single(spread(0.0))
    for bus in buses:
        facts = circuit.buses[bus]
        real = imaginary = spread(0.0)
        for entry in range(circuit.starts[bus], circuit.starts[bus + 1]):
            y, other = circuit.admittance[entry], 2 * circuit.columns[entry]
            e, f = load(voltages, other), load(voltages, other + 1)
            real = real + y.real * e - y.imag * f
            imaginary = imaginary + y.real * f + y.imag * e
        e, f = load(voltages, 2 * bus), load(voltages, 2 * bus + 1)
        active = facts.injection.real - e * real - f * imaginary
        reactive = (facts.injection.imag + facts.held) - f * real + e * imaginary
        if batch.varied[bus]:
            active += load(batch.active, bus)
            reactive += load(batch.reactive, bus)
        if facts.state != LOAD:
            below = sag(facts, e * e + f * f)
            if len(circuit.limited):
                low, high = circuit.bus_ranges[bus, 0], circuit.bus_ranges[bus, 1]
                sweep.suspects[bus] = _suspects(facts.state, low, high, reactive, below)
            if facts.state >= REGULATING:
                reactive = below
            if facts.state == REFERENCE:
                active = spread(0.0)

        first, second = single(active), single(reactive)
        excluded = ignored[bus] | changed[bus]
        if excluded:
            others = ALL_LANES & ~np.int64(changed[bus])
            first = without(first, excluded) + without(load(step, 2 * bus), others)
            second = without(second, excluded) + without(load(step, 2 * bus + 1), others)
        error = maximum(absolute(first), absolute(second)) * facts.strictness
        worst, sweep.rough[bus] = maximum(error, worst), where_greater(error, _ROUGH)
        u, v = first - load(mismatch, 2 * bus), second - load(mismatch, 2 * bus + 1)
        along, square = along + u * first + v * second, square + u * u + v * v
        _record(mismatch, step, 2 * bus, first)
        _record(mismatch, step, 2 * bus + 1, second)
    # A maximum passes over NaN, and a sum does not.
    return worst + 0.0 * square, _safe(along / square)


@inlined
def _record(mismatch: Singles, step: Singles, row: int, value: Any) -> None:
    store(mismatch, row, value)
    store(step, row, value)


@inlined
def _suspects(state: int, low: float, high: float, reactive: Any, below: Any) -> int:
    if state >= REGULATING:
        return where_greater(reactive, -low) | where_greater(-high, reactive)
    return where_greater(0.0, below) if state == AT_UPPER else where_greater(below, 0.0)


@inlined
def _safe(weight: Any) -> Any:
    """A weight of 1 or more would turn a step round, and could settle on an unstable solution."""
    return if_greater(weight, _LEAST_WEIGHT, if_greater(1.0, weight, weight, 0.0), 0.0)
