"""The pluggy host: built-in plugins, then installed ones, then the caller's."""

import sys
from collections.abc import Iterable
from functools import lru_cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.host import hookspecs
from kuramoto_plugin.host.builtin_plugins import Defaults


def hooks(plugins: Iterable[object] = (), *builtin: object) -> Any:
    """A hook relay of its own for one call, so that calls never see each other's plugins.

    pluggy calls the last plugin registered first.
    """
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    try:
        for plugin in (Defaults(), *builtin, *_installed(tuple(sys.path)), *check_plugins(plugins)):
            if not manager.is_registered(plugin):
                manager.register(plugin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise InputError(
            f"a plugin does not fit the hooks: {' '.join(str(error).split())}"
        ) from None
    return manager.hook


def check_plugins(plugins: Iterable[object] | None) -> list[object]:
    if isinstance(plugins, str) or not isinstance(plugins, Iterable | None):
        raise InputError(f"plugins must be a list of plugin objects, not {plugins!r}")
    listed = list(plugins or ())
    for plugin in listed:
        if isinstance(plugin, type | str):
            raise InputError(f"a plugin must be an instance or a module, not {plugin!r}")
    return listed


@lru_cache(maxsize=1)
def _installed(search_path: tuple[str, ...]) -> list[object]:
    """The entry points' plugins. Scanning takes longer than a small solve, so it is remembered."""
    plugins = []
    for entry in entry_points(group=hookspecs.PROJECT):
        try:
            plugins.append(entry.load())
        except Exception as error:
            raise InputError(
                f"the installed plugin {entry.name!r} failed to load: {error}"
            ) from error
    return plugins
