"""The times at which a validation keeps its run, and how much of its work lies before each."""

import numpy as np

from kuramoto_plugin.core.arrays import Floats

from ..dynamics.timeline import Segment

# The part of a settling run in which something moves enough to be seen on a linear scale.
_TRANSIENT = 0.2
_SAMPLES, _SAMPLES_BEFORE_AN_EVENT = 201, 40
_SWING_SAMPLES, _TAIL_SAMPLES = 240, 61


def settling(segments: list[Segment], horizon: float, duration: float) -> Floats:
    """Crowded towards the last event, where the fast modes are, or evenly over a swing."""
    if not len(segments[-1].dynamics.inertial):
        return _after_events(segments, duration * np.linspace(0.0, 1.0, _SAMPLES) ** 3)
    end = transient(segments, horizon, duration)
    swing = np.linspace(0.0, end, _SWING_SAMPLES, endpoint=False)
    return _after_events(segments, np.append(swing, np.geomspace(end, duration, _TAIL_SAMPLES)))


def transient(segments: list[Segment], horizon: float, duration: float) -> float:
    """For how long after the last event there is something to see. A swing is over sooner."""
    return _TRANSIENT * (horizon if len(segments[-1].dynamics.inertial) else duration)


def evenly(segments: list[Segment], duration: float) -> Floats:
    return _after_events(segments, np.linspace(0.0, duration, _SAMPLES))


def work_done(segments: list[Segment], end: float, time: float) -> float:
    """Steps lengthen geometrically as the fast modes die out, so work goes with log time."""
    index = int(np.searchsorted([segment.start for segment in segments[1:]], time))
    segment, stop = segments[index], segments[index + 1].start if segments[index + 1 :] else end
    spans = np.array([time, stop]) - segment.start
    elapsed, whole = np.log1p(segment.dynamics.fastest_rate * spans)
    return float(min((index + elapsed / (whole or 1.0)) / len(segments), 1.0))


def _after_events(segments: list[Segment], offsets: Floats) -> Floats:
    starts = np.array([segment.start for segment in segments])
    early = np.linspace(0.0, 1.0, _SAMPLES_BEFORE_AN_EVENT) ** 2 * (1 - 1e-9)
    earlier = starts[:-1, None] + np.diff(starts)[:, None] * early
    return np.concatenate([np.unique(earlier[earlier < starts[-1]]), starts[-1] + offsets])
