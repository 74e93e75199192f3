"""Disturb a network, and run it until it locks or slips, or for a bounded time."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph, largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE
from kuramoto_plugin.core.wording import Vocabulary

from ..dynamics import time_scales
from ..dynamics.equations import Dynamics
from ..dynamics.timeline import Segment
from ..integration.run import Run
from ..integration.solver_choice import Method
from ..integration.sparse_solver import Rodas5P
from ..integration.windows import integrate
from . import measurements
from .recording import Outcome, Recording

_DISTURBANCE = 0.1
_TOLERANCE = 1e-8
_TIGHTEST_TOLERANCE = 1e-12
_COARSEST_CLOCK = 1e-6
_TURNS_TO_STOP = 3.0
# A run that has not settled is repeated this many times as long, at the cost of a few steps.
_GROWTH, _ROUNDS = 8.0, 6
_SAMPLES, _SAMPLES_BEFORE_AN_EVENT = 201, 40


class _Slipped(Exception):
    """Ends a run that has shown what it can."""

    def __init__(self, time: float) -> None:
        self.time = time


def record(
    graph: Graph,
    words: Vocabulary,
    segments: list[Segment],
    seed: int,
    max_steps: int,
    progress: Callable[[float], None],
) -> Recording:
    """The run depends on the network alone. Raises ``SolveError`` if the solver fails."""
    first, last = segments[0], segments[-1]
    manifold = time_scales.equilibrium(last.dynamics)
    origin = manifold if last is first else time_scales.equilibrium(first.dynamics)
    room = _DISTURBANCE if origin is None else _room(graph, origin)
    start = graph.linear_phases(np.zeros(graph.size)) if origin is None else origin
    if last is first:  # otherwise the events are the disturbance
        start = start + room * _disturbance(first.dynamics, start, seed)
    tolerance = max(_TOLERANCE * room / _DISTURBANCE, _TIGHTEST_TOLERANCE)

    method = Method(Rodas5P(), tolerance, max_steps)
    nominal = first.frame_speed
    at_rest = [replace(segment, frame_speed=segment.frame_speed - nominal) for segment in segments]
    duration = time_scales.horizon(last.dynamics, manifold)
    if math.ulp(last.start) > _COARSEST_CLOCK * duration:
        raise InputError(
            f"an event at t = {last.start:g} is too late: rounding would hide what follows it, "
            f"which takes about {duration:.3g}"
        )
    for _ in range(_ROUNDS):
        run, outcome = _attempt(at_rest, start, duration, method, progress)
        if outcome is not Outcome.INCONCLUSIVE:
            break
        duration *= _GROWTH

    phases = run.theta
    if nominal:
        theta = phases + nominal * run.t[:, None]
        run = replace(run, theta=theta, frequency=run.frequency + nominal)
    return Recording(outcome, run, graph, words, segments, manifold, tolerance, phases)


def _room(graph: Graph, phases: Floats) -> float:
    """How far phases may be moved. While every angle is below 90°, no such offset can grow."""
    return min(_DISTURBANCE, (RIGHT_ANGLE - largest(graph.angles(phases))) / 4)


def _disturbance(dynamics: Dynamics, phases: Floats, seed: int) -> Floats:
    """Noise, which excites every mode, and the slowest mode, which noise alone barely does."""
    noise = np.random.default_rng(seed).uniform(-1.0, 1.0, dynamics.size)
    shape = time_scales.slowest_mode(dynamics, dynamics.slopes(phases)).shape
    # Signed so that the two add up and do not cancel.
    overlap = (dynamics.damping * (noise - np.average(noise, weights=dynamics.damping))) @ shape
    return (noise + math.copysign(1.0, overlap) * shape / (largest(shape) or 1.0)) / 2


def _attempt(
    segments: list[Segment],
    start: Floats,
    duration: float,
    method: Method,
    progress: Callable[[float], None],
) -> tuple[Run, Outcome]:
    dynamics, since = segments[-1].dynamics, segments[-1].start
    baseline = start if len(segments) == 1 else None

    def watch(member: int, time: float, phases: Floats) -> None:
        nonlocal baseline
        progress(_work_done(segments, since + duration, time))
        if time < since:
            return
        baseline = phases if baseline is None else baseline
        if len(measurements.slipping_nodes(dynamics, phases - baseline, _TURNS_TO_STOP)):
            raise _Slipped(time)

    try:
        run = integrate(segments, start, _times(segments, duration), method, watch)
    except _Slipped as slipped:
        # The slips may all lie before the first sample, so sample just them.
        times = _times(segments, slipped.time - since, crowding=1)
        run = integrate(segments, start, times, method, lambda _, t, __: progress(t / times[-1]))
        motion = run.theta[-1] - run.theta[-_SAMPLES]
        shown = len(measurements.slipping_nodes(dynamics, motion))
        return run, Outcome.SLIPPING if shown else Outcome.INCONCLUSIVE
    still = measurements.is_still(dynamics, run.t[-_SAMPLES:], run.theta[-_SAMPLES:])
    # Long implicit steps can come to rest on a saddle.
    if not (still and time_scales.is_stable(dynamics, run.theta[-1])):
        return run, Outcome.INCONCLUSIVE
    return run, Outcome.LOCKED if len(dynamics.leaders) == 1 else Outcome.ISLANDED


def _work_done(segments: list[Segment], end: float, time: float) -> float:
    """Steps lengthen geometrically as the fast modes die out, so work goes with log time."""
    index = int(np.searchsorted([segment.start for segment in segments[1:]], time))
    segment, stop = segments[index], segments[index + 1].start if segments[index + 1 :] else end
    spans = np.array([time, stop]) - segment.start
    elapsed, whole = np.log1p(segment.dynamics.fastest_rate * spans)
    return float(min((index + elapsed / (whole or 1.0)) / len(segments), 1.0))


def _times(segments: list[Segment], duration: float, crowding: int = 3) -> Floats:
    """Sample times that crowd towards the start of each segment, where the fast modes are."""
    starts = np.array([segment.start for segment in segments])
    early = np.linspace(0.0, 1.0, _SAMPLES_BEFORE_AN_EVENT) ** 2 * (1 - 1e-9)
    earlier = starts[:-1, None] + np.diff(starts)[:, None] * early
    latest = starts[-1] + duration * np.linspace(0.0, 1.0, _SAMPLES) ** crowding
    return np.concatenate([np.unique(earlier[earlier < starts[-1]]), latest])
