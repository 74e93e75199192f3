"""What a validation found."""

import math
from dataclasses import dataclass, field

import numpy as np

from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.screening import Verdict

from ..integration.run import Run
from .recording import Outcome, Recording


@dataclass(frozen=True, repr=False, eq=False)
class Findings(Result):
    """The fields of a ``Validation``, which adds the figure."""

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
    """λ₂ of the Jacobian on the manifold. With inertia, neither rate is measured."""
    max_angle: float = field(repr=False)
    """The largest edge angle of a locked end state."""
    frequency_error: float = field(repr=False)
    """The furthest that a frequency ends from the synchronous one."""
    gamma: float = field(repr=False)
    slipping: Indices = field(repr=False)
    """The nodes, or bus rows, that slipped against the largest group that held together."""
    reason: str = field(repr=False)
    _recording: Recording | None
    peak_angle: float = math.nan
    """The largest edge angle at any moment of the run, and π once an edge has slipped."""
    peak_edge: int = field(default=-1, repr=False)
    """The edge, or branch row, of the peak; −1 if there is none."""
    peak_time: float = field(default=math.nan, repr=False)
    lost_buses: Indices = field(default_factory=lambda: np.empty(0, np.intp), repr=False)
    """The bus rows that an outage leaves without power, and so out of the run."""

    @property
    def run(self) -> Run | None:
        """The trajectory, if any, on the nodes of ``kp.model`` of the case after any outage."""
        return self._recording.run if self._recording else None
