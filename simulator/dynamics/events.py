"""What can happen to a network during a run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from kuramoto_plugin.core.checks import is_integer
from kuramoto_plugin.core.errors import InputError


@dataclass(frozen=True)
class Trip:
    """``edge`` opens at ``time``."""

    edge: int
    time: float

    def __post_init__(self) -> None:
        _check(self, "edge")


@dataclass(frozen=True)
class Reclose:
    """``edge``, which an earlier ``Trip`` opened, closes again at ``time``."""

    edge: int
    time: float

    def __post_init__(self) -> None:
        _check(self, "edge")


@dataclass(frozen=True)
class Step:
    """``change`` is added to the natural frequency, or injection, of ``node`` from ``time`` on."""

    node: int
    time: float
    change: float

    def __post_init__(self) -> None:
        _check(self, "node")
        if not is_finite_number(self.change):
            raise InputError(f"{self}: change must be a finite number")


Event: TypeAlias = Trip | Reclose | Step


def in_order(events: Iterable[Event] | None) -> list[Event]:
    """The events by time. Those at one time keep the order in which they were given."""
    if events is None:
        return []
    if not isinstance(events, Iterable):
        raise InputError(f"events must be a list of Trip, Reclose and Step, not {events!r}")
    events = list(events)
    for position, event in enumerate(events):
        if not isinstance(event, Event):
            raise InputError(f"events[{position}] must be a Trip, Reclose or Step, not {event!r}")
    return sorted(events, key=lambda event: event.time)


def is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check(event: Event, place: str) -> None:
    index = getattr(event, place)
    if not is_integer(index) or index < 0:
        raise InputError(f"{event}: {place} must be an index, a whole number from 0")
    if not is_finite_number(event.time) or event.time < 0:
        raise InputError(f"{event}: time must be finite and not negative")
