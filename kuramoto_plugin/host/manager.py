"""The pluggy host: built-in plugins, then installed ones, then the caller's."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.metadata import entry_points
from types import SimpleNamespace
from typing import Any

import pluggy

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import reason
from kuramoto_plugin.host import hookspecs
from kuramoto_plugin.host.builtin_plugins import Defaults
from kuramoto_plugin.host.entry_points import load

# pluggy inspects every name that it is shown, at each call, which takes longer than a small solve.
_SPECS: Any = SimpleNamespace(
    **{name: spec for name, spec in vars(hookspecs).items() if name.startswith("kuramoto_")}
)


def hooks(plugins: Iterable[object] = (), *builtin: object) -> Any:
    """A hook relay of its own for one call, so that calls never see each other's plugins."""
    installed = _installed(tuple(sys.path)).values()
    return _relay(Defaults(), *builtin, *installed, *check_plugins(plugins))


def add_installed_commands(app: object) -> None:
    """One plugin at a time, so that a faulty one does not take every command with it."""
    for name, plugin in reversed(_installed(tuple(sys.path)).items()):
        with _skipped_if_faulty(name):
            _relay(plugin).kuramoto_add_commands(app=app)


def check_plugins(plugins: Iterable[object] | None) -> list[object]:
    if isinstance(plugins, str) or not isinstance(plugins, Iterable | None):
        raise InputError(f"plugins must be a list of plugin objects, not {plugins!r}")
    listed = list(plugins or ())
    for plugin in listed:
        if isinstance(plugin, type | str):
            raise InputError(f"a plugin must be an instance or a module, not {plugin!r}")
    return listed


def _relay(*plugins: object) -> Any:
    """pluggy calls the last plugin first."""
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(_SPECS)
    try:
        for plugin in plugins:
            if not manager.is_registered(plugin):
                manager.register(plugin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise InputError(
            f"a plugin does not fit the hooks: {' '.join(str(error).split())}"
        ) from None
    return manager.hook


@lru_cache(maxsize=1)
def _installed(search_path: tuple[str, ...]) -> dict[str, object]:
    """The entry points' plugins. Scanning takes longer than a small solve, so it is remembered."""
    plugins = {}
    for entry in entry_points(group=hookspecs.PROJECT):
        name = f"{entry.name!r} ({entry.value})"
        with _skipped_if_faulty(name):
            _relay(plugin := load(entry))
            plugins[name] = plugin
    return plugins


@contextmanager
def _skipped_if_faulty(name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {reason(error)}"
        warnings.warn(f"the installed plugin {name} is skipped: {cause}", stacklevel=1)
