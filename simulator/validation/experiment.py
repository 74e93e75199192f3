"""Disturb a network, and run it until it locks or slips, or for a bounded time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError

from ..dynamics import modes, time_scales
from ..dynamics.relaxation import RelaxedDynamics
from ..dynamics.timeline import Segment
from ..integration.peak import Peak, sampled_peak
from ..integration.run import Run
from ..integration.solver_choice import Method
from ..integration.sparse_solver import Rodas5P
from ..integration.windows import BalanceLost, integrate
from . import disturbance, measurements, sampling
from .grid_or_network import Subject
from .recording import Outcome, Recording

# A swing needs only its peak, while a rate of decay is fitted far down the run's tail.
_TOLERANCE, _SWING_TOLERANCE = 1e-8, 1e-5
_TIGHTEST_TOLERANCE = 1e-12
_COARSEST_CLOCK = 1e-6
_TURNS_TO_STOP = 3.0
# A run that has not settled is repeated this many times as long, at the cost of a few steps.
_GROWTH, _ROUNDS = 8.0, 6
# Relaxed algebraic nodes are faster than any other, as far as a run's clock can resolve that.
_LAG, _LEAST_LAG = 0.1, 1e-8


class _Slipped(Exception):
    """Ends a run that has shown what it can."""

    def __init__(self, time: float) -> None:
        self.time = time


def record(
    subject: Subject,
    segments: list[Segment],
    seed: int,
    max_steps: int,
    progress: Callable[[float], None],
) -> Recording:
    """The run depends on the network alone. Raises ``SolveError`` if the solver fails."""
    graph, first, last = subject.graph, segments[0], segments[-1]
    manifold = time_scales.equilibrium(last.dynamics)
    slowest = modes.slowest_mode(last.dynamics, manifold)
    duration = time_scales.horizon(last.dynamics, manifold, slowest)
    if math.ulp(last.start) > _COARSEST_CLOCK * duration:
        raise InputError(
            f"an event at t = {last.start:g} is too late: rounding would hide what follows it, "
            f"which takes about {duration:.3g}"
        )

    origin = manifold if last is first else time_scales.equilibrium(first.dynamics)
    room, start = disturbance.room(graph, origin), subject.start
    if start is None:
        start = graph.linear_phases(np.zeros(graph.size)) if origin is None else origin
        if last is first:  # otherwise the events are the disturbance
            start = start + room * disturbance.offsets(first.dynamics, slowest, seed)
    tolerance = _TOLERANCE if subject.machines is None else _SWING_TOLERANCE
    tolerance = max(tolerance * room / disturbance.FULL_ROOM, _TIGHTEST_TOLERANCE)

    nominal, unbalanced = first.frame_speed, math.nan
    at_rest = [replace(segment, frame_speed=segment.frame_speed - nominal) for segment in segments]
    method = Method(Rodas5P(), tolerance, max_steps)
    if not graph.factorable:
        method = Method.suited_to(segments, last.start + duration, tolerance, max_steps)
    experiment = _Experiment(at_rest, start, duration, method, progress)
    try:
        run, peak, outcome = experiment.conclude()
    except BalanceLost as lost:
        unbalanced = lost.time
        run, peak, outcome = experiment.relaxed().conclude()

    phases = run.theta
    if not method.sparse:
        peak = sampled_peak(segments, run)
    if nominal:
        theta = phases + nominal * run.t[:, None]
        run = replace(run, theta=theta, frequency=run.frequency + nominal)
    return Recording(
        outcome=outcome,
        run=run,
        graph=graph,
        words=subject.words,
        segments=segments,
        manifold=manifold,
        slowest_rate=slowest.rate,
        tolerance=tolerance,
        phases=phases,
        peak=peak,
        transient=sampling.transient(segments, duration, run.t[-1] - last.start),
        unbalanced=unbalanced,
        machines=subject.machines,
    )


@dataclass(frozen=True)
class _Experiment:
    segments: list[Segment]
    start: Floats
    horizon: float
    method: Method
    progress: Callable[[float], None]

    def conclude(self) -> tuple[Run, Peak, Outcome]:
        # What rings below the tolerance dies out only once the steps have grown long.
        duration = self.horizon * (_GROWTH if len(self.segments[-1].dynamics.inertial) else 1.0)
        for _ in range(_ROUNDS):
            run, peak, outcome = self._attempt(duration)
            if outcome is not Outcome.INCONCLUSIVE:
                break
            duration *= _GROWTH
        return run, peak, outcome

    def relaxed(self) -> "_Experiment":
        last = self.segments[-1]
        lag = max(_LAG / last.dynamics.fastest_rate, _LEAST_LAG * (last.start + self.horizon))
        segments = [replace(s, dynamics=RelaxedDynamics(s.dynamics, lag)) for s in self.segments]
        return replace(self, segments=segments)

    def _attempt(self, duration: float) -> tuple[Run, Peak, Outcome]:
        segments, start, method = self.segments, self.start, self.method
        dynamics, since = segments[-1].dynamics, segments[-1].start
        baseline = start if len(segments) == 1 else None

        def watch(member: int, time: float, phases: Floats) -> None:
            nonlocal baseline
            self.progress(sampling.work_done(segments, since + duration, time))
            if time < since:
                return
            baseline = phases if baseline is None else baseline
            if len(measurements.slipping_nodes(dynamics, phases - baseline, _TURNS_TO_STOP)):
                raise _Slipped(time)

        times = sampling.settling(segments, self.horizon, duration)
        try:
            run, peak = integrate(segments, start, times, method, watch)
        except _Slipped as slipped:
            return self._slips(slipped.time)
        latest = run.t >= since
        still = measurements.is_still(dynamics, run.t[latest], run.theta[latest])
        # Long implicit steps can come to rest on a saddle.
        if not (still and modes.is_stable(dynamics, run.theta[-1])):
            return run, peak, Outcome.INCONCLUSIVE
        return run, peak, Outcome.LOCKED if len(dynamics.leaders) == 1 else Outcome.ISLANDED

    def _slips(self, end: float) -> tuple[Run, Peak, Outcome]:
        """The slips may all lie before the first sample, so sample just them."""
        segments, last = self.segments, self.segments[-1]
        times = sampling.evenly(segments, end - last.start)
        run, peak = integrate(
            segments, self.start, times, self.method, lambda _, t, __: self.progress(t / end)
        )
        motion = run.theta[-1] - run.theta[np.searchsorted(run.t, last.start)]
        shown = len(measurements.slipping_nodes(last.dynamics, motion))
        return run, peak, Outcome.SLIPPING if shown else Outcome.INCONCLUSIVE
