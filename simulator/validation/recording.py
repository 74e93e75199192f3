"""A finished run, and how it ended."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.wording import Vocabulary

from ..dynamics.timeline import Segment, owners
from ..integration.peak import Peak
from ..integration.run import Run
from .machines import Machines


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


@dataclass(frozen=True)
class Recording:
    """A finished run, with what is needed to judge and to draw it."""

    outcome: Outcome
    run: Run
    graph: Graph
    words: Vocabulary
    segments: list[Segment]
    manifold: Floats | None
    """That of the last segment, refined to rounding."""
    slowest_rate: float
    """λ₂ on the manifold, without inertia."""
    tolerance: float
    phases: Floats
    """θ in the frame of the nominal frequency, where no digits are lost to its rotation."""
    peak: Peak
    transient: float
    """For how long after the last event the motion is large enough to see."""
    unbalanced: float
    """When the algebraic nodes lost their balance, or NaN."""
    machines: Machines | None
    """With them, the run is in seconds."""

    def moment(self, time: float) -> str:
        return f"t = {time:.4g}{' s' if self.machines else ''}"

    @property
    def imbalance(self) -> str:
        """That the algebraic nodes lost their balance, in words, if they did."""
        if np.isnan(self.unbalanced):
            return ""
        moment = self.moment(self.unbalanced)
        return f"At {moment} the algebraic nodes could no longer balance their flows."

    @property
    def closed(self) -> Mask:
        """Which edges are in service at each time."""
        masks = np.array([segment.closed for segment in self.segments])
        return masks[owners(self.segments, self.run.t)]

    @property
    def aftermath(self) -> tuple[Floats, Floats]:
        """The times and phases from the last event on."""
        first = np.searchsorted(self.run.t, self.segments[-1].start)
        return self.run.t[first:], self.phases[first:]
