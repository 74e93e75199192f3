"""The outer loop: solve, let one control move its devices, and go on until all are at rest."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.cases import Case, Frozen
from kuramoto_plugin.cases.controls import LOCKED_BUSES
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System

Position: TypeAlias = NDArray[np.signedinteger[Any]]
"""Where each device of one control stands."""

Kind = TypeVar("Kind", bound="Control")

_MAX_ROUNDS = 1000
# From this many reversals on, a device is locked at the better of the positions it swings between.
REVERSALS = 3


class Review(NamedTuple):
    wanted: Position
    breach: Floats
    """For each device, by how much its present position is wrong. Zero leaves it there."""


class Lock(NamedTuple):
    device: str
    bus: int
    """The one that it regulates."""


class Control:
    """One kind of control, on one system. A kind overrides the steps that it takes part in."""

    name: ClassVar[str]
    initial: Position = np.empty(0, dtype=np.int8)
    frozen: tuple[Frozen, ...] = ()
    """The devices of this kind that cannot act, each with the reason."""
    may_hunt: ClassVar[bool] = False
    """Its devices move in steps, and so may jump to and fro across their bands."""

    def __len__(self) -> int:
        """How many devices can act."""
        return len(self.initial)

    def prepared(self, system: System) -> System:
        """The system with the equations that this control brings, wherever its devices stand."""
        return system

    def applied(self, system: System, position: Position) -> System:
        """The prepared system with the devices at ``position``."""
        return system

    def review(self, system: System, state: State, position: Position) -> Review:
        """Where the devices should go, given the solution of the applied system."""
        return Review(position, np.zeros(len(position)))

    def locked(self, system: System, state: State, position: Position) -> list[Lock]:
        """The devices that rest outside their band at this solution of the applied system."""
        return []

    def written(self, case: Case, system: System, state: State, position: Position) -> Case:
        """A shallow copy of the case in which PYPOWER's own columns give this solution."""
        return case


@dataclass(frozen=True)
class Point:
    """A solution, with the position of each control by its name."""

    state: State
    positions: Mapping[str, Position]
    factor: float = 1.0
    """On a curve, how far the injections have moved."""

    def placing(self, name: str, position: Position) -> "Point":
        return replace(self, positions={**self.positions, name: position})

    @property
    def key(self) -> bytes:
        """Equal for points whose devices stand alike."""
        return b"".join(position.astype(np.int32).tobytes() for position in self.positions.values())


class Outcome(Enum):
    AT_REST = auto()
    NO_SOLUTION = auto()
    """The power flow failed wherever the devices were sent."""
    CYCLING = auto()
    """Every move that was left led to positions that had been tried."""
    TOO_MANY_ROUNDS = auto()


class Regulation(NamedTuple):
    outcome: Outcome
    last: Point
    """The last solution. It breaks the rule of some control unless the outcome is ``AT_REST``."""

    @property
    def solution(self) -> Point | None:
        return self.last if self.outcome is Outcome.AT_REST else None


class _Locks:
    """How often each device of one control has turned round, and which are locked for it."""

    def __init__(self, control: Control) -> None:
        count = len(control.initial)
        self._directions, self._reversals = np.zeros((2, count), dtype=np.intp)
        self._last_breach, self._is_locked = np.zeros(count), np.zeros(count, dtype=bool)

    def allowed(self, position: Position, review: Review) -> Review:
        """The review without the devices that are locked, now or before."""
        directions = np.sign(review.wanted - position) * ~self._is_locked
        reverses = directions * self._directions < 0
        self._reversals += reverses
        is_better = (self._reversals == REVERSALS) & (review.breach <= self._last_breach)
        self._is_locked |= reverses & (is_better | (self._reversals > REVERSALS))
        self._last_breach[reverses] = review.breach[reverses]
        self._directions = np.where(directions, directions, self._directions)
        free = ~self._is_locked
        return Review(np.where(free, review.wanted, position), review.breach * free)


Solve: TypeAlias = Callable[[Point], Point | None]
"""From a start with its devices placed, the solution with them there."""


@dataclass(frozen=True, eq=False)
class Controls:
    """The controls that act. A later one moves only while all the earlier ones are at rest."""

    members: tuple[Control, ...] = ()
    frozen: tuple[Frozen, ...] = ()
    """The devices that were asked to act and cannot."""

    def __bool__(self) -> bool:
        return bool(self.members)

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((control for control in self.members if type(control) is kind), None)

    def without(self, kind: type[Control]) -> "Controls":
        return replace(self, members=tuple(one for one in self.members if type(one) is not kind))

    def start(self, state: State, factor: float = 1.0) -> Point:
        return Point(state, {control.name: control.initial for control in self.members}, factor)

    def prepared(self, system: System) -> System:
        for control in self.members:
            system = control.prepared(system)
        return system

    def applied(self, system: System, point: Point) -> System:
        for control in self.members:
            system = control.applied(system, point.positions[control.name])
        return system

    def written(self, system: System, point: Point) -> Case:
        """The case of the prepared ``system``, with what the controls did in its columns."""
        case, applied = system.case, self.applied(system, point)
        for control in self.members:
            case = control.written(case, applied, point.state, point.positions[control.name])
        if any(control.may_hunt for control in self.members):
            buses, voltages = (
                [bus for _, bus in self.locks(system, point)],
                np.zeros(len(case["bus"])),
            )
            voltages[system.bus_rows[buses]] = point.state.magnitudes[buses]
            LOCKED_BUSES.write(case := dict(case), voltages)
        return case

    def is_at_rest(self, system: System, point: Point) -> bool:
        """Does a solution of the applied ``system`` meet the rule of every control?"""
        reviews = (
            one.review(system, point.state, point.positions[one.name]) for one in self.members
        )
        return not any(review.breach.any() for review in reviews)

    def locks(self, system: System, point: Point) -> list[Lock]:
        """The devices that are locked at this solution of the prepared ``system``."""
        at = self.applied(system, point), point.state
        return [lock for one in self.members for lock in one.locked(*at, point.positions[one.name])]

    def regulate(
        self, point: Point, system_of: Callable[[Point], System], solve: Solve, retreats: int
    ) -> Regulation:
        """From a solution, move devices and ``solve`` until no control finds a breach.

        All of a control's devices that are in breach move together. If that was tried before, only
        the worse half does, so the loop cannot cycle. It retreats in the same way from so many
        ``retreats`` that do not solve. A device that moves in steps is locked once it hunts.
        ``system_of`` gives the applied system of a point.
        """
        tried, locks = {point.key}, {one.name: _Locks(one) for one in self.members if one.may_hunt}
        for _ in range(_MAX_ROUNDS):
            system = system_of(point)
            for control in self.members:
                position = point.positions[control.name]
                wanted, breach = control.review(system, point.state, position)
                if control.name in locks:
                    wanted, breach = locks[control.name].allowed(position, Review(wanted, breach))
                if breach.any():
                    break
                point = point.placing(control.name, wanted)
            else:
                return Regulation(Outcome.AT_REST, point)

            if control.name in locks:
                tried.clear()  # its locks end its cycles, and the others' choices are open again
            moving = np.argsort(-breach, kind="stable")[: np.count_nonzero(breach)]
            found, outcome = None, Outcome.CYCLING
            while found is None:
                if not len(moving) or retreats < 0:
                    return Regulation(outcome, point)
                moved = position.copy()
                moved[moving] = wanted[moving]
                if (trial := point.placing(control.name, moved)).key not in tried:
                    tried.add(trial.key)
                    found, outcome = solve(trial), Outcome.NO_SOLUTION
                    retreats -= found is None
                moving = moving[: len(moving) // 2]
            point = found
        return Regulation(Outcome.TOO_MANY_ROUNDS, point)
