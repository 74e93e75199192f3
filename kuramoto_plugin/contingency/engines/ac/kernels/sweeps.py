"""The sweeps over the buses that make up a pass of the AC iteration, in lanes.

Voltages and mismatches are computed in double precision. A step need only point the right way, so
it is held in single precision. Each array has two rows for a bus. Successive steps are mixed by
Anderson's method, with the weight that makes the mixture of their mismatches least.
"""

from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.changed_buses import Changes
from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    LOAD,
    REFERENCE,
    REGULATING,
    TYPICAL_REACTANCE,
    Circuit,
    sag,
)
from kuramoto_plugin.contingency.engines.kernels.batch import Batch
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    Singles,
    absolute,
    choose,
    double,
    if_greater,
    lane_array,
    load,
    maximum,
    root,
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
# This covers the rounding of a breach, which is then checked exactly.
_MARGIN = 1.01


class Sweep(NamedTuple):
    voltages: Floats
    """Real and imaginary parts."""
    mismatch: Singles
    step: Singles
    """It starts each pass as a copy of the mismatch."""
    lag: Singles
    """By how much the last move fell short of its step."""
    breaches: Singles
    """A row for each limited bus: up to what error in a lane it may have to switch."""
    rough: Unsigned
    """For each bus, the lanes in which its mismatch is well above that allowed."""

    @classmethod
    def allocate(cls, size: int) -> "Sweep":
        mismatch, step, lag = (lane_array(2 * size, dtype=np.float32) for _ in range(3))
        breaches, rough = lane_array(size, dtype=np.float32), np.zeros(size, dtype=np.uint32)
        return cls(lane_array(2 * size), mismatch, step, lag, breaches, rough)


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
    own_weight = 1.0 - weight
    for back in range(size):
        bus = np.uint32(size - 1 - back)
        u, v = _substitute(pattern, values, step, step, bus)
        u, v = without(u, ~lanes), without(v, ~lanes)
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
    changes: Changes,
    sweep: Sweep,
    buses: Unsigned,
    ignored: Unsigned,
) -> tuple[Any, Any]:
    """Find the mismatch of ``buses``, but for each one's ``ignored`` lanes.

    That of changed buses and of groups must be in ``sweep.step`` already. Returns the worst, over
    that allowed, and the weight for mixing this pass with the next.
    """
    voltages, mismatch, step, changed = sweep.voltages, sweep.mismatch, sweep.step, changes.lanes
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
        reactive = facts.injection.imag - f * real + e * imaginary
        if batch.varied[bus]:
            active += load(batch.active, bus)
            reactive += load(batch.reactive, bus)
        if facts.has_load:
            drawn, magnitude = circuit.devices.controls[bus], root(e * e + f * f)
            a, b, c = drawn.constant, drawn.current, drawn.admittance
            active -= a.real + magnitude * (b.real + magnitude * c.real)
            reactive -= a.imag + magnitude * (b.imag + magnitude * c.imag)
        if facts.state != LOAD and not facts.is_grouped:
            if len(circuit.limited):
                lower, upper = np.intp(changes.at_lower[bus]), np.intp(changes.at_upper[bus])
                reactive, breach = _within_limits(facts, lower, upper, reactive, e * e + f * f)
                store(sweep.breaches, bus, single(breach))
            else:
                reactive = sag(facts, e * e + f * f)
            if facts.state == REFERENCE:
                active = spread(0.0)

        first, second = single(active), single(reactive)
        patched = ALL_LANES if facts.is_grouped else np.intp(changed[bus])
        if ignored[bus] | patched:
            first = without(choose(patched, load(step, 2 * bus), first), ignored[bus])
            second = without(choose(patched, load(step, 2 * bus + 1), second), ignored[bus])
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
def _within_limits(
    facts: Any, lower: int, upper: int, reactive: Any, square: Any
) -> tuple[Any, Any]:
    """A limited bus's mismatch, and a little more than its breach as ``assess`` weighs it."""
    below, scale = sag(facts, square), square if facts.has_shunt else spread(1.0)
    to_low, to_high = reactive + facts.low * scale, reactive + facts.high * scale
    strictness = _MARGIN * facts.strictness
    beyond = maximum(to_low, 0.0 - to_high) * strictness
    rise = choose(lower, below, 0.0 - below) * (strictness * facts.set_point / facts.stiffness)
    rise = if_greater(rise, 1.0, rise * ((facts.low < facts.high) / TYPICAL_REACTANCE), 0.0)
    mismatch = choose(lower, to_low, choose(upper, to_high, below))
    return mismatch, choose(lower | upper, rise, beyond)


@inlined
def _safe(weight: Any) -> Any:
    """A weight of 1 or more would turn a step round, and could settle on an unstable solution."""
    return if_greater(weight, _LEAST_WEIGHT, if_greater(1.0, weight, weight, 0.0), 0.0)
