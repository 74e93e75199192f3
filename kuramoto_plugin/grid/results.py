"""What is reported about a grid. Every index here is a 0-based row of the case's tables."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.results import Result, jsonable
from kuramoto_plugin.core.screening import Screening

LOSSLESS_CAVEAT = (
    "Synchronization is not solvability: the model holds voltages fixed, "
    "and a grid can suffer voltage collapse well inside its margin."
)


@dataclass(frozen=True, repr=False, eq=False)
class Model(Result):
    """The energized part of a case as a Kuramoto network, in per unit."""

    network: Network
    omega: Floats
    branch_rows: Indices
    """For each edge, its branch."""
    bus_rows: Indices
    """For each node, its bus. All reference buses share one node, listed under the first."""
    settled: bool
    """Voltages and losses are those of an AC solution, and not just the set points."""


class Cause(StrEnum):
    ISLAND = "island"
    OVERLOADED_CUT = "overloaded_cut"
    SLACK_IMBALANCE = "slack_imbalance"
    ZERO_IMPEDANCE = "zero_impedance"
    VOLTAGE_COLLAPSE = "voltage_collapse"
    TRANSFER_LIMIT = "transfer_limit"
    REACTIVE_LIMITS = "reactive_limits"
    SOLVER_OPTIONS = "solver_options"
    UNKNOWN = "unknown"


def no_rows() -> Indices:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Result):
    """Why a power flow failed."""

    cause: Cause
    message: str = field(repr=False)
    buses: Indices = field(default_factory=no_rows)
    branches: Indices = field(default_factory=no_rows)
    load_fraction: float | None = None
    """The largest fraction of all load and generation at which a solution was found."""


@dataclass(frozen=True, repr=False, eq=False)
class Loadability(Result):
    """The AC limit. At a factor f the injections are base + (f − 1)(target − base)."""

    factor: float
    """The largest f on the operating branch. With no solution at any f it is 0, with no curve."""
    extra_mw: float
    """The load added at that factor."""
    cause: Cause | None
    """``None`` if the factor is infinite."""
    weakest_buses: Indices
    """Those whose voltage falls fastest at the limit, worst first."""
    factors: Floats = field(repr=False)
    voltages: Complexes = field(repr=False)
    """A solution for each of ``factors``, by bus row, with NaN for buses out of service."""
    reason: str = field(repr=False)
    shifted_mw: float = field(default=0.0, repr=False)
    """Towards a target: the generation that has moved from some units to others at that factor."""

    def to_dict(self) -> dict[str, Any]:
        """JSON has no complex numbers, so ``voltages`` has a ``real`` and an ``imag`` table."""
        parts = {"real": self.voltages.real, "imag": self.voltages.imag}
        return jsonable(vars(self) | {"voltages": parts})


@dataclass(frozen=True, repr=False, eq=False)
class GridScreening(Screening):
    """A screening with an entry for each branch and bus row, NaN for those out of service.

    The verdict is about the lossless model. Without an AC solution it is never ``synchronized``
    or ``exceeds_gamma``.
    """

    settled: bool
    """The model's voltages and losses come from an AC solution, so one exists."""
    stranded_buses: Indices = field(repr=False)
    diagnosis: Diagnosis | None = field(default=None, repr=False)
    """Why there is no AC solution, or why a solve failed. ``reason`` is then this message."""


def diagnosed(screening: GridScreening, diagnosis: Diagnosis) -> GridScreening:
    return replace(screening, reason=diagnosis.message, diagnosis=diagnosis)
