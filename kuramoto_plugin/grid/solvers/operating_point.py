"""Find the power-flow solution that a grid really runs at."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pypower.idx_bus import VM

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.grid.equations.jacobian import Jacobian
from kuramoto_plugin.grid.equations.state import (
    State,
    at_set_points,
    branch_angles,
    mismatch,
    wrapped,
)
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solvers.newton import Stepping, solve_power_flow
from kuramoto_plugin.grid.solvers.node_map import NodeMap
from kuramoto_plugin.grid.solvers.sweeps import Sweeps

_STEPPING = Stepping(most=20, patience=5)
_NEARBY_STEPPING = _STEPPING._replace(contraction=0.03)
# Stored voltages this close to a solution (radians, per unit) lead Newton's method to it.
_SAME_SOLUTION = 0.1
# No grid runs below this voltage, and above the next a bus is not taken for collapsed.
DEAD_VOLTAGE = 0.2
DEPRESSED_VOLTAGE = 0.7
# A solution with a wider angle across a branch is checked as one with a depressed voltage is.
WIDE_ANGLE = np.pi / 3
# So is one with a voltage below this part of its value at no load. The nose is near a half.
_DEEP_SAG = 0.65
# A nose is sought up to this part above the stored voltages, and a solution up to this voltage.
_CLIMB = 0.7
HIGHEST_VOLTAGE = 2.0
# A voltage that twice the load would raise by more than this is past a fold, if it is low.
_LARGEST_RISE = 0.1


def operating_point(sweeps: Sweeps) -> tuple[State, bool]:
    """The AC solution and True, or else the series' angles at the set points and False.

    The sweeps do not look at the stored voltages. Those decide only when they point somewhere
    else and Newton's method finds a sound solution there, as PYPOWER then would.
    """
    system = sweeps.node_map.system
    stored = _stored_state(sweeps.node_map, sweeps.graph)
    with np.errstate(all="ignore"):
        start = reached = stored
        try:
            start = sweeps.start()
            reached, converged = sweeps.converge(system, start)
        except SolveError:
            converged = False
    if converged and is_sound(system, reached) and not hides_a_fold(sweeps, system, reached):
        if _points_elsewhere(system, stored, reached):
            return _first_solution(system, stored) or reached, True
        return reached, True
    solution = _first_solution(system, stored, reached, start)
    solution = solution or _first_solution(system, stored, damped=True)
    solution = solution or _from_above(system, stored)
    return solution or start, solution is not None


def nearby_solution(sweeps: Sweeps | None, system: System, near: State) -> State | None:
    """The operating point of ``system`` from a state close to it, by ``sweeps`` if they serve."""
    start = at_set_points(system, near)
    if sweeps and system.is_plain:
        with np.errstate(all="ignore"), suppress(SolveError):
            reached, converged = sweeps.converge(system, start)
            if converged and is_sound(system, reached):
                return reached
    found = solve_power_flow(system, start, _NEARBY_STEPPING)
    return found if found and is_sound(system, found) else None


def is_sound(system: System, solution: State) -> bool:
    """``is_operable``, without the cost of asking where voltages and angles are ordinary."""
    return _is_unremarkable(system, solution) or is_operable(system, solution)


def hides_a_fold(sweeps: Sweeps, system: System, solution: State) -> bool:
    """Is a solution on the lower half, although its voltages may look ordinary?

    Capacitors behind a weak branch lift the whole curve, and can put its nose above 1 p.u.
    """
    with suppress(SolveError):
        unloaded = sweeps.no_load_magnitudes()
        if unloaded.min() > 0 and (solution.magnitudes > _DEEP_SAG * unloaded).all():
            return False
    return not is_operable(system, solution)


def is_operable(system: System, solution: State) -> bool:
    """Is a solution on the high-voltage branch, the one that no load leads up to?

    Each fold between them flips the sign of the Jacobian's determinant. An even number of folds
    would hide from that test, but not from this: past a fold, more load raises the voltage.
    """
    if not solution.magnitudes.min() > DEAD_VOLTAGE:
        return False
    try:
        jacobian = Jacobian(system, solution)
        rises = jacobian.response(system.injections).magnitudes
        if (rises[solution.magnitudes < DEPRESSED_VOLTAGE] > _LARGEST_RISE).any():
            return False
        bare = _bare_jacobian(system)
    except SolveError:
        return _is_unremarkable(system, solution)
    return jacobian.determinant_sign() == bare.determinant_sign()


def low_voltage_solution(node_map: NodeMap) -> tuple[State, Floats] | None:
    """Where Newton's method ends from the stored voltages, if no grid runs there.

    With it comes how fast each voltage rises with the load, as none does at an operating point.
    """
    system = node_map.system
    stored = _stored_state(node_map, Sweeps(node_map).graph)
    found = solve_power_flow(system, stored, _STEPPING)
    if found and found.magnitudes.min() > DEAD_VOLTAGE and not is_operable(system, found):
        with suppress(SolveError):
            rises = Jacobian(system, found).response(system.injections).magnitudes
            return (found, rises) if rises.max() > _LARGEST_RISE else None
    return None


def _is_unremarkable(system: System, state: State) -> bool:
    widest = largest(wrapped(branch_angles(system, state.angles)))
    return bool(state.magnitudes.min() > DEPRESSED_VOLTAGE and widest < WIDE_ANGLE)


def _bare_jacobian(system: System) -> Jacobian:
    """That of the series impedances alone, with no flow. No fold lies before it."""
    old, none = system.branches, np.zeros(len(system.branches.rows))
    bare = replace(system, shunts=0 * system.shunts, varying=None)
    bare = bare.rewired(replace(old, charging=none, taps=none + 1, shifts=none))
    flat = State(np.zeros(system.size), np.ones(system.size), np.zeros(len(system.leaders)))
    return Jacobian(bare, flat)


def _first_solution(system: System, *starts: State, damped: bool = False) -> State | None:
    # Sweeps that fail at once end where they began.
    distinct = {start.voltages.tobytes(): start for start in starts}
    for start in distinct.values():
        solution = solve_power_flow(system, start, _STEPPING, damped)
        if solution and is_operable(system, solution):
            return solution
    return None


def _from_above(system: System, start: State) -> State | None:
    """The solution beyond a nose that lies above ``start``, if one long move passes that nose."""
    with suppress(SolveError), np.errstate(all="ignore"):
        sign, jacobian = _bare_jacobian(system).determinant_sign(), Jacobian(system, start)
        if jacobian.determinant_sign() == sign:
            return None
        step, imbalance = jacobian.solve(mismatch(system, start))
        turns = step.imag[system.branches.tails] - step.imag[system.branches.heads]
        length = _CLIMB / max(largest(step.real), largest(turns))
        change = State(step.imag, step.real * start.magnitudes, imbalance)
        above = start.moved(change, length if step.real @ np.abs(step.real) > 0 else -length)
        if Jacobian(system, above).determinant_sign() == sign:
            found = _first_solution(system, above) or _first_solution(system, above, damped=True)
            return found if found and found.magnitudes.max() < HIGHEST_VOLTAGE else None
    return None


def _stored_state(node_map: NodeMap, graph: Graph) -> State:
    """PYPOWER's start, with the angles unwrapped and any unusable magnitude at 1."""
    system = node_map.system
    stored = system.case["bus"][system.bus_rows, VM]
    usable = ~system.regulated & np.isfinite(stored) & (stored > 0)
    angles: Floats = system.stored_angles
    if np.ptp(angles) + largest(graph.shifts) > np.pi:
        steps = wrapped(branch_angles(system, angles)) + graph.shifts
        angles = node_map.to_angles(graph.tree.integrate(steps))
    return State(angles, np.where(usable, stored, system.set_points), np.zeros(len(system.leaders)))


def _points_elsewhere(system: System, stored: State, solution: State) -> bool:
    """Could the stored voltages belong to another sound solution?"""
    turns = largest(branch_angles(system, stored.angles) - branch_angles(system, solution.angles))
    if max(turns, largest(stored.magnitudes - solution.magnitudes)) <= _SAME_SOLUTION:
        return False
    if not _is_unremarkable(system, solution):
        return True
    if _is_unremarkable(system, stored):
        return turns > np.pi  # among small angles, solutions differ only by turns around a cycle
    free = system.stored_angles[~system.references]
    return not (free == free[:1]).all()  # a flat start says nothing
