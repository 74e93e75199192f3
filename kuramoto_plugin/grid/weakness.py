"""What gives way where a curve of solutions ends."""

from dataclasses import dataclass, replace

import numpy as np
from pypower.idx_bus import PD, QD

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.curve.continuation import Curve, End, follow
from kuramoto_plugin.grid.curve.footholds import Origin
from kuramoto_plugin.grid.equations.state import branch_angles, mismatch, wrapped
from kuramoto_plugin.grid.results import Cause, no_rows
from kuramoto_plugin.grid.solution import AcSolution
from kuramoto_plugin.grid.solvers.operating_point import low_voltage_solution
from kuramoto_plugin.grid.wording import megawatts, name_buses, rounded_down

_WEAKEST = 5
# At a fold, voltages give way if they move at least this fast beside the fastest angle.
_VOLTAGE_TO_ANGLE = 0.25
# A collapse takes in the buses whose voltage falls at least this part as fast as the fastest.
_LOCAL_FALL = 0.5


@dataclass(frozen=True)
class Weakness:
    cause: Cause
    place: str
    """As in "buses 5 and 9"."""
    sentence: str
    buses: Indices
    branches: Indices


def weakness(solution: AcSolution, curve: Curve | None) -> Weakness:
    """At the nose or corner of ``curve``, or where to look if no loading solved."""
    system = solution.system
    if curve is None and solution.with_frozen_taps:
        rows = system.bus_rows[[solution.with_frozen_taps.magnitudes.argmin()]]
        sentence = "It solves with its tap changers frozen, but the voltage collapses as they move."
        return Weakness(Cause.VOLTAGE_COLLAPSE, _buses(solution, rows), sentence, rows, no_rows())
    if curve is None and (local := _local_collapse(solution)):
        return local
    if (
        curve is None
        and solution.limits
        and solution.frozen.found
        and not solution.settings.controls
    ):
        rows = system.bus_rows[
            _fastest(solution.limits.review(system, solution.state, solution.held)[1])
        ]
        sentence = "The units there would be furthest outside their reactive limits."
        return Weakness(Cause.REACTIVE_LIMITS, _buses(solution, rows), sentence, rows, no_rows())
    if curve is None and (low := low_voltage_solution(solution.node_map)):
        state, rises = low
        rows = system.bus_rows[_fastest(rises)]
        sentence = (
            f"Newton's method reaches {state.magnitudes[rises.argmax()]:.2f} p.u. there, but on "
            "the lower half of the P–V curve, where no grid runs. Check for large capacitors "
            "behind weak branches: they would drive the voltage far up, not down."
        )
        return Weakness(Cause.UNKNOWN, _buses(solution, rows), sentence, rows, no_rows())
    if curve is None:
        idle = mismatch(
            system.scaled(0.0), replace(solution.state, imbalance=0 * solution.state.imbalance)
        )
        rows = system.bus_rows[_fastest(np.abs(idle))]
        sentence = "Check the set points, impedances, taps, phase shifts and shunts."
        return Weakness(Cause.UNKNOWN, _buses(solution, rows), sentence, rows, no_rows())

    state, ends = curve.last.state, system.branches
    falls = -curve.rates.real * state.magnitudes
    buses = _fastest(falls)
    rows = system.bus_rows[buses]
    first = buses[0] if len(buses) else np.argmin(state.magnitudes)
    sag = f"{_buses(solution, system.bus_rows[[first]])} at {state.magnitudes[first]:.2f} p.u."
    if curve.end is End.CORNER:
        units = name_buses(solution.case, system.bus_rows[curve.switching])
        sentence = f"The units at {units} reach a reactive limit, which ends the curve with {sag}"
        place = _buses(solution, rows) if len(rows) else units
        return Weakness(Cause.REACTIVE_LIMITS, place, sentence, rows, no_rows())

    swings = np.abs(curve.rates.imag[ends.tails] - curve.rates.imag[ends.heads])
    if len(buses) and largest(curve.rates.real) >= _VOLTAGE_TO_ANGLE * largest(swings):
        sentence = f"Voltage collapse sets in with {sag}"
        return Weakness(Cause.VOLTAGE_COLLAPSE, _buses(solution, rows), sentence, rows, no_rows())
    edges = _fastest(swings)
    widest = largest(wrapped(branch_angles(system, state.angles))[edges])
    sentence = f"The transfer there reaches its limit, at an angle of {degrees(widest)}."
    return Weakness(
        Cause.TRANSFER_LIMIT, solution.model.words.edges(edges), sentence, rows, ends.rows[edges]
    )


def describe_failure(solution: AcSolution, fraction: float | None, weak: Weakness) -> str:
    """That the grid has no solution, the ``fraction`` of its load that has one, and why."""
    fails = (
        "The AC power flow does not solve" + " within reactive limits" * solution.settings.q_limits
    )
    if solution.with_frozen_taps:
        lead = f"{fails} with its controls; look first at {weak.place}."
    elif fraction is None:
        lead = f"{fails}, nor at any lighter load that was tried; look first at {weak.place}."
    else:
        lead = (
            f"{fails}: only {rounded_down(100 * fraction, 3)}% of this load and generation does, "
            f"and the grid is weakest at {weak.place}."
        )
    return f"{lead} {weak.sentence}"


def _local_collapse(solution: AcSolution) -> Weakness | None:
    """Where the way from the stored voltages ends, if less load just there makes the grid solve."""
    system, approach = solution.system, solution.approach
    if approach is None or approach.end not in (End.NOSE, End.CORNER):
        return None
    falls, base_mva = -approach.rates.real * approach.last.state.magnitudes, system.case["baseMVA"]
    loads = system.case["bus"][system.bus_rows][:, [PD, QD]] @ [1, 1j] / base_mva
    loads *= (falls > _LOCAL_FALL * falls.max()) & (loads.real > 0)
    if not loads.any():
        return None
    ramp = replace(approach.ramp, direction=-loads)  # at 0 they are shed, and at 1 all served
    origin = Origin(approach.points[0], approach.ramp.injections(0.0))
    if not (start := origin.foothold(ramp, 0.0)):
        return None
    try:
        shed = (1 - follow(ramp, start, stop=1.0).last.factor) * loads.real.sum() * base_mva
    except SolveError:
        return None
    count = np.count_nonzero(loads)
    place = "there" if count == 1 else f"on the {count} buses that sag most"
    sentence = f"The collapse is local: it solves with about {megawatts(shed)} less load {place}."
    rows = system.bus_rows[_fastest(falls)]
    return Weakness(Cause.VOLTAGE_COLLAPSE, _buses(solution, rows), sentence, rows, no_rows())


def _buses(solution: AcSolution, rows: Indices) -> str:
    return name_buses(solution.case, rows if len(rows) else solution.system.bus_rows[:1])


def _fastest(rates: Floats) -> Indices:
    """The few largest, if they are above rounding and at least half as large as the first."""
    top = np.argsort(-rates, kind="stable")[:_WEAKEST]
    return top[rates[top] >= max(rates[top[0]] / 2, 1e-9)]
