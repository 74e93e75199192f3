"""The Kuramoto model in the time domain: simulate it, and check a screening against the run."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simulator.events import Reclose, Step, Trip
    from simulator.plots import plot_angles, plot_error, plot_frequencies
    from simulator.results import Outcome, Run, Validation
    from simulator.simulation import simulate, vector_field
    from simulator.validation import validate

__all__ = [
    "Outcome",
    "Reclose",
    "Run",
    "Step",
    "Trip",
    "Validation",
    "plot_angles",
    "plot_error",
    "plot_frequencies",
    "simulate",
    "validate",
    "vector_field",
]

# Every kuramoto command imports this package for its plugin, and few of them need JAX.
_MODULES = {
    "events": ("Reclose", "Step", "Trip"),
    "plots": ("plot_angles", "plot_error", "plot_frequencies"),
    "results": ("Outcome", "Run", "Validation"),
    "simulation": ("simulate", "vector_field"),
    "validation": ("validate",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
