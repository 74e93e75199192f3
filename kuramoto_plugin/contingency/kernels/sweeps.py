"""The sweeps over all buses that make up a pass of the AC iteration, in lanes.

Voltages and mismatches are computed in double precision. A step need only point the right way, so
it is held in single precision. Each array has two rows for a bus.
"""

from typing import Any

from kuramoto_plugin.contingency.kernels.batch import Batch
from kuramoto_plugin.contingency.kernels.circuit import (
    AT_UPPER,
    LOAD,
    REFERENCE,
    REGULATING,
    Circuit,
    sag,
)
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.kernels.lanes import (
    ALL_LANES,
    Singles,
    absolute,
    double,
    load,
    maximum,
    single,
    spread,
    store,
    where_greater,
    without,
)
from kuramoto_plugin.core.kernels.vectors import Unsigned, kernel

# This stretches a step a hundredfold.
_LEAST_WEIGHT = -99.0


@kernel
def start(circuit: Circuit, batch: Batch, voltages: Floats, mismatch: Singles) -> None:
    """At the base solution, the unchanged buses miss just their extra injections."""
    for bus, voltage in enumerate(circuit.voltages):
        store(voltages, 2 * bus, spread(voltage.real))
        store(voltages, 2 * bus + 1, spread(voltage.imag))
        active = reactive = spread(0.0)
        if batch.varied[bus] and circuit.buses[bus].state < REFERENCE:
            active = without(load(batch.active, bus), batch.dead[bus])
            if circuit.buses[bus].state < REGULATING:
                reactive = without(load(batch.reactive, bus), batch.dead[bus])
        store(mismatch, 2 * bus, single(active))
        store(mismatch, 2 * bus + 1, single(reactive))


@kernel
def evaluate(
    circuit: Circuit,
    batch: Batch,
    changed: Unsigned,
    voltages: Floats,
    mismatch: Singles,
    suspects: Unsigned,
) -> Any:
    """The mismatch of the unchanged buses. Returns the worst, over that allowed.

    ``suspects`` gets the lanes in which a limited bus is past its limit or its set point.
    """
    worst = poison = single(spread(0.0))
    for bus, facts in enumerate(circuit.buses):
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
                suspects[bus] = _suspects(facts.state, circuit.bus_ranges[bus], reactive, below)
            if facts.state >= REGULATING:
                reactive = below
            if facts.state == REFERENCE:
                active = spread(0.0)

        first, second = single(active), single(reactive)
        excluded = batch.dead[bus] | changed[bus]
        if excluded:
            first, second = without(first, excluded), without(second, excluded)
        store(mismatch, 2 * bus, first)
        store(mismatch, 2 * bus + 1, second)
        size = maximum(absolute(first), absolute(second))
        worst = maximum(size * facts.strictness, worst)
        poison += first + second
    return worst + 0.0 * poison  # a maximum passes over NaN, and a sum does not


@kernel
def _suspects(state: int, limits: Floats, reactive: Any, below: Any) -> int:
    if state >= REGULATING:
        return where_greater(reactive, -limits[0]) | where_greater(-limits[1], reactive)
    return where_greater(0.0, below) if state == AT_UPPER else where_greater(below, 0.0)


@kernel
def mixing(step: Singles, last: Singles) -> tuple[Any, int]:
    """Anderson's weight for the pass before, whose step was ``last``, and the lanes it serves.

    A weight of 1 or more would turn a step round, and could settle on an unstable solution.
    """
    along = square = single(spread(0.0))
    for row in range(len(step)):
        difference = load(step, row) - load(last, row)
        along += difference * load(step, row)
        square += difference * difference
    weight = along / square
    return weight, where_greater(1.0, weight) & where_greater(weight, _LEAST_WEIGHT)


@kernel
def move(
    voltages: Floats, step: Singles, lag: Singles, weight: Any, mixed: int, lagging: int, lanes: int
) -> None:
    """Take the step in ``lanes``. The ``mixed`` fall short of it by a lag, which is kept.

    The ``lagging`` had one in the pass before.
    """
    idle = ALL_LANES & ~lanes
    for bus in range(len(step) // 2):
        p, q = 2 * bus, 2 * bus + 1
        turn, growth = load(step, p), load(step, q)
        if mixed:
            turn -= _lag(lag, p, turn, weight, mixed, lagging)
            growth -= _lag(lag, q, growth, weight, mixed, lagging)
        turn, growth = without(turn, idle), without(growth, idle)
        # Rotating by way of t ≈ tan(turn/2) keeps a held magnitude without a sine. The factor
        # less one is small, so single precision costs it nothing that the step has not lost.
        square = turn * turn
        t = turn * (0.5 + square * (1 / 24 + square * (1 / 240)))
        sine = (2.0 + 2.0 * growth) * t / (1.0 + t * t)
        real, imaginary = double(growth - t * sine), double(sine)
        e, f = load(voltages, p), load(voltages, q)
        store(voltages, p, e + e * real - f * imaginary)
        store(voltages, q, f + f * real + e * imaginary)


@kernel
def _lag(lag: Singles, row: int, step: Any, weight: Any, mixed: int, lagging: int) -> Any:
    if lagging:
        step -= without(load(lag, row), ALL_LANES & ~lagging)
    found = without(weight * step, ALL_LANES & ~mixed)
    store(lag, row, found)
    return found
