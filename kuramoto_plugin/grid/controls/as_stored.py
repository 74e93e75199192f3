"""Settle what PYPOWER has no model for: voltage-dependent loads and remote voltage control.

One power flow is solved with both, within reactive limits as PSS/E and PSLF solve it. The case then
takes its loads and terminal voltages as constants, and so has the same solution.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pypower.idx_bus import PD, QD, VM
from pypower.idx_gen import VG
from scipy import sparse
from scipy.sparse.linalg import splu

from kuramoto_plugin.cases import Case, bus_rows
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.controls.reactive_limits import Held, ReactiveLimits
from kuramoto_plugin.grid.equations.jacobian import jacobian_matrix
from kuramoto_plugin.grid.equations.state import TOLERANCE, State, mismatch, rounding_floor
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solution import direct_solution
from kuramoto_plugin.grid.solvers.operating_point import DEAD_VOLTAGE
from kuramoto_plugin.grid.stored_solution import stored_state

_KINDS = {"varying_load": "voltage-dependent loads", "remote_control": "remote voltage control"}
_STEPS, _ROUNDS = 12, 30
# A limit or a set point counts as met within this (per unit), the precision of a file.
_NEAR = 1e-4
# Solvers stop this far from a remote set point, and closing the gap can take a great deal of Q.
_MET = 5e-4


def settle_controls(case: Case, q_limits: bool = False) -> list[str]:
    """Replace a reader's tables of these by their effect on ``case``. Returns any warning.

    A row of ``varying_load`` is a bus, the voltage at which its PD and QD hold, and the parts of
    its load that grow with the voltage and with its square. A row of ``remote_control`` is a
    plant's bus, the bus that it regulates, the set point there and the plant's share. With
    ``settle_without_limits``, the format's own solver knows none, and ``q_limits`` decides.
    """
    has_limits = not case.pop("settle_without_limits", False) or q_limits
    kinds = " and ".join(words for key, words in _KINDS.items() if key in case)
    if not kinds:
        return []
    loads, remote = (np.asarray(case.pop(key, np.empty((0, 4)))) for key in _KINDS)
    if any(t.shape[1:] != (4,) or t.dtype.kind not in "fc" for t in (loads, remote)):
        raise InputError(f"the keys {' and '.join(_KINDS)} are reserved for tables of 4 columns")
    try:
        problem = _Problem.of(System.of(case), loads, remote)
        with np.errstate(all="ignore"):
            magnitudes = next(
                (problem if has_limits else problem.unlimited()).solutions()
            ).magnitudes
    except (InputError, SolveError, StopIteration):
        return [f"no solution was found with its {kinds}, so the stored voltages stand in for one"]
    system, plants = problem.system, problem.plants
    extra = problem.extra_load(magnitudes) * case["baseMVA"]
    case["bus"][system.bus_rows, PD] += extra.real
    case["bus"][system.bus_rows, QD] += extra.imag
    units = system.generators
    moved = np.isin(units.buses, plants[problem.is_remote[plants]])
    case["gen"][units.rows[moved], VG] = magnitudes[units.buses[moved]]
    return []


@dataclass(frozen=True)
class _Problem:
    """The plants that regulate one bus form a group, and share what its voltage takes.

    They share the change from their scheduled Q, so a stored solution keeps its own division.
    """

    system: System
    """With every plant's bus as a load bus."""
    scheduled_at: Floats
    currents: Complexes
    admittances: Complexes
    is_remote: Mask
    plants: Indices
    groups: Indices
    shares: Floats
    low: Floats
    high: Floats
    regulated: Indices
    """For each group, like the next."""
    set_points: Floats

    @classmethod
    def of(cls, system: System, loads: Complexes, remote: Floats) -> "_Problem":
        case, size = system.case, system.size
        index = np.full(len(case["bus"]), size)  # one more entry takes what is not energized
        index[system.bus_rows] = np.arange(size)
        parts = np.zeros((size + 1, 3), dtype=np.complex128)
        parts[index[bus_rows(case, loads[:, 0].real)]] = loads[:, 1:]

        own, far = index[bus_rows(case, remote[:, :2])].T
        islands = np.append(system.islands, -1)
        usable = (own < size) & (islands[own] == islands[far])
        targets, set_points, shares = (
            np.arange(size),
            system.set_points.copy(),
            np.full(size, 100.0),
        )
        own, far = own[usable], far[usable]
        wanted, shares[own] = remote[usable, 2:].T
        stored = case["bus"][system.bus_rows[far], VM]
        targets[own], set_points[own] = far, np.where(abs(stored - wanted) < _MET, stored, wanted)

        plants = np.flatnonzero(system.regulated & ~system.references)
        regulated, first, groups = np.unique(
            targets[plants], return_index=True, return_inverse=True
        )
        limits = ReactiveLimits.of(system)
        return cls(
            system.changed(system.injections, system.references),
            scheduled_at=parts[:size, 0].real,
            currents=parts[:size, 1] / case["baseMVA"],
            admittances=parts[:size, 2] / case["baseMVA"],
            is_remote=np.isin(targets, far),
            plants=plants,
            groups=groups,
            shares=np.maximum(shares[plants] / 100, _NEAR),
            # A plant that the file has beyond a limit was solved without it.
            low=np.minimum(limits.low[plants], 0),
            high=np.maximum(limits.high[plants], 0),
            regulated=regulated,
            set_points=set_points[plants[first]],
        )

    def extra_load(self, magnitudes: Floats) -> Complexes:
        at = self.scheduled_at
        return (magnitudes - at) * (self.currents + self.admittances * (magnitudes + at))

    def unlimited(self) -> "_Problem":
        endless = np.full(len(self.plants), np.inf)
        return replace(self, low=-endless, high=endless)

    def solutions(self) -> Iterator[State]:
        """Within the limits if there is one, and else without them."""
        system = self.system
        stored = stored_state(system)
        if stored and (solution := self._within_limits(stored)):
            yield solution
        flat = State(np.zeros(system.size), system.set_points, np.zeros(len(system.leaders)))
        plain = direct_solution(System.of(system.case), None)
        start = plain.state if plain else flat
        for problem in (self, self.unlimited()):
            if solution := problem._within_limits(start):
                yield solution

    def _within_limits(self, start: State) -> State | None:
        is_reference = self.system.references
        magnitudes = np.where(is_reference, self.system.set_points, start.magnitudes)
        state = replace(start, magnitudes=magnitudes)
        pull = self._pull(state)
        at_limit = np.where(pull > 0, self.high < _NEAR, self.low > -_NEAR)
        held: Held = (pull * at_limit).astype(np.int8)
        for _ in range(_ROUNDS):
            if not (solved := self._newton(state, held)):
                return None
            state, wanted = solved
            beyond = np.sign(wanted - np.clip(wanted, self.low - _NEAR, self.high + _NEAR))
            is_back = np.where(held > 0, wanted < self.high - _NEAR, wanted > self.low + _NEAR)
            has_control = np.bincount(self.groups, held == 0)[self.groups] > 0
            released = np.where(has_control, is_back, held * self._pull(state) < 0)
            before, held = held, np.where(held == 0, beyond, held * ~released).astype(np.int8)
            if np.array_equal(before, held):
                return state
        return None

    def _pull(self, state: State) -> Floats:
        """For each plant, +1 if its regulated bus is too low, −1 if too high, and else 0."""
        shortfall = (self.set_points - state.magnitudes[self.regulated])[self.groups]
        return np.sign(shortfall) * (np.abs(shortfall) > _NEAR)

    def _newton(self, state: State, held: Held) -> tuple[State, Floats] | None:
        """The solution with some plants at a limit, and the Q that each plant's share comes to."""
        system, size, count = self.system, self.system.size, len(self.regulated)
        free, limit = held == 0, np.where(held > 0, self.high, self.low)
        has_control = np.bincount(self.groups, free, count) > 0
        places = size + self.plants, self.groups
        outputs = sparse.csc_matrix((-self.shares * free, places), (2 * size, count))
        places = np.arange(count), size + self.regulated
        holds = sparse.csc_matrix((1.0 * has_control, places), (count, 2 * size))
        efforts, allowed = np.zeros(count), TOLERANCE + rounding_floor(system)
        for _ in range(_STEPS):
            wanted, magnitudes = self.shares * efforts[self.groups], state.magnitudes
            excess = mismatch(system, state.voltages, state.imbalance)
            excess -= self.extra_load(magnitudes) * ~system.references
            excess[self.plants] += 1j * np.where(free, wanted, limit)
            shortfall = (self.set_points - magnitudes[self.regulated]) * has_control
            if (np.abs(excess) <= allowed).all() and (np.abs(shortfall) <= TOLERANCE).all():
                return (state, wanted) if magnitudes.min() > DEAD_VOLTAGE else None
            slopes = (self.currents + 2 * self.admittances * magnitudes) * ~system.references
            loads = sparse.diags([slopes.real, np.append(np.zeros(size), slopes.imag)], [size, 0])
            blocks = [
                [jacobian_matrix(system, state) + loads, outputs],
                [holds, sparse.diags(1.0 - has_control)],
            ]
            try:
                factors = splu(sparse.bmat(blocks, format="csc"))
            except RuntimeError:
                return None
            step = factors.solve(np.concatenate([excess.real, excess.imag, shortfall]))
            turns, rises, more = np.split(step, [size, 2 * size])
            state = replace(state, angles=state.angles + turns, magnitudes=magnitudes + rises)
            efforts += more
        return None
