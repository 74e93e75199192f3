"""The compiled parts of a batch: each program, the network, and the loop that steps through time.

The method is the classical Runge–Kutta one of order 4. The rate at the end of a step, which the
next one needs anyway, gives an embedded estimate of order 3 (Hairer, Nørsett and Wanner, Solving
Ordinary Differential Equations I, II.4). Each lane has its own clock and its own step.
"""

import ctypes
import math
from collections.abc import Callable
from enum import IntEnum, auto
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..measures import SAMPLE_INTERVAL, TURN, Ending, crest
from ..programs import Code, run
from . import vector_code
from .vector_code import (
    INDEX,
    INTEGER,
    REAL,
    VECTOR,
    Function,
    Value,
    maximum,
    minimum,
    rint,
    sqrt,
    where,
)

# A run that needs shorter steps, in seconds, has failed.
_SHORTEST_STEP = 2e-5
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 2.0
_INSTANT = 1e-9


class Row(IntEnum):
    """The rows of ``lanes``, which hold what each lane has one of."""

    TIME = 0
    END = auto()
    STEP = auto()
    """The next one to try."""
    TAKEN = auto()
    """The last one, or 0 if it was refused."""
    LONGEST_STEP = auto()
    MAX_SPREAD = auto()
    ENDING = auto()
    SPREAD = auto()
    SPREAD_RATE = auto()
    PEAK_SPREAD = auto()
    LOWEST_SPEED = auto()


# What a kernel is handed: the type of each array's entries, or None for a count.
_FIELDS: dict[str, Any] = {
    **dict.fromkeys(("state", "probe", "rate", "first_rate", "total", "wire", "lanes"), VECTOR),
    **dict.fromkeys(("islands", "samples", "gather", "scatter"), VECTOR),
    **dict.fromkeys(("weights", "start", "inertias", "coefficients"), REAL),
    **dict.fromkeys(("targets", "ends", "terms", "current_wires", "voltage_wires"), INDEX),
    "programs": INTEGER,
    **dict.fromkeys(("state_count", "machine_count", "terminal_count", "island_count")),
    **dict.fromkeys(("source_count", "program_count", "sum_count", "rank", "sample_count")),
    "evaluate": None,
}
_ARGUMENT = INTEGER.as_pointer()


def call(address: int, fields: dict[str, Any]) -> None:
    """Run a kernel, without the interpreter's lock. Arrays are contiguous, and are not checked."""
    values = (fields[name] for name in _FIELDS)
    table = np.array([v.ctypes.data if isinstance(v, np.ndarray) else v for v in values], np.int64)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)(table.ctypes.data)


@cache
def program_kernel(code: Code) -> int:
    """Takes the count of units, their rows and constants, and the states, rates and wires."""
    f = Function(INTEGER, INTEGER, INTEGER, *[VECTOR.as_pointer()] * 3)
    count, all_rows, all_constants, *memory = f.arguments
    arrays = dict(zip(("state", "rate", "wire"), memory, strict=True))
    constant_count = sum(step.operation == "constant" for step in code)
    row_count = sum(step.column >= 0 for step in code) - constant_count
    with f.each(count) as unit:
        rows = all_rows.pointer_to(INDEX).shifted(unit * row_count)
        constants = all_constants.pointer_to(REAL).shifted(unit * constant_count)

        def read(array: str, column: int) -> Value:
            return (
                f.vector(constants[column]) if array == "constant" else arrays[array][rows[column]]
            )

        def write(array: str, column: int, value: Value) -> None:
            arrays[array][rows[column]] = value

        run(code, vector_code, read, write)
    return f.compile()


@cache
def evaluate_kernel() -> int:
    """Sets ``rate`` from ``probe``, and puts ``probe`` within its limits."""
    f, a = _kernel()

    def run_programs(start: Any, stop: Value) -> None:
        with f.each(stop, start) as index:
            entry = a.programs.shifted(index * 4)
            entry[0].call(entry[1], entry[2], entry[3], a.probe, a.rate, a.wire)

    run_programs(0, a.source_count)
    _solve_intact(f, a)
    _correct(f, a)
    run_programs(a.source_count, a.program_count)
    return f.compile()


@cache
def advance_kernel() -> int:
    """Takes each lane to its end, or until it is lost, and samples the speeds on the way."""
    f, a = _kernel()

    def evaluate() -> None:
        a.evaluate.call(f.arguments[0])

    with f.each(a.state_count) as i:
        a.probe[i] = a.state[i]
    evaluate()
    with f.each(a.state_count) as i:
        a.first_rate[i] = a.rate[i]
    a.lanes[Row.TAKEN], begin = 0.0, a.lanes[Row.TIME]
    with f.each(a.sample_count + 1) as sample:
        next_sample = f.vector(sample + 1) * SAMPLE_INTERVAL + begin
        is_sampling = f.vector(sample) < a.sample_count
        until = minimum(where(is_sampling, next_sample, math.inf), a.lanes[Row.END])
        with f.loop() as go_on_if:
            _watch(f, a)
            left = until - a.lanes[Row.TIME]
            active = (left > _INSTANT) & a.lanes[Row.ENDING].equals(float(Ending.STABLE))
            go_on_if(active.any())
            wanted = minimum(a.lanes[Row.STEP], a.lanes[Row.LONGEST_STEP])
            equal_steps = maximum(rint(left / wanted + 0.499), 1.0)
            step = where(active, left / equal_steps, 0.0)
            _conclude(f, a, step, _attempt(f, a, step, evaluate), active)
        with f.each(a.machine_count) as i:
            a.samples[sample * a.machine_count + i] = a.state[a.machine_count + i]
    return f.compile()


def _kernel() -> tuple[Function, SimpleNamespace]:
    f = Function(_ARGUMENT)
    entries = ((name, f.arguments[0][i], kind) for i, (name, kind) in enumerate(_FIELDS.items()))
    fields = {name: entry.pointer_to(kind) if kind else entry for name, entry, kind in entries}
    return f, SimpleNamespace(**fields)


class _Sum:
    """A sum of products of phasors, in four parts that do not wait for each other."""

    def __init__(self, f: Function) -> None:
        self._parts = [f.variable(0.0) for _ in range(4)]

    def add(self, a: Value, b: Value) -> None:
        """Each points to a real part, which the imaginary one follows."""
        for part, (i, j) in zip(self._parts, ((0, 0), (1, 1), (0, 1), (1, 0)), strict=True):
            part[0] = part[0] + a[i] * b[j]

    def total(self) -> tuple[Value, Value]:
        parts = [part[0] for part in self._parts]
        return parts[0] - parts[1], parts[2] + parts[3]


def _solve_intact(f: Function, a: SimpleNamespace) -> None:
    """The triangular solves, as a list of sums that all lanes share."""
    with f.each(a.sum_count) as row:
        found = _Sum(f)
        with f.each(a.ends[row + 1], a.ends[row]) as term:
            found.add(a.coefficients.shifted(term * 2), a.wire.shifted(a.terms[term]))
        target = a.wire.shifted(a.targets[row])
        target[0], target[1] = found.total()


def _correct(f: Function, a: SimpleNamespace) -> None:
    """Each lane's own change to the network, as so many corrections of rank 1."""
    with f.each(a.rank) as k:
        found, gather = _Sum(f), a.gather.shifted(k * a.machine_count * 2)
        with f.each(a.machine_count) as i:
            found.add(gather.shifted(i * 2), a.wire.shifted(a.current_wires[i]))
        (real, imaginary), scatter = found.total(), a.scatter.shifted(k * a.terminal_count * 2)
        with f.each(a.terminal_count) as i:
            voltage, along = a.wire.shifted(a.voltage_wires[i]), scatter.shifted(i * 2)
            x, y = along[0], along[1]
            voltage[0] = voltage[0] - x * real + y * imaginary
            voltage[1] = voltage[1] - x * imaginary - y * real


def _attempt(f: Function, a: SimpleNamespace, step: Value, evaluate: Callable[[], None]) -> Value:
    """Leave a step's end in ``probe``, and return the square of its error over the tolerance."""
    half, sixth = step * 0.5, step * (1 / 6)
    with f.each(a.state_count) as i:
        a.probe[i] = a.state[i] + half * a.first_rate[i]
    for sum_so_far, reach in ((a.first_rate, half), (a.total, step)):
        evaluate()
        with f.each(a.state_count) as i:
            rate = a.rate[i]
            a.total[i], a.probe[i] = sum_so_far[i] + rate * 2.0, a.state[i] + reach * rate
    evaluate()
    with f.each(a.state_count) as i:
        rate = a.rate[i]
        a.probe[i], a.total[i] = a.state[i] + sixth * (a.total[i] + rate), rate
    evaluate()
    squares = f.variable(0.0)
    with f.each(a.state_count) as i:
        error = (a.total[i] - a.rate[i]) * a.weights[i]
        squares[0] = squares[0] + error * error
    return squares[0] * sixth * sixth


def _conclude(f: Function, a: SimpleNamespace, step: Value, error: Value, active: Value) -> None:
    """Keep the step in the lanes where it was good, and choose the next."""
    lanes, good = a.lanes, active & (error < 1.0)
    with f.each(a.state_count) as i:
        a.state[i] = where(good, a.probe[i], a.state[i])
        a.first_rate[i] = where(good, a.rate[i], a.first_rate[i])
    lanes[Row.TAKEN] = where(good, step, 0.0)
    lanes[Row.TIME] = lanes[Row.TIME] + lanes[Row.TAKEN]
    factor = f.vector(_SAFETY) / sqrt(sqrt(sqrt(error)))
    factor = where(factor > _LEAST_FACTOR, minimum(factor, _MOST_FACTOR), _LEAST_FACTOR)
    wanted = where(good & (factor > 1.0), maximum(step * factor, lanes[Row.STEP]), step * factor)
    lanes[Row.STEP] = where(active, wanted, lanes[Row.STEP])
    stalled = active & (minimum(lanes[Row.STEP], lanes[Row.LONGEST_STEP]) < _SHORTEST_STEP)
    lanes[Row.ENDING] = where(stalled, float(Ending.FAILED), lanes[Row.ENDING])


class _Extent:
    """The least and the greatest of some values, each with a companion."""

    def __init__(self, f: Function) -> None:
        self._ends = f.variable(math.inf), f.variable(-math.inf)
        self._companions = f.variable(0.0), f.variable(0.0)

    def add(self, counts: Value, value: Value, companion: Any = 0.0) -> None:
        beyond = value < self._ends[0][0], value > self._ends[1][0]
        for end, kept, is_beyond in zip(self._ends, self._companions, beyond, strict=True):
            end[0] = where(counts & is_beyond, value, end[0])
            kept[0] = where(counts & is_beyond, companion, kept[0])

    def widths(self) -> tuple[Value, Value]:
        (low, high), (first, second) = self._ends, self._companions
        return high[0] - low[0], second[0] - first[0]


def _watch(f: Function, a: SimpleNamespace) -> None:
    """Note the spread and the frequency of each island, and end the lanes that have slipped."""
    lanes = a.lanes
    spread, spread_rate, motion = (f.variable(0.0) for _ in range(3))
    with f.each(a.island_count) as island:
        angles, motions = _Extent(f), _Extent(f)
        inertia, momentum = f.variable(0.0), f.variable(0.0)
        with f.each(a.machine_count) as i:
            inside, angle, speed = (
                a.islands[i].equals(island),
                a.state[i],
                a.state[a.machine_count + i],
            )
            angles.add(inside, angle, a.first_rate[i])
            motions.add(inside, angle - a.start[i])
            weight = where(inside, a.inertias[i], 0.0)
            inertia[0], momentum[0] = inertia[0] + weight, momentum[0] + weight * speed
        width, rate = angles.widths()
        spread_rate[0] = where(width > spread[0], rate, spread_rate[0])
        spread[0], motion[0] = maximum(spread[0], width), maximum(motion[0], motions.widths()[0])
        lanes[Row.LOWEST_SPEED] = minimum(lanes[Row.LOWEST_SPEED], momentum[0] / inertia[0])

    before = lanes[Row.SPREAD], lanes[Row.SPREAD_RATE]
    peak = crest(vector_code, *before, spread[0], spread_rate[0], lanes[Row.TAKEN])
    lanes[Row.PEAK_SPREAD] = maximum(lanes[Row.PEAK_SPREAD], peak)
    lanes[Row.SPREAD], lanes[Row.SPREAD_RATE] = spread[0], spread_rate[0]
    ending = where(peak > lanes[Row.MAX_SPREAD], float(Ending.SPREAD), float(Ending.STABLE))
    ending = where(motion[0] > TURN, float(Ending.SLIPPED), ending)
    running = lanes[Row.ENDING].equals(float(Ending.STABLE))
    lanes[Row.ENDING] = where(running, ending, lanes[Row.ENDING])
