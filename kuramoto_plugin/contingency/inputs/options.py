"""How outages are solved and judged."""

import math
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.criteria import Rating
from kuramoto_plugin.grid.settings import Settings

Pickup: TypeAlias = Literal["reference", "shared"]

_WITHOUT_AC = ("pickup",)


@dataclass(frozen=True)
class Options:
    """The options of a study, which are checked as it is made."""

    gamma: float = DEFAULT_GAMMA
    ac: bool = False
    settings: Settings = field(default_factory=Settings)
    pickup: Pickup = "reference"
    rating: Rating = "A"
    voltage_drop: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_gamma(self.gamma))
        object.__setattr__(self, "ac", bool(self.ac))
        object.__setattr__(self, "pickup", check_pickup(self.pickup))
        object.__setattr__(self, "rating", _choice("rating", self.rating, get_args(Rating)))
        object.__setattr__(self, "voltage_drop", _check_drop(self.voltage_drop))
        for name in self.extras():
            if not self.ac and name not in _WITHOUT_AC:
                raise InputError(
                    f"{name} (--{name.replace('_', '-')}) needs the AC power flow: "
                    "add ac=True (--ac)"
                )

    def extras(self) -> dict[str, Any]:
        """The options besides ``gamma``, ``ac`` and the slack that are in use."""
        given = ((one, getattr(self, one.name)) for one in fields(self)[3:])
        return self.settings.extras() | {o.name: value for o, value in given if value != o.default}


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
