"""What a model declares, and what a control can measure."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from ..signals import Signal
from .blocks import SHORTEST_LAG

Parameters: TypeAlias = SimpleNamespace
"""By name: an array with a value for each unit of a group, or in a check one record's value."""

_NOT_TIMES = ("THETAP", "TRATE")


class Role(StrEnum):
    """A unit has at most one model for each. They are computed in this order."""

    MACHINE = "machine"
    GOVERNOR = "governor"
    COMPENSATOR = "compensator"
    STABILIZER = "stabilizer"
    EXCITER = "exciter"


@dataclass(frozen=True)
class Unit:
    """What the controls of a group of units measure, in per unit on each machine's base."""

    speed: Signal
    """The rotor's deviation from nominal speed."""
    voltage: Signal
    sensed_voltage: Signal
    """What the regulator takes for the voltage, after any compensator."""
    bus_real: Signal
    bus_imaginary: Signal
    power: Signal
    reactive_power: Signal
    mechanical_power: Signal
    field_current: Signal
    """At rest it equals the field voltage."""
    stabilizing: Signal
    base_mva: Floats
    nominal_speed: float
    """In radians a second."""


@dataclass(frozen=True)
class Model:
    """A kind of record. Names of parameters are given as one text, with spaces between."""

    name: str
    role: Role
    equations: Callable[[Parameters, Any], Signal]
    """Of a ``Stator`` for a machine, and else of a ``Unit``. It returns the model's output."""
    parameters: str
    positive: str = ""
    ascending: tuple[str, ...] = ()
    """Chains of parameters that must not fall. A …MIN and its …MAX need no mention."""
    choices: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Switches, with the positions that are modelled. A record with another is left out."""
    check: Callable[[Parameters], str] = lambda _: ""
    """What else is wrong with a record, if anything."""
    caveat: str = ""
    """A warning for whoever uses it."""

    @cached_property
    def names(self) -> list[str]:
        return self.parameters.split()

    def faults(self, values: Sequence[float]) -> Iterator[str]:
        """Why no equations can be made of a record. Only the first is sure to make sense."""
        if len(values) != len(self.names):
            yield f"it has {len(values)} parameters, and takes {len(self.names)}"
            return
        given = dict(zip(self.names, values, strict=True))
        for name in self.positive.split():
            if given[name] <= 0:
                yield f"{name} is {given[name]:g}, and must be positive"
        for name, value in given.items():
            if name.startswith("T") and name not in _NOT_TIMES and value < 0:
                yield f"the time constant {name} is {value:g}, and must not be negative"
        for low, high in self._ordered_pairs:
            if given[low] > given[high]:
                yield f"{low} is {given[low]:g}, and must not exceed {high}, {given[high]:g}"
        if fault := self.check(Parameters(**given)):
            yield fault

    def unmodelled_choice(self, values: Sequence[float]) -> str:
        """As in "MODE = 7", or nothing."""
        for name, positions in self.choices.items():
            if (value := values[self.names.index(name)]) not in positions:
                return f"{name} = {value:g}"
        return ""

    def structure(self, values: Sequence[float]) -> Hashable:
        """Records of equal structure have the same blocks, and so can form a group."""
        switches = [values[self.names.index(name)] for name in self.choices]
        return (
            self.name,
            *switches,
            *((value < 0, value == 0, value < SHORTEST_LAG) for value in values),
        )

    def table(self, records: Sequence[Sequence[float]]) -> Parameters:
        return Parameters(**dict(zip(self.names, np.array(records).T, strict=True)))

    @cached_property
    def _ordered_pairs(self) -> list[tuple[str, str]]:
        limits = [(name, name.replace("MIN", "MAX")) for name in self.names if "MIN" in name]
        chains = [chain.split() for chain in self.ascending]
        return limits + [pair for chain in chains for pair in pairwise(chain)]
