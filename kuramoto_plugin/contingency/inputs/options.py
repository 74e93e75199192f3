"""How outages are solved and judged."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_gamma
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.grid.criteria import Rating

Pickup: TypeAlias = Literal["reference", "shared"]

_NEED_AC = ("q_limits", "rating", "voltage_drop")


@dataclass(frozen=True)
class Options:
    """Checked when made."""

    gamma: float = DEFAULT_GAMMA
    ac: bool = False
    q_limits: bool = False
    pickup: Pickup = "reference"
    rating: Rating = "A"
    voltage_drop: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_gamma(self.gamma))
        object.__setattr__(self, "ac", bool(self.ac))
        object.__setattr__(self, "q_limits", bool(self.q_limits))
        object.__setattr__(self, "pickup", check_pickup(self.pickup))
        object.__setattr__(self, "rating", _choice("rating", self.rating, get_args(Rating)))
        object.__setattr__(self, "voltage_drop", _check_drop(self.voltage_drop))
        for name in _NEED_AC:
            if not self.ac and name in self.extras():
                raise InputError(
                    f"{name} (--{name.replace('_', '-')}) needs the AC power flow: "
                    "add ac=True (--ac)"
                )

    def extras(self) -> dict[str, Any]:
        """The options besides ``gamma`` and ``ac`` that are in use."""
        given = ((field, getattr(self, field.name)) for field in fields(self)[2:])
        return {field.name: value for field, value in given if value != field.default}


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
