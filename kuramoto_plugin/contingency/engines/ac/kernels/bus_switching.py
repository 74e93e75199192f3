"""One lane's power flow on factors of its own, with reactive limits as in ``reactive_limits``."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.contingency.engines.ac.kernels.circuit import (
    AT_LOWER,
    AT_UPPER,
    REGULATING,
    Circuit,
    reactive_range,
    reviewed,
    state_after,
)
from kuramoto_plugin.contingency.engines.ac.kernels.newton import Problem, newton
from kuramoto_plugin.contingency.engines.kernels.batch import Batch, Topology
from kuramoto_plugin.core.arrays import Complexes, Indices
from kuramoto_plugin.core.kernels.vectors import Table, kernel

_MAX_TRIALS = 200
_RETREATS = 3

_SWITCH = np.dtype(
    [("bus", np.intp), ("before", np.intp), ("after", np.intp), ("breach", np.float64)]
)


class Switching(NamedTuple):
    problem: Problem
    switches: Table
    """Those that the last solution calls for, worst first."""
    solution: Complexes
    tried: Indices
    """A hash of each choice of states so far."""

    @classmethod
    def allocate(cls, circuit: Circuit) -> "Switching":
        switches, tried = np.empty(len(circuit.limited), _SWITCH), np.empty(_MAX_TRIALS, np.intp)
        return cls(Problem.allocate(circuit), switches, np.empty_like(circuit.voltages), tried)


@kernel
def solve_alone(
    topology: Topology, circuit: Circuit, batch: Batch, lane: int, work: Switching
) -> bool:
    """From the base solution, switch all buses that break their state until none does.

    If that was tried before or has no solution, only the worse half switches, so nothing cycles.
    """
    problem, states, switches = work.problem, work.problem.states, work.switches
    for bus in range(len(states)):
        states[bus] = state_after(topology, circuit.buses, batch, bus, lane)
        work.solution[bus] = circuit.voltages[bus]
    count, retreats = 0, _RETREATS
    for trial in range(_MAX_TRIALS):
        is_new = _is_new(circuit.limited, states, work.tried, trial)
        if is_new and newton(topology, circuit, batch, lane, work.solution, problem):
            count = _review(topology, circuit, batch, lane, work)
            if not count:
                return True
            for bus, voltage in enumerate(problem.voltages):
                work.solution[bus] = voltage
            for switch in switches[:count]:
                states[switch.bus] = switch.after
        elif trial == 0:
            # Without a solution for the base case's held buses, there may be one without them.
            for bus in circuit.limited:
                if AT_LOWER <= states[bus] <= AT_UPPER:
                    states[bus] = REGULATING
        else:
            for switch in switches[count // 2 : count]:
                states[switch.bus] = switch.before
            count, retreats = count // 2, retreats - is_new
            if not count or retreats < 0:
                break
    return False


@kernel
def _is_new(limited: Indices, states: Indices, tried: Indices, trial: int) -> bool:
    key = 0
    for bus in limited:
        key = key * 6364136223846793005 + states[bus]  # wraps around
    tried[trial], is_new = key, True
    for earlier in tried[:trial]:
        is_new &= earlier != key
    return is_new


@kernel
def _review(topology: Topology, circuit: Circuit, batch: Batch, lane: int, work: Switching) -> int:
    """List the switches, and count them."""
    problem, switches, count = work.problem, work.switches, 0
    for bus in circuit.limited:
        limits = reactive_range(topology.unit_starts, circuit.unit_ranges, batch.stopped, bus, lane)
        before, extra, voltage = problem.states[bus], problem.surpluses[bus], problem.voltages[bus]
        after, breach = reviewed(circuit.buses[bus], before, extra, voltage, limits, 0.0)
        if breach:
            place, count = count, count + 1
            while place and switches[place - 1].breach < breach:
                switches[place] = switches[place - 1]
                place -= 1
            switch = switches[place]
            switch.bus, switch.before, switch.after, switch.breach = bus, before, after, breach
    return count
