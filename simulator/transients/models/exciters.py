"""Excitation systems, after IEEE Std 421.5 and its forerunners. Each returns the field voltage.

No limiter of over- or underexcitation is modelled, so their gates are absent.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from ..signals import (
    Loop,
    Signal,
    State,
    Value,
    as_signal,
    if_greater,
    limited,
    maximum,
    minimum,
    sqrt,
)
from .blocks import (
    TINY,
    integral,
    is_instant,
    lag,
    lead_lag,
    quadratic_saturation,
    rectified,
    saturation_fault,
    unrectified,
    washout,
)
from .model import Model, Parameters, Role, Unit

# A feedback loop with no lag in it gets one, which makes it settle in this many seconds.
_LOOP_TIME = 0.002
_EXDC2_CAVEAT = (
    "EXDC2 has fixed regulator limits here, as in ANDES. In IEEE's type DC2 they fall with the "
    "voltage, which shortens clearing times; for that, rename its records ESDC2A."
)


def _error(unit: Unit, time: Any, needed: Any) -> Signal:
    """The regulator's input, with the reference at which it is ``needed`` at rest."""
    reference = unit.sensed_voltage.start + needed
    return unit.stabilizing + reference - lag(unit.sensed_voltage, time)


def _in_loop(time: Floats, gain: Floats) -> Floats:
    return _LOOP_TIME * (1 + np.abs(gain)) if is_instant(time) and gain.any() else time


def _rate_loop_gain(p: Parameters) -> Floats:
    leads = 1.0 if is_instant(p.TB) else p.TC / p.TB
    return p.KA * p.KF * leads / np.maximum(p.TF, TINY)


def _sexs(p: Parameters, unit: Unit) -> Signal:
    error = _error(unit, 0.0, unit.field_current.start / p.K)
    return lag(lead_lag(error, p.RATIO * p.TB, p.TB) * p.K, p.TE, p.EMIN, p.EMAX, "EFD")


def _scrx(p: Parameters, unit: Unit) -> Signal:
    supply = as_signal(1.0) if p.CSWITCH.all() else unit.voltage
    error = _error(unit, 0.0, unit.field_current.start / supply.start / p.K)
    bridge = lag(lead_lag(error, p.RATIO * p.TB, p.TB) * p.K, p.TE, p.EMIN, p.EMAX, "EFD") * supply
    if not p.CROWBAR.any():  # the bridge carries negative current
        return bridge
    return if_greater(0.0, unit.field_current, unit.field_current * -p.CROWBAR, bridge)


def _direct_current(p: Parameters, unit: Unit, bus_fed: bool, floor: float | None) -> Signal:
    """A DC commutator exciter. A VRMAX or a KE of zero is worked out as PSS/E does."""
    start = unit.field_current.start
    curve = quadratic_saturation(p.E1, p.SE1, p.E2, p.SE2)
    saturation = curve(as_signal(start)).start
    high = np.where(p.VRMAX == 0, (p.SE2 + np.maximum(p.KE, 0.0)) * p.E2, p.VRMAX)
    low = np.where(p.VRMAX == 0, -high, p.VRMIN)
    self_excitation = np.where(p.KE == 0, (high / 10 - saturation) / start, p.KE)

    field = State(start, floor, name="EFD")
    taken = field * self_excitation + curve(field)
    error = _error(unit, p.TR, taken.start / p.KA) - washout(field, p.KF, p.TF)
    if hasattr(p, "TB"):
        error = lead_lag(error, p.TC, p.TB)
    supply: Value = unit.voltage if bus_fed else 1.0
    field.rate = (lag(error * p.KA, p.TA, supply * low, supply * high, "VR") - taken) / p.TE
    return field


def _alternator(p: Parameters, unit: Unit, regulator: Callable[[Signal], Signal]) -> Signal:
    """An AC exciter with diodes. ``regulator`` turns its field current VFE into VR."""
    drop = unit.field_current * p.KC
    voltage = State(unrectified(unit.field_current.start, drop.start), 0.0, name="VE")
    saturation = quadratic_saturation(p.E1, p.SE1, p.E2, p.SE2)(voltage)
    taken = voltage * p.KE + saturation + unit.field_current * p.KD
    voltage.rate = (regulator(taken) - taken) / p.TE
    return rectified(voltage, drop)


def _amplifier_input(p: Parameters, unit: Unit, taken: Signal, needed: Floats) -> Signal:
    error = _error(unit, p.TR, needed / p.KA) - washout(taken, p.KF, p.TF)
    return lead_lag(error, p.TC, p.TB) * p.KA


def _exac1(p: Parameters, unit: Unit) -> Signal:
    def regulator(taken: Signal) -> Signal:
        return lag(_amplifier_input(p, unit, taken, taken.start), p.TA, p.VRMIN, p.VRMAX, "VR")

    return _alternator(p, unit, regulator)


def _esac1a(p: Parameters, unit: Unit) -> Signal:
    def regulator(taken: Signal) -> Signal:
        wanted = _amplifier_input(p, unit, taken, taken.start)
        return limited(lag(wanted, p.TA, p.VAMIN, p.VAMAX, "VA"), p.VRMIN, p.VRMAX, "VR")

    return _alternator(p, unit, regulator)


def _exac2(p: Parameters, unit: Unit) -> Signal:
    def regulator(taken: Signal) -> Signal:
        wanted = _amplifier_input(p, unit, taken, taken.start * (1 / p.KB + p.KH))
        compensated = lag(wanted, p.TA, p.VAMIN, p.VAMAX, "VA") - taken * p.KH
        allowed = limited(compensated, None, (p.VLR - taken) * p.KL, "field current")
        return limited(allowed * p.KB, p.VRMIN, p.VRMAX, "VR")

    return _alternator(p, unit, regulator)


def _exst1(p: Parameters, unit: Unit) -> Signal:
    fed_back = Loop(unit.field_current.start)
    error = _error(unit, p.TR, fed_back.start / p.KA) - washout(fed_back, p.KF, p.TF)
    wanted = lead_lag(limited(error, p.VIMIN, p.VIMAX, "VI"), p.TC, p.TB) * p.KA
    output = fed_back.close(lag(wanted, _in_loop(p.TA, _rate_loop_gain(p))))
    drop = unit.field_current * p.KC
    return limited(output, unit.voltage * p.VRMIN - drop, unit.voltage * p.VRMAX - drop, "VR")


def _esst1a(p: Parameters, unit: Unit) -> Signal:
    late = unit.stabilizing * (p.VOS == 2)  # the stabilizer enters after the amplifier
    offset = late - maximum(unit.field_current - p.ILR, 0.0) * p.KLR
    fed_back = Loop(unit.field_current.start)
    error = _error(unit, p.TR, (fed_back.start - offset.start) / p.KA) - late
    error = limited(error - washout(fed_back, p.KF, p.TF), p.VIMIN, p.VIMAX, "VI")
    wanted = lead_lag(lead_lag(error, p.TC, p.TB), p.TC1, p.TB1) * p.KA
    amplified = lag(wanted, _in_loop(p.TA, _rate_loop_gain(p)), p.VAMIN, p.VAMAX, "VA")
    ceiling = unit.voltage * p.VRMAX - unit.field_current * p.KC
    return limited(fed_back.close(amplified + offset), unit.voltage * p.VRMIN, ceiling, "VR")


def _compounded(unit: Unit, on_voltage: Any, on_current: Any) -> Signal:
    """|aV + bI| at the terminals, for complex a and b."""
    if not on_current.any():
        return unit.voltage * np.abs(on_voltage)
    a, b, square = on_voltage, on_current, unit.voltage * unit.voltage
    real = square * a.real + unit.power * b.real + unit.reactive_power * b.imag
    imaginary = square * a.imag + unit.power * b.imag - unit.reactive_power * b.real
    return sqrt(real * real + imaginary * imaginary) / maximum(unit.voltage, TINY)


def _bridge_supply(p: Parameters, unit: Unit) -> Signal:
    """VB, of a source that is fed by the terminal voltage and current."""
    gain = p.KP * np.exp(1j * np.radians(p.THETAP))
    source = _compounded(unit, gain, 1j * (p.KI + gain * p.XL))
    return minimum(rectified(source, unit.field_current * p.KC), p.VBMAX)


def _esst3a(p: Parameters, unit: Unit) -> Signal:
    supply = _bridge_supply(p, unit)
    firing = State(unit.field_current.start / supply.start, p.VMMIN, p.VMMAX, "VM")
    field = supply * firing
    fed_back = minimum(field * p.KG, p.VGMAX)
    error = _error(unit, p.TR, (firing.start / p.KM + fed_back.start) / p.KA)
    wanted = lead_lag(limited(error, p.VIMIN, p.VIMAX, "VI"), p.TC, p.TB) * p.KA
    inner = (lag(wanted, p.TA, p.VRMIN, p.VRMAX, "VR") - fed_back) * p.KM
    time = _LOOP_TIME * (1 + p.KM * p.KG * supply.start) if is_instant(p.TM) else p.TM
    firing.rate = (inner - firing) / time
    return field


def _esst4b(p: Parameters, unit: Unit) -> Signal:
    """Two PI regulators. One without an integral part rests on an error."""
    supply, start = _bridge_supply(p, unit), unit.field_current.start
    firing = start / supply.start
    inner_error = 0.0 * start if p.KIM.all() else firing / p.KPM
    demand = inner_error + p.KG * start
    error = _error(unit, p.TR, 0.0 if p.KIR.all() else demand / p.KPR)

    outer = State(demand - p.KPR * error.start)
    unlimited = error * p.KPR + (outer if p.KIR.all() else 0.0)
    integral(error, p.KIR, outer, unlimited, p.VRMIN, p.VRMAX)
    wanted = lag(limited(unlimited, p.VRMIN, p.VRMAX, "VR"), p.TA)

    # The proportional path and KG form an algebraic loop, which is solved here.
    inner = State(firing - p.KPM * inner_error)
    unlimited = (wanted * p.KPM + (inner if p.KIM.all() else 0.0)) / (supply * (p.KPM * p.KG) + 1.0)
    field = limited(unlimited, p.VMMIN, p.VMMAX, "VM") * supply
    integral(wanted - field * p.KG, p.KIM, inner, unlimited, p.VMMIN, p.VMMAX)
    return field


def _ieeevc(p: Parameters, unit: Unit) -> Signal:
    return _compounded(unit, np.ones(len(p.RC), dtype=complex), p.RC + 1j * p.XC)


def _check_feedback(p: Parameters) -> str:
    return f"TF is 0, and must be positive where KF is {p.KF:g}" * bool(p.KF and not p.TF)


def _check_rotating(p: Parameters) -> str:
    return _check_feedback(p) or saturation_fault(p.E1, p.SE1, p.E2, p.SE2)


def _check_source(p: Parameters) -> str:
    return "KP and KI are both 0, so the bridge has no supply" * (not p.KP and not p.KI)


def _check_esst4b(p: Parameters) -> str:
    idle = not (p.KPR or p.KIR) or not (p.KPM or p.KIM)
    return _check_source(p) or "both gains of a PI regulator are 0" * idle


def _exciter(name: str, equations: Any, parameters: str, positive: str, **more: Any) -> Model:
    return Model(name, Role.EXCITER, equations, parameters, positive, **more)


def _dc_exciter(name: str, parameters: str, bus_fed: bool, floor: float | None = None) -> Model:
    equations = partial(_direct_current, bus_fed=bus_fed, floor=floor)
    parameters += " VRMAX VRMIN KE TE KF TF SWITCH E1 SE1 E2 SE2"
    choices = {"SWITCH": (0,)}
    return _exciter(name, equations, parameters, "KA TE", choices=choices, check=_check_rotating)


MODELS = [
    _exciter("SEXS", _sexs, "RATIO TB K TE EMIN EMAX", "K"),
    _exciter(
        "SCRX", _scrx, "RATIO TB K TE EMIN EMAX CSWITCH CROWBAR", "K", choices={"CSWITCH": (0, 1)}
    ),
    _dc_exciter("IEEET1", "TR KA TA", bus_fed=False),
    _dc_exciter("IEEEX1", "TR KA TA TB TC", bus_fed=False),
    replace(_dc_exciter("EXDC2", "TR KA TA TB TC", bus_fed=False), caveat=_EXDC2_CAVEAT),
    _dc_exciter("ESDC1A", "TR KA TA TB TC", bus_fed=False, floor=0.0),
    _dc_exciter("ESDC2A", "TR KA TA TB TC", bus_fed=True, floor=0.0),
    _exciter(
        "EXAC1",
        _exac1,
        "TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE E1 SE1 E2 SE2",
        "KA TE",
        check=_check_rotating,
    ),
    _exciter(
        "EXAC2",
        _exac2,
        "TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR E1 SE1 E2 SE2",
        "KA KB TE",
        check=_check_rotating,
    ),
    _exciter(
        "ESAC1A",
        _esac1a,
        "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
        "KA TE",
        check=_check_rotating,
    ),
    _exciter(
        "EXST1",
        _exst1,
        "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF",
        "KA",
        check=_check_feedback,
    ),
    _exciter(
        "ESST1A",
        _esst1a,
        "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
        "KA",
        choices={"VOS": (0, 1, 2)},
        check=_check_feedback,
    ),
    _exciter(
        "ESST3A",
        _esst3a,
        "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP "
        "TM VMMAX VMMIN",
        "KM KA VBMAX",
        check=_check_source,
    ),
    _exciter(
        "ESST4B",
        _esst4b,
        "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP",
        "VBMAX",
        check=_check_esst4b,
    ),
    Model("IEEEVC", Role.COMPENSATOR, _ieeevc, "RC XC"),
]
