"""Choose between SciPy's factors, which start at once, and the kernels, which are fast."""

import logging
from functools import cache
from itertools import count
from typing import TYPE_CHECKING

from kuramoto_plugin.core.compiling import forced_engine, is_cached
from kuramoto_plugin.grid.system import System

if TYPE_CHECKING:
    from kuramoto_plugin.grid.compiled_jacobian import Kernels

# From this many buses the kernels serve a program that follows curve after curve,
_LARGE = 1_000
# and from this many one curve repays their loading.
_VERY_LARGE = 10_000
# A command follows the curve with and without reactive limits, and is not kept waiting for those.
_PLAIN_CURVES = 2

_large_curves = count(1)


def kernels_for(system: System) -> "Kernels | None":
    """For one curve, if they are worth the wait."""
    if system.slack != "reference" or not _prefers_compiled(system.size):
        return None
    return _kernel_class()(system)


def _prefers_compiled(buses: int) -> bool:
    if forced := forced_engine():
        return forced == "compiled"
    return buses >= _VERY_LARGE or (buses >= _LARGE and next(_large_curves) > _PLAIN_CURVES)


@cache
def _kernel_class() -> "type[Kernels]":
    if not is_cached("kuramoto_plugin.grid.kernels.series.expand"):
        logging.getLogger("kuramoto_plugin").warning(
            "Compiling the kernels for the AC limit of large grids. "
            "This takes some seconds, once on a machine."
        )
    from kuramoto_plugin.grid.compiled_jacobian import Kernels  # numba is slow to import

    return Kernels
