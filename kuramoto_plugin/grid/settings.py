"""The options of the power flow, in one value that is checked once and passed on whole."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias, get_args

from kuramoto_plugin.core.errors import InputError

Slack: TypeAlias = Literal["reference", "distributed"]
ControlsLike: TypeAlias = str | Iterable[str] | None
"""``"all"``, or some of ``CONTROLS``, in a sequence or between commas."""

CONTROLS = ("shunts", "taps", "loads", "remote")


@dataclass(frozen=True)
class Settings:
    """How a case is to be solved. Equal settings give the same solution."""

    slack: Slack = "reference"
    q_limits: bool = False
    controls: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.slack not in get_args(Slack):
            raise InputError(f'slack must be "reference" or "distributed", not {self.slack!r}')
        object.__setattr__(self, "q_limits", bool(self.q_limits))

    @classmethod
    def of(
        cls, slack: Slack = "reference", q_limits: bool = False, controls: ControlsLike = None
    ) -> "Settings":
        """The settings that the arguments of a public call ask for."""
        return cls(slack, q_limits, _check_controls(controls))

    def frozen(self) -> "Settings":
        """The same with no control acting, reactive limits included."""
        return Settings(self.slack)

    def extras(self) -> dict[str, Any]:
        """The settings besides the slack that differ from their defaults."""
        given = ((field, getattr(self, field.name)) for field in fields(self)[1:])
        return {field.name: value for field, value in given if value != field.default}


def _check_controls(given: ControlsLike) -> tuple[str, ...]:
    """The names in the order of ``CONTROLS``."""
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    names = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    for name in names:
        if not (isinstance(name, str) and name in ("all", "none", *CONTROLS)):
            raise InputError(
                f'controls must be "all", or some of "shunts", "taps", "loads" and "remote", '
                f"not {name!r:.60}"
            )
    return tuple(name for name in CONTROLS if name in names or "all" in names)
