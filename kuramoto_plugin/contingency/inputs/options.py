"""How outages are solved and judged."""

import math
import os
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from kuramoto_plugin.cases import Case, locate
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma, is_real
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import errors_at
from kuramoto_plugin.grid.criteria import DEFAULT_WORSENING, Rating
from kuramoto_plugin.grid.settings import Settings
from kuramoto_plugin.lists.monitor import Monitor
from kuramoto_plugin.lists.psse.mon import read_mon
from kuramoto_plugin.lists.stale import Stale
from kuramoto_plugin.lists.subsystem import Part, Subsystem, subsystem_in

Pickup: TypeAlias = Literal["reference", "shared"]

MonitorLike: TypeAlias = Subsystem | str | os.PathLike[str]
"""A part of the grid with its ties, or the path of a ``.mon`` file."""

_WITHOUT_AC = ("pickup", "monitor", "worsening")


@dataclass(frozen=True)
class Options:
    """The options of a study, which are checked as it is made."""

    gamma: float = DEFAULT_GAMMA
    ac: bool = False
    settings: Settings = field(default_factory=Settings)
    pickup: Pickup = "reference"
    rating: Rating = "A"
    voltage_drop: float | None = None
    monitor: MonitorLike | Monitor | None = None
    voltage_band: tuple[float, float] | None = None
    worsening: float = DEFAULT_WORSENING
    states: bool = False
    skip_unknown: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_gamma(self.gamma))
        object.__setattr__(self, "ac", bool(self.ac))
        object.__setattr__(self, "pickup", check_pickup(self.pickup))
        object.__setattr__(self, "rating", _choice("rating", self.rating, get_args(Rating)))
        object.__setattr__(self, "voltage_drop", _check_drop(self.voltage_drop))
        object.__setattr__(self, "voltage_band", _check_band(self.voltage_band))
        object.__setattr__(self, "worsening", _check_worsening(self.worsening))
        object.__setattr__(self, "states", bool(self.states))
        if not isinstance(self.monitor, Subsystem | Monitor | str | os.PathLike | None):
            raise InputError(
                f"monitor must be a Subsystem or a .mon file, not {self.monitor!r:.60}"
            )
        for name in self.extras():
            if not self.ac and name not in _WITHOUT_AC:
                raise InputError(
                    f"{name} (--{name.replace('_', '-')}) needs the AC power flow: "
                    "add ac=True (--ac)"
                )

    def extras(self) -> dict[str, Any]:
        """The options in use that can change an entry, besides ``gamma``, ``ac`` and the slack."""
        given = ((one, getattr(self, one.name)) for one in fields(self)[3:-1])
        found = {one.name: value for one, value in given if value != one.default}
        if isinstance(self.monitor, Monitor):
            found["monitor"] = self.monitor.to_dict()
        return self.settings.extras() | found

    def for_case(self, case: Case, stale: Stale | None = None) -> "Options":
        """The same options with the monitor in rows of this case, unless it is in rows already.

        What a ``.mon`` file names in vain goes into ``stale``, for the caller to settle.
        """
        if self.monitor is None or isinstance(self.monitor, Monitor):
            return self
        with errors_at("monitor"):
            if subsystem := subsystem_in(self.monitor):
                return replace(self, monitor=Monitor.of_part(Part.of(case, subsystem)))
        assert not isinstance(self.monitor, Subsystem)
        noted = stale or Stale(self.skip_unknown)
        known = len(noted.entries)
        monitor = read_mon(locate(self.monitor), case, noted)
        if not stale:
            noted.settle()
        return replace(self, monitor=replace(monitor, skipped=tuple(noted.entries[known:])))

    @property
    def watched(self) -> Monitor | None:
        """The monitor of options that are ``for_case``."""
        assert self.monitor is None or isinstance(self.monitor, Monitor)
        return self.monitor


def check_pickup(pickup: str) -> Any:
    return _choice("pickup", pickup, get_args(Pickup))


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not (isinstance(value, str) and value in choices):
        *others, last = (f'"{choice}"' for choice in choices)
        raise InputError(f"{name} must be {', '.join(others)} or {last}, not {value!r:.60}")
    return choices[choices.index(value)]


def _check_drop(drop: Any) -> float | None:
    if drop is None:
        return None
    if isinstance(drop, bool) or not isinstance(drop, Real) or not 0 < float(drop) < 1:
        hint = "; 5% is 0.05" if isinstance(drop, Real) and 1 <= float(drop) < math.inf else ""
        raise InputError(f"voltage_drop must be between 0 and 1 p.u., not {drop!r:.60}{hint}")
    return float(drop)


def _check_band(band: Any) -> tuple[float, float] | None:
    if band is None:
        return None
    ends = tuple(band) if np.iterable(band) else ()
    if not (len(ends) == 2 and all(map(is_real, ends)) and 0 <= ends[0] < min(ends[1], 2)):
        raise InputError(
            f"voltage_band must be (low, high) in p.u., as in (0.9, 1.05), not {band!r:.60}"
        )
    return float(ends[0]), float(ends[1])


def _check_worsening(worsening: Any) -> float:
    if not (is_real(worsening) and 0 <= worsening <= 1):
        raise InputError(f"worsening must be from 0 to 1, as 0.05 for 5%, not {worsening!r:.60}")
    return float(worsening)
