"""The time domain: the Kuramoto model of any network, and the real machines of a grid."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .dynamics.events import Reclose, Step, Trip
    from .faulting import Fault, TransientRun, clearing_time, stability, transient
    from .integration.run import Run
    from .presentation.plots import plot_angles, plot_error, plot_frequencies
    from .simulating import simulate, vector_field
    from .transients.results import StabilityTable
    from .validating import Validation, validate
    from .validation.recording import Outcome

__all__ = [
    "Fault",
    "Outcome",
    "Reclose",
    "Run",
    "StabilityTable",
    "Step",
    "TransientRun",
    "Trip",
    "Validation",
    "clearing_time",
    "plot_angles",
    "plot_error",
    "plot_frequencies",
    "simulate",
    "stability",
    "transient",
    "validate",
    "vector_field",
]

# Every kuramoto command imports this package for its plugin, and few of them need JAX.
_MODULES = {
    ".dynamics.events": ("Reclose", "Step", "Trip"),
    ".faulting": ("Fault", "TransientRun", "clearing_time", "stability", "transient"),
    ".integration.run": ("Run",),
    ".presentation.plots": ("plot_angles", "plot_error", "plot_frequencies"),
    ".simulating": ("simulate", "vector_field"),
    ".transients.results": ("StabilityTable",),
    ".validating": ("Validation", "validate"),
    ".validation.recording": ("Outcome",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                if module in (".simulating", ".validating"):
                    import_module(".availability", __name__).require_jax()
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
