"""Turbines and their governors, after IEEE PES-TR1 (2013). Each returns the mechanical power."""

import numpy as np

from ..signals import Loop, Signal, State, limited, maximum
from .blocks import SHORTEST_LAG, lag, lead_lag
from .model import Model, Parameters, Role, Unit

# The head is (flow / gate)², which a shut gate leaves undefined.
_LEAST_GATE = 0.01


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
]
