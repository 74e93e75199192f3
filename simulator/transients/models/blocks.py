"""The blocks of control diagrams, after IEEE Std 421.5. Each starts at rest on its input.

The units of a group agree on which of their parameters are zero, so a block may ask.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from ..signals import Signal, State, Value, if_greater, limited, maximum, minimum, power, sqrt

SHORTEST_LAG = 1e-3
"""A shorter time constant, in seconds, stands for none."""

TINY = 1e-6
"""The least divisor, for a voltage or a flux that a fault takes to zero."""

# An integrator slows to a halt over this time, as a sudden halt would chatter at the limit.
_HALTING = 0.01


def is_instant(time: Floats) -> bool:
    return bool(np.all(time < SHORTEST_LAG))


def lag(
    signal: Signal,
    time: Any,
    low: "Value | None" = None,
    high: "Value | None" = None,
    name: str = "",
) -> Signal:
    """1 / (1 + sT), with limits that do not wind up."""
    if is_instant(time):
        return limited(signal, low, high, name)
    output = State(signal.start, low, high, name)
    output.rate = (signal - output) / time
    return output


def lead_lag(signal: Signal, lead: Floats, time: Floats) -> Signal:
    """(1 + s·lead) / (1 + sT). Without T it is bypassed, as in PSS/E."""
    if is_instant(time):
        return signal
    return signal * (lead / time) + lag(signal * (1 - lead / time), time)


def washout(signal: Signal, gain: Any, time: Any) -> Signal:
    """sK / (1 + sT)."""
    scaled = signal * (gain / np.maximum(time, SHORTEST_LAG))
    return scaled - lag(scaled, np.maximum(time, SHORTEST_LAG))


def second_order(signal: Signal, above: tuple[Any, Any], below: tuple[Any, Any]) -> Signal:
    """(1 + a₁s + a₂s²) / (1 + b₁s + b₂s²), for ``above`` (a₁, a₂) and ``below`` (b₁, b₂)."""
    (a1, a2), (b1, b2) = above, below
    if not b2.any():
        return lead_lag(signal, a1, b1)
    time = np.sqrt(b2)
    level, slope = State(signal.start), State(0 * signal.start)  # the slope is per that time
    curvature = signal - level - slope * (b1 / time)
    level.rate, slope.rate = slope / time, curvature / time
    return level + slope * (a1 / time) + curvature * (a2 / b2)


def integral(
    error: Signal, gain: Floats, state: State, unlimited: Signal, low: Floats, high: Floats
) -> None:
    """Make ``state`` the integral part of a PI regulator, which halts while that is at a limit."""
    room_below = minimum((np.minimum(low, unlimited.start) - unlimited) / _HALTING, 0.0)
    room_above = maximum((np.maximum(high, unlimited.start) - unlimited) / _HALTING, 0.0)
    if gain.any():
        state.rate = minimum(maximum(error * gain, room_below), room_above)


def quadratic_saturation(e1: Any, s1: Floats, e2: Any, s2: Floats) -> Callable[[Signal], Signal]:
    """E·S(E) = B(E − A)² through two points (E, S): the excitation that saturation takes."""
    if not np.all(e1 * s1 * e2 * s2):  # PSS/E takes any zero for no saturation
        return lambda level: level * 0.0
    ratio = np.sqrt(e1 * s1 / (e2 * s2))
    knee = (e1 - ratio * e2) / (1 - ratio)

    def excess(level: Signal) -> Signal:
        above = maximum(level - knee, 0.0)
        return above * above * (e2 * s2 / (e2 - knee) ** 2)

    return excess


def exponential_saturation(e1: Any, s1: Floats, e2: Any, s2: Floats) -> Callable[[Signal], Signal]:
    """The same for S(E) = S₁(E / E₁)ˣ."""
    if not np.all(s1 * s2):
        return lambda level: level * 0.0
    exponent = np.log(s2 / s1) / np.log(e2 / e1)
    return lambda level: level * s1 * power(level / e1, exponent)


def saturation_fault(e1: float, s1: float, e2: float, s2: float) -> str:
    """Why no curve of saturation passes through two points, if none does."""
    if min(e1, s1, e2, s2) >= 0 and (not e1 * s1 * e2 * s2 or (e2 - e1) * (e2 * s2 - e1 * s1) > 0):
        return ""
    return f"saturation must rise with voltage, but is {s1:g} at {e1:g} and {s2:g} at {e2:g}"


def rectified(voltage: Signal, drop: Signal) -> Signal:
    """The output of a rectifier bridge, where ``drop`` is KC times the field current."""
    load = maximum(drop, 0.0)
    light, heavy = voltage - load * 0.577, maximum((voltage - load) * 1.732, 0.0)
    middle = sqrt(maximum(voltage * voltage * 0.75 - load * load, 0.0))
    return if_greater(load, voltage * 0.433, if_greater(load, voltage * 0.75, heavy, middle), light)


def unrectified(output: Floats, drop: Floats) -> Floats:
    """The voltage that ``rectified`` turns into ``output``."""
    load = np.maximum(drop, 0.0)
    light, heavy = output + 0.577 * load, output / 1.732 + load
    middle = np.sqrt((output**2 + load**2) / 0.75)
    return np.where(load <= 0.433 * light, light, np.where(load > 0.75 * heavy, heavy, middle))
