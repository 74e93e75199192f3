"""Signals: arithmetic that remembers how it was done, so that a model is written only once.

A model is a plain function of signals, and runs once for a group of like units. Each operation
computes its value at rest there and then, which initializes the model, and records itself, which
gives the equations that ``programs`` hands to NumPy, JAX or LLVM.
"""

import operator
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices, Mask

Value: TypeAlias = "Signal | Floats | float"
"""An array holds a constant for each unit of the group."""

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ROUNDING = 1e-9


class Signal:
    """A quantity that each unit of a group has, and the operation that gives it."""

    __array_ufunc__ = None  # so that an array leaves its product with a signal to the signal

    def __init__(self, operation: str, inputs: tuple["Signal", ...], start: Any) -> None:
        self.operation, self.inputs = operation, inputs
        self.start: Any = start
        """The value at rest, before anything happens."""

    def __add__(self, other: Value) -> "Signal":
        return _apply("+", self, other)

    def __sub__(self, other: Value) -> "Signal":
        return _apply("-", self, other)

    def __rsub__(self, other: Value) -> "Signal":
        return _apply("-", other, self)

    def __mul__(self, other: Value) -> "Signal":
        return _apply("*", self, other)

    def __truediv__(self, other: Value) -> "Signal":
        return _apply("/", self, other)

    def __rtruediv__(self, other: Value) -> "Signal":
        return _apply("/", other, self)

    def __neg__(self) -> "Signal":
        return _apply("*", self, -1.0)

    __radd__, __rmul__ = __add__, __mul__


class Stored(Signal):
    """A signal that is read from these rows of the ``"state"`` or the ``"wire"`` array."""

    def __init__(self, array: str, start: Any, rows: Indices | None = None) -> None:
        super().__init__(array, (), start)
        self.rows = rows


class State(Signal):
    """The integral of its ``rate``, which is set later, so that it may depend on the state.

    Limits do not wind up: the state is read through them, and put back within them after each step.
    ``tolerance`` is the error that one step may make in it.
    """

    def __init__(
        self,
        start: Any,
        low: "Value | None" = None,
        high: "Value | None" = None,
        name: str = "",
        tolerance: float = 2e-3,
    ) -> None:
        self.stored = Stored("state", start)
        self.is_limited = low is not None or high is not None
        super().__init__("same", (limited(self.stored, low, high, name),), start)
        self.rate: Value = 0.0
        self.tolerance = tolerance


class Loop(Signal):
    """A signal that is fed back before it is computed. A state must lie in the loop."""

    def __init__(self, start: Any) -> None:
        super().__init__("same", (), start)

    def close(self, signal: Signal) -> Signal:
        self.inputs = (signal,)
        return signal


class Widened(Signal):
    """The output of a limit, called ``name``, that had to be widened for the units ``outside``."""

    def __init__(self, signal: Signal, name: str, outside: Mask) -> None:
        super().__init__("same", (signal,), signal.start)
        self.name, self.outside = name, outside


def limited(value: Value, low: "Value | None", high: "Value | None", name: str) -> Signal:
    """``value`` within limits. One that it starts beyond is moved to there, so that it can rest."""
    signal, beyond = as_signal(value), 0.0
    start = signal.start
    if low is not None:
        below = np.maximum(as_signal(low).start - start, 0.0)
        signal, beyond = maximum(signal, as_signal(low) - below), beyond + below
    if high is not None:
        above = np.maximum(start - as_signal(high).start, 0.0)
        signal, beyond = minimum(signal, as_signal(high) + above), beyond + above
    outside = np.asarray(beyond) > _ROUNDING
    return Widened(signal, name, outside) if outside.any() else signal


def as_signal(value: Value) -> Signal:
    if isinstance(value, Signal):
        return value
    return Signal("constant", (), np.asarray(value, dtype=np.float64))


def minimum(a: Value, b: Value) -> Signal:
    return _apply("minimum", a, b)


def maximum(a: Value, b: Value) -> Signal:
    return _apply("maximum", a, b)


def if_greater(a: Value, b: Value, yes: Value, no: Value) -> Signal:
    return _apply("if_greater", a, b, yes, no)


def sqrt(value: Value) -> Signal:
    return _apply("sqrt", value)


def power(base: Value, exponent: Value) -> Signal:
    return _apply("power", base, exponent)


def sin(angle: Value) -> Signal:
    return _apply("sin", angle)


def cos(angle: Value) -> Signal:
    return _apply("cos", angle)


def compute(library: Any, operation: str, inputs: list[Any]) -> Any:
    """One operation, on the values of a ``library`` that has NumPy's names."""
    if operation in _OPERATORS:
        return _OPERATORS[operation](*inputs)
    if operation == "if_greater":
        return library.where(inputs[0] > inputs[1], *inputs[2:])
    return inputs[0] if operation == "same" else getattr(library, operation)(*inputs)


def upstream(signals: Iterable[Signal]) -> Iterator[Signal]:
    """These signals and all that they depend on, through the rates of states too."""
    waiting, seen = list(signals)[::-1], set[Signal]()
    while waiting:
        if (signal := waiting.pop()) not in seen:
            seen.add(signal)
            yield signal
            waiting += signal.inputs
            if isinstance(signal, State):
                waiting.append(as_signal(signal.rate))


def _apply(operation: str, *values: Value) -> Signal:
    """What is constant is computed at once, and what a zero gain feeds is never computed."""
    inputs = tuple(map(as_signal, values))
    start = compute(np, operation, [signal.start for signal in inputs])
    if all(signal.operation == "constant" for signal in inputs):
        return as_signal(start)
    first, last = inputs[0], inputs[-1]
    if operation == "/" and last.operation == "constant":
        return first * (1 / last.start)
    if operation in "*/" and (_is(first, 0.0) or _is(last, 0.0)):
        return as_signal(start)
    neutral = {"+": 0.0, "-": 0.0, "*": 1.0}.get(operation)
    if neutral is not None and _is(last, neutral):
        return first
    if neutral is not None and operation != "-" and _is(first, neutral):
        return last
    return Signal(operation, inputs, start)


def _is(signal: Signal, number: float) -> bool:
    return signal.operation == "constant" and bool((signal.start == number).all())
