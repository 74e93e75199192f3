"""``--planning``, which every command gets that takes one of the flags it stands for."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

from kuramoto_plugin.cli import options

_PRESET = {
    "ac": True,
    "q_limits": True,
    "controls": "all",
    "pickup": options.PickupChoice.SHARED,
    "rating": options.RatingChoice.B,
}
_NEED_AC = ("q_limits", "controls", "rating")
_NEED_AN_OUTAGE = ("pickup", "rating")
# These commands are about the intact grid, unless this option is given.
_OUTAGE_OPTIONS = {"solve": "outage", "loadability": "outages", "simulate": "outage"}
_CONTEXT = "planning_context"


def add_planning(app: typer.Typer) -> None:
    """A command with a parameter ``planning`` of its own is told of the flag, too."""
    for command in app.registered_commands:
        if command.callback and _takes_our_flags(command.callback):
            command.callback = _with_planning(command.callback)


def _takes_our_flags(command: Callable[..., Any]) -> bool:
    own = inspect.signature(command).parameters.get("q_limits")
    return own is not None and own.annotation == options.QLimitsOption


def _with_planning(command: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(command)
    knows_it = "planning" in signature.parameters
    # Typer fills in only one context.
    contexts = (
        one.name for one in signature.parameters.values() if one.annotation is typer.Context
    )
    own_context = next(contexts, None)

    @wraps(command)
    def run(**given: Any) -> Any:
        context = given[own_context] if own_context else given.pop(_CONTEXT)
        if given["planning"] if knows_it else given.pop("planning"):
            given |= _preset_for(command.__name__, given, context)
        return command(**given)

    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(_CONTEXT, keyword, annotation=typer.Context)] * (not own_context)
    if not knows_it:
        flag = inspect.Parameter(
            "planning", keyword, default=False, annotation=options.PlanningOption
        )
        added.append(flag)
    parameters = [*signature.parameters.values(), *added]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _preset_for(name: str, given: dict[str, Any], context: Any) -> dict[str, Any]:
    """A flag that is also given wins."""
    preset = {
        key: value
        for key, value in _PRESET.items()
        if key in given and context.get_parameter_source(key).name == "DEFAULT"
    }
    idle: tuple[str, ...] = () if preset.get("ac", given.get("ac", True)) else _NEED_AC
    if given.get("enforce_q_limits"):  # MATPOWER's rule goes with neither
        idle = (*idle, "q_limits", "controls")
    if name in _OUTAGE_OPTIONS and given.get(_OUTAGE_OPTIONS[name]) is None:
        idle = (*idle, *_NEED_AN_OUTAGE)
    return {key: value for key, value in preset.items() if key not in idle}
