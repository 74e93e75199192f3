"""Drive diffrax through a timeline, a window at a time.

A window is one compiled solve with room for a fixed number of samples and steps. So the program
does not depend on the times asked for, memory does not grow with the steps taken, and between
windows Python is free to show progress, to stop, or to be interrupted.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeAlias

import diffrax
import equinox as eqx
import jax
import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError

from ..dynamics import kernels
from ..dynamics.equations import Dynamics
from ..dynamics.timeline import Segment, spans
from .peak import Peak
from .run import Run
from .solver_choice import Method

Observer: TypeAlias = Callable[[int, float, Floats], None]
"""Called after each window with the ensemble's member, the time and the phases. It may raise."""

_WINDOW_SAMPLES = 64
_SPARSE_WINDOW_STEPS = 32
_STOCK_WINDOW_STEPS = 512
# A step this small beside the time, or beside the first step, can no longer advance the run.
_VANISHING_STEP = 1e-13


class BalanceLost(SolveError):
    """The algebraic nodes cannot be kept in balance beyond ``time``."""

    time = math.nan


@dataclass(frozen=True)
class _Window:
    """How far one compiled solve came."""

    time: float
    state: Floats
    samples: Floats
    steps: int
    next_step: float
    result: Any
    peak: Peak


def integrate(
    segments: list[Segment],
    starts: Floats,
    times: Floats,
    method: Method,
    observer: Observer,
) -> tuple[Run, Peak]:
    """Run from the phases ``starts``, or from each of their rows, and sample at ``times``.

    The peak is that of the sparse solver's steps. A stock solver leaves it at zero.
    """
    members = np.atleast_2d(starts)
    theta, frequency = (np.empty((len(times), *members.shape)) for _ in range(2))
    order = np.empty(theta.shape[:2])
    steps, peak = 0, Peak()
    # Python raises KeyboardInterrupt in the main thread. Were that thread inside a callback, XLA
    # would turn it into an error of its own.
    with ThreadPoolExecutor(max_workers=1) as worker:
        for member, start in enumerate(members):
            trajectory = _Trajectory(method, worker, member, observer)
            for row, (phases, speeds) in enumerate(trajectory.samples(segments, start, times)):
                theta[row, member], frequency[row, member] = phases, speeds
                order[row, member] = kernels.order_parameter(phases)
            steps, peak = steps + trajectory.steps, peak.then(trajectory.peak)
    if starts.ndim == 1:
        theta, frequency, order = theta[:, 0], frequency[:, 0], order[:, 0]
    algebraic = np.flatnonzero(segments[0].dynamics.algebraic)
    return Run(times, theta, frequency, order, algebraic, method.name, steps), peak


class _Trajectory:
    """One member of an ensemble, with its own steps."""

    def __init__(
        self, method: Method, worker: ThreadPoolExecutor, member: int, observer: Observer
    ) -> None:
        self._method, self._worker = method, worker
        self._member, self._observer = member, observer
        self.steps, self.peak = 0, Peak()

    def samples(
        self, segments: list[Segment], phases: Floats, times: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """θ and θ̇ at each of ``times``."""
        size = len(phases)
        state = np.concatenate([phases, np.zeros(len(segments[0].dynamics.inertial))])
        frame_angle, frame_speed = 0.0, segments[0].frame_speed
        for segment, wanted in spans(segments, times):
            dynamics = segment.dynamics
            # A step in ω changes the speed of the frame, but not that of a mass.
            state[size:] += frame_speed - segment.frame_speed
            frame_speed = segment.frame_speed
            states = self._states(segment, state, wanted)
            for time, sample in zip(wanted[:-1], states, strict=False):
                turned = frame_angle + frame_speed * time
                phases, speeds = dynamics.observe(sample)
                yield phases + turned, speeds + frame_speed
            state = next(states).copy()
            frame_angle += frame_speed * wanted[-1]

    def _states(self, segment: Segment, state: Floats, times: Floats) -> Iterator[Floats]:
        """The state at each of ``times``, counted from the start of the segment."""
        dynamics, method = segment.dynamics, self._method
        try:
            state = dynamics.consistent(state)
        except SolveError:
            cause = "no phases were found that balance the algebraic nodes"
            raise self._imbalance(segment.start, cause) from None
        time, step = 0.0, method.first_step(dynamics)
        while True:
            reached = int(np.searchsorted(times, time, side="right"))
            yield from [state] * reached
            if not len(times := times[reached:]):
                return
            arguments = method, dynamics, state, time, step, times[:_WINDOW_SAMPLES]
            window = self._worker.submit(_advance, *arguments).result()
            time, state, step = window.time, window.state, window.next_step
            self.steps += window.steps
            self.peak = self.peak.then(window.peak.placed(segment))
            self._check(segment, window, finished=time >= times[-1])
            self._observer(self._member, segment.start + time, state[: dynamics.size])
            yield from window.samples
            times = times[len(window.samples) :]

    def _check(self, segment: Segment, window: _Window, finished: bool) -> None:
        method, time = self._method, segment.start + window.time
        # Running out of steps is how a full window ends.
        if window.result not in (diffrax.RESULTS.successful, diffrax.RESULTS.max_steps_reached):
            raise self._failure(time, diffrax.RESULTS[window.result].rstrip("."))  # type: ignore[misc]
        if not np.isfinite(window.state).all():
            raise self._failure(time, "the state is no longer finite")
        if self.steps > method.max_steps:
            cause = f"it ran out of steps (max_steps = {method.max_steps:,})"
            raise self._failure(time, cause)
        shortest = _VANISHING_STEP * max(window.time, method.first_step(segment.dynamics))
        stalled = window.result != diffrax.RESULTS.successful and not window.next_step > shortest
        if stalled and not finished:
            cause = "its steps shrank to nothing"
            if segment.dynamics.algebraic.any():
                cause += ", as they do where the algebraic nodes can no longer be balanced"
                raise self._imbalance(time, cause)
            raise self._failure(time, cause)

    def _failure(self, time: float, cause: str) -> SolveError:
        return SolveError(f"the solver {self._method.name} stopped at t = {time:.6g}: {cause}")

    def _imbalance(self, time: float, cause: str) -> BalanceLost:
        error = BalanceLost(*self._failure(time, cause).args)
        error.time = time
        return error


def _advance(
    method: Method, dynamics: Dynamics, state: Floats, time: float, step: float, times: Floats
) -> _Window:
    padded = np.pad(times, (0, _WINDOW_SAMPLES - len(times)), mode="edge")
    limit = _SPARSE_WINDOW_STEPS if method.sparse else _STOCK_WINDOW_STEPS
    step = max(step, 4 * math.ulp(time))
    with jax.enable_x64(True), method.terms(dynamics) as terms:
        arguments = method.fitted(state), np.array(time), np.array(step), padded
        solved = _solve(terms, method.solver, method.controller(dynamics), limit, *arguments)
        (sampled, [end]), (samples, [state]), steps, step, result, widest = jax.device_get(solved)
    size, count = len(dynamics.mass), min(len(times), np.isfinite(sampled).sum())
    state, samples = state[:size].copy(), samples[:count, :size].copy()
    peak = Peak(float(widest[0]), int(widest[1]), float(widest[2])) if method.sparse else Peak()
    return _Window(float(end), state, samples, int(steps), float(step), result, peak)


@eqx.filter_jit
def _solve(
    terms: Any, solver: Any, controller: Any, limit: int, state: Any, time: Any, step: Any, ts: Any
) -> Any:
    wanted = diffrax.SubSaveAt(ts=ts), diffrax.SubSaveAt(t1=True)
    solution: Any = diffrax.diffeqsolve(
        terms,
        solver,
        t0=time,
        t1=ts[-1],
        dt0=step,
        y0=state,
        saveat=diffrax.SaveAt(subs=wanted, controller_state=True, solver_state=True),
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),  # a plain loop, without checkpoints
        max_steps=limit,
        throw=False,
    )
    steps, next_step = solution.stats["num_steps"], solution.controller_state[1]
    return solution.ts, solution.ys, steps, next_step, solution.result, solution.solver_state
