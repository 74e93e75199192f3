"""Power system stabilizers. Each returns the signal that is added to its exciter's error."""

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from ..signals import Signal, as_signal, if_greater, limited, maximum
from .blocks import TINY, lag, lead_lag, second_order, washout
from .model import Model, Parameters, Role, Unit

# A rate of change is measured through a filter of this many seconds.
_FILTER = 0.02
_MODES = tuple(range(7))


def _measured(mode: Floats, unit: Unit) -> Signal:
    """The input that PSS/E's code stands for, less its value at rest."""
    signal = {
        0: as_signal(0 * mode),
        1: unit.speed,
        2: _bus_frequency(unit),
        3: unit.power,
        4: unit.mechanical_power - unit.power,
        5: unit.voltage,
        6: washout(unit.voltage, 1.0, _FILTER),
    }[int(mode[0])]
    return signal - signal.start


def _bus_frequency(unit: Unit) -> Signal:
    """The deviation in per unit: how fast a filtered copy of the voltage turns."""
    real, imaginary = lag(unit.bus_real, _FILTER), lag(unit.bus_imaginary, _FILTER)
    ahead = unit.bus_imaginary * real - unit.bus_real * imaginary
    square = maximum(real * real + imaginary * imaginary, TINY)
    return ahead / square / (_FILTER * unit.nominal_speed)


def _washed(signal: Signal, gain: Floats, time: Floats) -> Signal:
    """In these models a gain of zero leaves a plain lag."""
    return washout(signal, gain, time) if gain.all() else lag(signal, time)


def _output(p: Parameters, signal: Signal, voltage: Signal) -> Signal:
    """Within its limits, and cut off while ``voltage`` is beyond a VCL or VCU that is not 0."""
    output = limited(signal, p.LSMIN, p.LSMAX, "output")
    if p.VCU.all():
        output = if_greater(voltage, p.VCU, 0.0, output)
    return if_greater(p.VCL, voltage, 0.0, output) if p.VCL.all() else output


def _ieeest(p: Parameters, unit: Unit) -> Signal:
    signal, none = _measured(p.MODE, unit) * p.KS, np.zeros(len(p.KS))
    # The filter's numerator goes with a denominator of no lower order.
    if p.A2.any() or p.A4.any():
        poles = [(p.A1, p.A2), (p.A3, p.A4)][:: 1 if p.A2.any() else -1]
    else:
        poles = [(p.A1 + p.A3, p.A1 * p.A3), (none, none)]
    signal = second_order(second_order(signal, (p.A5, p.A6), poles[0]), (none, none), poles[1])
    signal = lead_lag(lead_lag(signal, p.T1, p.T2), p.T3, p.T4)
    return _output(p, _washed(signal, p.T5, p.T6), unit.voltage)


def _st2cut(p: Parameters, unit: Unit) -> Signal:
    signal = lag(_measured(p.MODE, unit) * p.K1, p.T1) + lag(_measured(p.MODE2, unit) * p.K2, p.T2)
    signal = _washed(signal, p.T3, p.T4)
    for lead, time in ((p.T5, p.T6), (p.T7, p.T8), (p.T9, p.T10)):
        signal = lead_lag(signal, lead, time)
    return _output(p, signal, unit.voltage - unit.voltage.start)


def _check_filter(p: Parameters) -> str:
    if min(p.A1, p.A2, p.A3, p.A4) < 0:
        return "A1 to A4 must not be negative, or the filter is unstable"
    improper = p.A6 and not (p.A2 or p.A4 or p.A1 * p.A3)
    return "A6 needs a denominator of second order" * bool(improper and (p.A1 or p.A3))


MODELS = [
    Model(
        "IEEEST",
        Role.STABILIZER,
        _ieeest,
        "MODE BUS A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL",
        "T6",
        choices={"MODE": _MODES, "BUS": (0,)},
        check=_check_filter,
    ),
    Model(
        "ST2CUT",
        Role.STABILIZER,
        _st2cut,
        "MODE BUS MODE2 BUS2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL",
        "T4",
        choices={"MODE": _MODES, "BUS": (0,), "MODE2": _MODES, "BUS2": (0,)},
    ),
]
