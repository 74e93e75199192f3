"""Results for people to look at: plots on any matplotlib ``Axes``, and an HTML page."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kuramoto_plugin.report.loading import plot_loading
    from kuramoto_plugin.report.network import plot_network
    from kuramoto_plugin.report.page import write_report

__all__ = ["plot_loading", "plot_network", "write_report"]

# Every command imports this package for its wording, and only one needs matplotlib.
_MODULES = {"plot_loading": "loading", "plot_network": "network", "write_report": "page"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
