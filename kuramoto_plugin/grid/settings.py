"""The options of the power flow, in one value that is checked once and passed on whole."""

from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias, get_args

from kuramoto_plugin.core.errors import InputError

Slack: TypeAlias = Literal["reference", "distributed"]


@dataclass(frozen=True)
class Settings:
    """How a case is to be solved. Equal settings give the same solution."""

    slack: Slack = "reference"
    q_limits: bool = False

    def __post_init__(self) -> None:
        if self.slack not in get_args(Slack):
            raise InputError(f'slack must be "reference" or "distributed", not {self.slack!r}')
        object.__setattr__(self, "q_limits", bool(self.q_limits))

    def frozen(self) -> "Settings":
        """The same with no control acting, reactive limits included."""
        return Settings(self.slack)

    def extras(self) -> dict[str, Any]:
        """The settings besides the slack that differ from their defaults."""
        given = ((field, getattr(self, field.name)) for field in fields(self)[1:])
        return {field.name: value for field, value in given if value != field.default}
