"""What ``simulate`` and ``validate`` return."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from kuramoto_plugin.core.arrays import Floats, Indices
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.screening import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from simulator.experiment import Recording


@dataclass(frozen=True, repr=False, eq=False)
class Run(Result):
    """Time is the first axis and nodes the last, with an ensemble's members between."""

    t: Floats
    theta: Floats
    """Phases in radians. They are not wrapped, so slips can be counted."""
    frequency: Floats = field(repr=False)
    """θ̇."""
    order_parameter: Floats = field(repr=False)
    """|Σ exp(iθ)| / n, which is 1 when all phases coincide."""
    algebraic: Indices = field(repr=False)
    """The nodes that have no dynamics of their own."""
    solver: str
    steps: int
    """The steps tried, summed over an ensemble."""


class Outcome(StrEnum):
    """How a run ended, whatever was predicted."""

    LOCKED = "locked"
    """Every frequency converged to the same one."""
    SLIPPING = "slipping"
    """Some nodes kept turning against the rest."""
    ISLANDED = "islanded"
    """The network is in parts, and each part that was run locked by itself."""
    INCONCLUSIVE = "inconclusive"
    """The run reached its bound with neither a stable lock nor a slip."""
    FAILED = "failed"
    """The solver failed or ran out of steps, which says nothing about the network."""


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """A screening's verdict beside what a run did. A figure that was not measured is NaN."""

    confirmed: bool
    """The run agrees with the verdict, and ends on the predicted manifold if there is one."""
    verdict: Verdict
    outcome: Outcome
    frequency_synchronized: bool | None
    """None if the run failed or was inconclusive."""
    in_cohesive_set: bool | None
    """The run locked in S^G(γ). None if it failed or was inconclusive."""
    manifold_error: float
    """The largest error of a phase at the end, against the refined manifold, modulo rotation."""
    decay_rate: float
    """Fitted to the run's approach to its own end state."""
    predicted_rate: float
    """λ₂ of the Jacobian on the manifold."""
    max_angle: float = field(repr=False)
    """The largest edge angle of a locked end state."""
    frequency_error: float = field(repr=False)
    """The furthest that a frequency ends from the synchronous one."""
    gamma: float = field(repr=False)
    slipping: Indices = field(repr=False)
    """The nodes, or bus rows, that slipped against the largest group that held together."""
    reason: str = field(repr=False)
    _recording: "Recording | None"

    @property
    def run(self) -> Run | None:
        """The trajectory, unless the solver failed. A case's nodes are those of ``kp.model``."""
        return self._recording.run if self._recording else None

    def figure(self) -> "Figure":
        """Frequencies, angles and the error, on a figure that needs no pyplot."""
        from simulator.plots import overview

        return overview(self)
