"""Synchronous machines, as PSS/E has them: no stator transients, and X″q = X″d.

A machine is a voltage behind its source impedance. Its equations return the field current.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats

from ..signals import Signal, State, Value, as_signal, maximum, sqrt
from .blocks import TINY, exponential_saturation, quadratic_saturation, saturation_fault
from .model import Model, Parameters, Role

_Saturation: TypeAlias = Callable[[Any, Floats, Any, Floats], Callable[[Signal], Signal]]

_FLUX_TOLERANCE = 2e-4


@dataclass(frozen=True)
class Stator:
    """What a machine's equations see of the grid. Phasors are those at rest."""

    internal: Complexes
    """The voltage behind the source impedance."""
    current: Complexes
    connect: Callable[[Floats, Value, Value], tuple[Signal, Signal]]
    """Given the rotor's angle at rest and the internal voltage (d, q), the current (d, q)."""
    field_voltage: Callable[[Signal], Signal]
    """Given the field current, the exciter's output, which starts equal to it."""


def on_axes(phasor: Complexes, angle: Floats) -> tuple[Floats, Floats]:
    """The d and q parts of a phasor, for a q axis at ``angle``."""
    turned = phasor * 1j * np.exp(-1j * angle)
    return turned.real, turned.imag


def accelerating_torque(p: Parameters, power: Signal, torque: Signal, speed: Signal) -> Signal:
    """The turbine's ``power`` is divided by the speed, except in a classical machine."""
    driving = power - speed * p.D
    return (driving / (speed + 1.0) if hasattr(p, "XD") else driving) - torque


def _classical(p: Parameters, stator: Stator) -> Signal:
    stator.connect(np.angle(stator.internal), 0.0, np.abs(stator.internal))
    return as_signal(0.0)


class _Axis:
    """Two windings on one axis of the rotor: a transient flux, and a damper's."""

    def __init__(self, reactances: tuple[Floats, ...], flux: Floats, current: Floats) -> None:
        self._x, self._x1, self._x2, self._leakage = _, x1, x2, leakage = reactances
        self.transient = State(flux + (x1 - x2) * current, tolerance=_FLUX_TOLERANCE)
        self._damper = State(flux - (x2 - leakage) * current, tolerance=_FLUX_TOLERANCE)
        share = (x2 - leakage) / (x1 - leakage)
        self.flux = self.transient * share + self._damper * (1 - share)
        """The subtransient flux."""

    def load(self, current: Signal, damper_time: Floats) -> Signal:
        """Drive the damper, and return the excitation that the transient winding takes."""
        x, x1, x2, leakage = self._x, self._x1, self._x2, self._leakage
        imbalance = self.transient - self._damper - current * (x1 - leakage)
        self._damper.rate = imbalance / damper_time
        reaction = current + imbalance * ((x1 - x2) / (x1 - leakage) ** 2)
        return self.transient + reaction * (x - x1)


def _saturated_share(curve: Callable[[Signal], Signal], d: Signal, q: Signal) -> Signal:
    flux = maximum(sqrt(d * d + q * q), TINY)
    return curve(flux) / flux


def _rotor_angle(p: Parameters, stator: Stator, curve: Callable[[Signal], Signal]) -> Floats:
    """At rest, where ``curve`` saturates the q axis."""
    flux = np.abs(stator.internal)
    saturated = 1 + curve(as_signal(flux)).start / flux * _q_share(p)
    return np.angle(stator.internal * saturated + 1j * (p.XQ - p.XD2) * stator.current)


def _q_share(p: Parameters) -> Floats:
    return (p.XQ - p.XL) / (p.XD - p.XL)


def _round_rotor(saturation: _Saturation, p: Parameters, stator: Stator) -> Signal:
    curve = saturation(1.0, p.S10, 1.2, p.S12)
    angle = _rotor_angle(p, stator, curve)
    (e_d, e_q), (i_d, i_q) = on_axes(stator.internal, angle), on_axes(stator.current, angle)
    d = _Axis((p.XD, p.XD1, p.XD2, p.XL), e_q, i_d)
    q = _Axis((p.XQ, p.XQ1, p.XD2, p.XL), e_d, -i_q)
    current_d, current_q = stator.connect(angle, q.flux, d.flux)
    saturated = _saturated_share(curve, d.flux, q.flux)
    field_current = d.load(current_d, p.TD02) + saturated * d.flux
    d.transient.rate = (stator.field_voltage(field_current) - field_current) / p.TD01
    q.transient.rate = (q.load(-current_q, p.TQ02) + saturated * q.flux * _q_share(p)) / -p.TQ01
    return field_current


def _salient_pole(saturation: _Saturation, p: Parameters, stator: Stator) -> Signal:
    """GENSAL saturates the field winding alone, and GENSAE both axes."""
    curve, on_both = saturation(1.0, p.S10, 1.2, p.S12), saturation is exponential_saturation
    angle = _rotor_angle(p, stator, curve if on_both else lambda flux: flux * 0.0)
    e_d, e_q = on_axes(stator.internal, angle)
    d = _Axis((p.XD, p.XD1, p.XD2, p.XL), e_q, on_axes(stator.current, angle)[0])
    flux_q = State(e_d, tolerance=_FLUX_TOLERANCE)
    current_d, current_q = stator.connect(angle, flux_q, d.flux)
    saturated = _saturated_share(curve, d.flux, flux_q) * float(on_both)
    field_current = d.load(current_d, p.TD02)
    field_current += saturated * d.flux if on_both else curve(d.transient)
    d.transient.rate = (stator.field_voltage(field_current) - field_current) / p.TD01
    flux_q.rate = (current_q * (p.XQ - p.XD2) - flux_q * (saturated * _q_share(p) + 1.0)) / p.TQ02
    return field_current


def _check_windings(p: Parameters) -> str:
    for name in ("XD1", "XQ1"):
        if getattr(p, name, np.inf) <= p.XL:
            return f"XL is {p.XL:g}, and must be below {name}, {getattr(p, name):g}"
    return saturation_fault(1.0, p.S10, 1.2, p.S12)


# A last digit counts primes: XD1 is X′d, and TQ02 is T″q0.
_ROUND: dict[str, Any] = {
    "parameters": "TD01 TD02 TQ01 TQ02 H D XD XQ XD1 XQ1 XD2 XL S10 S12",
    "positive": "TD01 TD02 TQ01 TQ02 H XQ XD2",
    "ascending": ("XD2 XD1 XD",),
    "check": _check_windings,
}
_SALIENT: dict[str, Any] = _ROUND | {
    "parameters": "TD01 TD02 TQ02 H D XD XQ XD1 XD2 XL S10 S12",
    "positive": "TD01 TD02 TQ02 H XQ XD2",
}

MODELS = [
    Model(
        "GENCLS",
        Role.MACHINE,
        _classical,
        "H D",
        check=lambda p: f"H is {p.H:g}, and must not be negative" * (p.H < 0),
    ),
    Model("GENROU", Role.MACHINE, partial(_round_rotor, quadratic_saturation), **_ROUND),
    Model("GENROE", Role.MACHINE, partial(_round_rotor, exponential_saturation), **_ROUND),
    Model("GENSAL", Role.MACHINE, partial(_salient_pole, quadratic_saturation), **_SALIENT),
    Model("GENSAE", Role.MACHINE, partial(_salient_pole, exponential_saturation), **_SALIENT),
]
