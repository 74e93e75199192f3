"""Turbines and their governors, after IEEE PES-TR1 (2013). Each returns the mechanical power."""

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from ..signals import Loop, Signal, State, as_signal, limited, maximum, minimum, power
from .blocks import SHORTEST_LAG, lag, lead_lag, second_order, washout
from .model import Model, Parameters, Role, Unit

# The head is (flow / gate)², which a shut gate leaves undefined.
_LEAST_GATE = 0.01
# PSS/E's GGOV1 compares the fuel with that of its last time step. This stands for that step.
_SELECTING = 0.01


def _tgov1(p: Parameters, unit: Unit) -> Signal:
    valve = lag(unit.mechanical_power.start - unit.speed / p.R, p.T1, p.VMIN, p.VMAX, "valve")
    return lead_lag(valve, p.T2, p.T3) - unit.speed * p.DT


def _ieeeg1(p: Parameters, unit: Unit) -> Signal:
    """A steam turbine of up to four stages, on one shaft."""
    start = unit.mechanical_power.start / (p.K1 + p.K3 + p.K5 + p.K7)
    valve = State(start, p.PMIN, p.PMAX, "valve")
    error = start - lead_lag(unit.speed * p.K, p.T2, p.T1) - valve
    valve.rate = limited(error / p.T3, p.UC, p.UO, "valve's speed")
    first = lag(valve, p.T4)
    second = lag(first, p.T5)
    third = lag(second, p.T6)
    return first * p.K1 + second * p.K3 + third * p.K5 + lag(third, p.T7) * p.K7


def _ieesgo(p: Parameters, unit: Unit) -> Signal:
    wanted = unit.mechanical_power.start - lead_lag(lag(unit.speed * p.K1, p.T1), p.T2, p.T3)
    first = lag(limited(wanted, p.PMIN, p.PMAX, "valve"), p.T4)
    second = lag(first * p.K2, p.T5)
    return first * (1 - p.K2) + second * (1 - p.K3) + lag(second * p.K3, p.T6)


def _hygov(p: Parameters, unit: Unit) -> Signal:
    """A hydro turbine with an inelastic water column, and a temporary droop RT."""
    start = unit.mechanical_power.start / p.AT + p.QNL
    wanted, filtered, flow = State(start, p.GMIN, p.GMAX, "gate"), State(0 * start), State(start)
    error = ((start - wanted) * p.R - unit.speed) / p.RT
    filtered.rate = slope = (error - filtered) / np.maximum(p.TF, SHORTEST_LAG)
    wanted.rate = limited(slope + filtered / p.TR, -p.VELM, p.VELM, "gate's speed")
    gate = lag(wanted, p.TG)
    velocity = maximum(flow, _LEAST_GATE) / maximum(gate, _LEAST_GATE)
    head = velocity * velocity
    flow.rate = (1.0 - head) / p.TW
    return head * (flow - p.QNL) * p.AT - gate * unit.speed * p.DTURB


def _gast(p: Parameters, unit: Unit) -> Signal:
    """A gas turbine, whose exhaust temperature limits its load."""
    start = unit.mechanical_power.start
    fuel = Loop(start)
    allowed = (p.AT - lag(fuel, p.T3)) * p.KT + p.AT
    wanted = limited(start - unit.speed / p.R, None, allowed, "load")
    return fuel.close(lag(lag(wanted, p.T1, p.VMIN, p.VMAX, "valve"), p.T2)) - unit.speed * p.DTURB


def _ggov1(p: Parameters, unit: Unit) -> Signal:
    """A turbine that gets the least fuel of three: a PID governor's, and those that its load and
    its acceleration allow. Its base is its own rating, TRATE, where that is given.
    """
    rating = p.TRATE / unit.base_mva if p.TRATE.all() else 1.0
    start = unit.mechanical_power.start / rating / p.KTURB + p.WFNL
    demand, last_demand, valve = Loop(start), State(start), State(start)
    last_demand.rate = (demand - last_demand) / _SELECTING
    valve.rate = limited((demand - valve) / p.TACT, p.RCLOSE, p.ROPEN, "valve's speed")
    fuel = valve * (unit.speed * p.FLAG + 1.0)

    electrical = lag(unit.power / rating, p.TPELEC)
    drooped = {1: electrical, 0: as_signal(0.0), -1: valve, -2: last_demand}[int(p.RSELECT[0])]
    schedule = State(0 * start, -1.1 * p.R, 1.1 * p.R, "power controller")
    schedule.rate = (electrical.start - electrical) * p.KIMW
    error = (drooped.start - drooped) * p.R - unit.speed + (schedule if p.KIMW.all() else 0.0)
    if p.DB.all():
        error -= limited(error, -p.DB, p.DB, "dead band")
    error = limited(error, p.MINERR, p.MAXERR, "speed error")
    wanted = _tracking(error, p.KPGOV, p.KIGOV, demand) + washout(error, p.KDGOV, p.TDGOV)

    if p.KPLOAD.all():
        heat = fuel * power(unit.speed + 1.0, p.DM) if (p.DM < 0).any() else fuel
        room = p.LDREF / p.KTURB + p.WFNL - lag(lead_lag(heat, p.TSA, p.TSB), p.TFLOAD)
        allowed = minimum(_tracking(room, p.KPLOAD, p.KILOAD, demand), 1.0)
        wanted = limited(wanted, None, allowed, "load")
    if p.KA.all():
        rise = (p.ASET - washout(unit.speed, 1.0, p.TA)) * (p.KA * _SELECTING)
        wanted = minimum(wanted, last_demand + rise)
    demand.close(limited(wanted, p.VMIN, p.VMAX, "valve"))

    delay = p.TENG / 2, p.TENG**2 / 12  # Padé's approximant of second order
    burnt = second_order((fuel - p.WFNL) * p.KTURB, (-delay[0], delay[1]), delay)
    return (lead_lag(burnt, p.TC, p.TB) - unit.speed * np.maximum(p.DM, 0.0)) * rating


def _tracking(error: Signal, gain: Floats, integral_gain: Floats, chosen: Signal) -> Signal:
    """A PI controller whose integral follows the ``chosen`` output, and so cannot wind up."""
    integral = State(chosen.start)
    integral.rate = (chosen - integral) * (integral_gain / gain)
    return error * gain + integral


def _check_stages(p: Parameters) -> str:
    return "K1, K3, K5 and K7 must have a positive sum" * (p.K1 + p.K3 + p.K5 + p.K7 <= 0)


def _check_gast(p: Parameters) -> str:
    return "T1, T2 and T3 are all 0" * (max(p.T1, p.T2, p.T3) < SHORTEST_LAG)


MODELS = [
    Model("TGOV1", Role.GOVERNOR, _tgov1, "R T1 VMAX VMIN T2 T3 DT", "R"),
    Model(
        "IEEEG1",
        Role.GOVERNOR,
        _ieeeg1,
        "JBUS M K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
        "T3",
        ascending=("UC UO",),
        choices={"JBUS": (0,)},
        check=_check_stages,
    ),
    Model("IEESGO", Role.GOVERNOR, _ieesgo, "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"),
    Model(
        "HYGOV",
        Role.GOVERNOR,
        _hygov,
        "R RT TR TF TG VELM GMAX GMIN TW AT DTURB QNL",
        "RT TR VELM TW AT",
    ),
    Model("GAST", Role.GOVERNOR, _gast, "R T1 T2 T3 AT KT VMAX VMIN DTURB", "R", check=_check_gast),
    Model(
        "GGOV1",
        Role.GOVERNOR,
        _ggov1,
        "RSELECT FLAG R TPELEC MAXERR MINERR KPGOV KIGOV KDGOV TDGOV VMAX VMIN TACT KTURB WFNL "
        "TB TC TENG TFLOAD KPLOAD KILOAD LDREF DM ROPEN RCLOSE KIMW ASET KA TA TRATE DB TSA TSB "
        "RUP RDOWN",
        "KPGOV TACT KTURB",
        ascending=("RCLOSE ROPEN",),
        choices={"RSELECT": (1, 0, -1, -2), "FLAG": (0, 1)},
    ),
]
