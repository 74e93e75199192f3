"""The largest angle of a run."""

import math
from dataclasses import dataclass

from ..dynamics.timeline import Segment, owners
from .run import Run


@dataclass(frozen=True)
class Peak:
    """An angle that reaches 180° has slipped, so the first to do so is the peak."""

    angle: float = 0.0
    edge: int = -1
    time: float = 0.0

    @property
    def slipped(self) -> bool:
        return self.angle >= math.pi

    def placed(self, segment: Segment) -> "Peak":
        """The peak on the edges and the clock of the whole run, from those of a segment."""
        edge = int(segment.closed.nonzero()[0][self.edge]) if self.angle else -1
        return Peak(self.angle, edge, segment.start + self.time)

    def then(self, later: "Peak") -> "Peak":
        return later if later.angle > self.angle else self


def sampled_peak(segments: list[Segment], run: Run) -> Peak:
    """The peak among the samples, for a stock solver, which keeps none of its own."""
    peak = Peak()
    for time, phases, owner in zip(run.t, run.theta, owners(segments, run.t), strict=True):
        segment = segments[owner]
        if len(angles := abs(segment.dynamics.graph.angles(phases))):
            widest = Peak(min(float(angles.max()), math.pi), angles.argmax(), time - segment.start)
            peak = peak.then(widest.placed(segment))
    return peak
