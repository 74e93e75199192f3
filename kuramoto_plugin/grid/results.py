"""What is reported about a grid. Every index here is a 0-based row of the case's tables."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.results import Result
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


def _no_rows() -> Indices:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Result):
    """Why a power flow failed."""

    cause: Cause
    message: str = field(repr=False)
    buses: Indices = field(default_factory=_no_rows)
    branches: Indices = field(default_factory=_no_rows)
    load_fraction: float | None = None
    """The largest fraction of all load and generation at which a solution was found."""


@dataclass(frozen=True, repr=False, eq=False)
class GridScreening(Screening):
    """A screening with an entry for each branch and bus row, NaN for those out of service.

    The verdict is about the lossless model. It does not promise that the AC power flow solves.
    """

    settled: bool
    """The model's voltages and losses come from an AC solution, so one exists."""
    stranded_buses: Indices = field(repr=False)
    diagnosis: Diagnosis | None = field(default=None, repr=False)
    """After a failed solve, its cause. ``reason`` is then this message."""


def diagnosed(screening: GridScreening, diagnosis: Diagnosis) -> GridScreening:
    return replace(screening, reason=diagnosis.message, diagnosis=diagnosis)
