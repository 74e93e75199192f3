"""One run through diffrax, with every trajectory kept.

It shares only the models with the lanes. Its method is Tsitouras's, of order 5, and it factors
each network afresh. XLA has no sparse solver, so the network stays on the host, where the compiled
program knows it by a number. One program thus serves every disturbance of a grid.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices

from .equations import Equations
from .measures import (
    SAMPLE_INTERVAL,
    TURN,
    Ending,
    Findings,
    Horizon,
    Samples,
    crest,
    slipping,
)
from .network import Change, Disturbance, Network
from .stages import Stage, StageTable, in_stages, run_stage

_SAMPLES_PER_INTERVAL = 10
_SAMPLING = SAMPLE_INTERVAL / _SAMPLES_PER_INTERVAL
# Slips are looked for after so many samples.
_WINDOW = 25
_TIGHTER = 0.01
"""Than the lanes' tolerances."""
_FIRST_STEP, _SHORTEST_STEP, _STEPS_PER_WINDOW = 1e-3, 1e-8, 20_000

_handles = itertools.count()
_lent: dict[int, "_HostNetwork"] = {}


@dataclass(frozen=True)
class Trajectory:
    """By sample, and by machine or bus. The first sample is of the grid at rest."""

    t: Floats
    angles: Floats
    speeds: Floats
    voltages: Complexes
    islands: Indices


class _Tables(NamedTuple):
    """The arrays of ``Equations``, as JAX takes them."""

    stages: list[StageTable]
    wires: Any
    current_wires: Any
    voltage_wires: Any
    tolerances: Any
    network: Any


class _HostNetwork:
    def __init__(self, network: Network, equations: Equations, change: Change) -> None:
        self._factors, self._buses = network.factors_with(change), network.machine_buses
        self.terminals = equations.terminals

    def voltages(self, currents: Complexes) -> Complexes:
        """At every bus, from the machines' currents. Either may have a column for each sample."""
        injected = np.zeros((self._factors.shape[0], *currents.shape[1:]), dtype=np.complex128)
        np.add.at(injected, self._buses, currents)
        return self._factors.solve(injected)

    @contextmanager
    def lent(self) -> Iterator[int]:
        _lent[handle := next(_handles)] = self
        try:
            yield handle
        finally:
            del _lent[handle]


def integrate(
    equations: Equations, network: Network, disturbance: Disturbance, horizon: Horizon
) -> tuple[Trajectory, Findings]:
    count, clearing = equations.count, min(disturbance.clearing, horizon.t_end)
    currents = (
        equations.wires[equations.current_wires] + 1j * equations.wires[equations.current_wires + 1]
    )
    at_rest = _HostNetwork(network, equations, network.intact).voltages(currents)
    parts = [_part(np.zeros(1), equations.states[np.newaxis], at_rest[np.newaxis], network.intact)]
    ending, state = _Watch(equations, horizon, parts[0]).ending, equations.states
    for change, start, stop in (
        (disturbance.during, 0.0, clearing),
        (disturbance.after, clearing, horizon.t_end),
    ):
        if stop <= start or ending is not Ending.STABLE:
            continue
        if change.islands.max() < 0:
            ending = Ending.NO_MACHINE
            break
        for part, last_state in _windows(equations, network, change, state, start, stop):
            ending = Ending.FAILED if part is None else _Watch(equations, horizon, part).ending
            parts += [] if part is None else [part]
            state = last_state
            if ending is not Ending.STABLE:
                break

    whole = Trajectory(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
    watch = _Watch(equations, horizon, whole)
    ending = watch.ending or ending
    whole = Trajectory(*(values[: watch.kept] for values in vars(whole).values()))
    samples = None
    if ending is Ending.STABLE:
        later = whole.speeds[whole.t > clearing][_SAMPLES_PER_INTERVAL - 1 :: _SAMPLES_PER_INTERVAL]
        samples = Samples(later[: horizon.sample_count(clearing)], whole.islands[-1])
    motions = whole.angles[-1] - equations.states[:count]
    lost = slipping(ending, motions, equations.inertias, whole.islands[-1])
    return whole, Findings(
        ending, float(whole.t[-1]), watch.peak, watch.lowest_speed, lost, samples
    )


class _Watch:
    """What a trajectory shows, up to the first sample at which synchronism is lost."""

    def __init__(self, equations: Equations, horizon: Horizon, path: Trajectory) -> None:
        samples, moved = np.arange(len(path.t)), path.angles - equations.states[: equations.count]
        spread, rate, motion, lowest = np.zeros((4, len(samples)))
        for island in range(path.islands.max() + 1):
            inside = path.islands == island
            first = np.where(inside, path.angles, -np.inf).argmax(axis=1)
            last = np.where(inside, path.angles, np.inf).argmin(axis=1)
            width = path.angles[samples, first] - path.angles[samples, last]
            parting = path.speeds[samples, first] - path.speeds[samples, last]
            rate = np.where(width > spread, parting * TURN * equations.nominal_frequency, rate)
            spread = np.maximum(spread, width)
            ahead = moved.max(axis=1, where=inside, initial=-np.inf)
            motion = np.maximum(motion, ahead - moved.min(axis=1, where=inside, initial=np.inf))
            weights = inside * equations.inertias
            centre = (weights * path.speeds).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
            lowest = np.minimum(lowest, centre)
        spread[1:] = crest(np, spread[:-1], rate[:-1], spread[1:], rate[1:], np.diff(path.t))
        lost = np.flatnonzero((motion > TURN) | (spread > horizon.max_spread))
        self.kept = lost[0] + 1 if len(lost) else len(samples)
        self.ending = Ending.STABLE
        if len(lost):
            self.ending = Ending.SLIPPED if motion[lost[0]] > TURN else Ending.SPREAD
        self.peak = float(spread[: self.kept].max())
        self.lowest_speed = float(lowest[: self.kept].min())


def _part(times: Floats, states: Floats, voltages: Complexes, change: Change) -> Trajectory:
    count = len(change.islands)
    islands = np.broadcast_to(change.islands, (len(times), count))
    angles, speeds = states[:, :count].copy(), states[:, count : 2 * count].copy()
    return Trajectory(times, angles, speeds, voltages, islands)


def _windows(
    equations: Equations, network: Network, change: Change, state: Floats, start: float, stop: float
) -> Iterator[tuple[Trajectory | None, Floats]]:
    """Pieces of the run on one network, each with its last state. None is a failure."""
    host, wires = _HostNetwork(network, equations, change), equations.wires.copy()
    wires[equations.online_wires] = change.islands >= 0
    stages, stage_tables = in_stages(equations.sources, equations.responses)
    count = max(math.ceil((stop - start) / _SAMPLING - 1e-6), 1)
    times = np.append(start + _SAMPLING * np.arange(1, count), stop)
    for first in range(0, count, _WINDOW):
        wanted = times[first : first + _WINDOW]
        padded = np.pad(wanted, (0, _WINDOW - len(wanted)), "edge")
        with jax.enable_x64(True), host.lent() as handle:
            wiring = equations.current_wires, equations.voltage_wires
            tables = _Tables(stage_tables, wires, *wiring, equations.tolerances, np.int64(handle))
            found = _window(stages, tables, state, np.float64(start), padded)
            states, currents, solved = (np.asarray(values) for values in found)
        if not (solved and np.isfinite(states).all()):
            yield None, state
            return
        states, currents = states[: len(wanted)], currents[: len(wanted)]
        state, start = states[-1], wanted[-1]
        yield _part(wanted, states, host.voltages(currents.T).T, change), state


@partial(jax.jit, static_argnums=0)
def _window(stages: tuple[Stage, ...], tables: _Tables, state: Any, start: Any, times: Any) -> Any:
    def within_limits(state: Any) -> Any:
        return _evaluate(stages, tables, state)["state"]

    class Projected(diffrax.Tsit5):
        """The rate beyond a limit equals that on it, so the next step may keep its first stage."""

        def step(self, *arguments: Any, **options: Any) -> Any:
            end, *rest = super().step(*arguments, **options)
            return within_limits(end), *rest

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, state, __: _evaluate(stages, tables, state)["rate"]),
        Projected(),
        start,
        times[-1],
        jnp.minimum(_FIRST_STEP, times[-1] - start),
        state,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(
            rtol=0.0,
            atol=_TIGHTER,
            norm=lambda error: jnp.abs(error / tables.tolerances).max(),
            pcoeff=0.3,
            icoeff=0.4,
            dtmin=_SHORTEST_STEP,
            force_dtmin=False,
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=_STEPS_PER_WINDOW,
        throw=False,
    )
    currents = jax.vmap(lambda state: _sources(stages, tables, state)[1])(solution.ys)
    return solution.ys, currents, solution.result == diffrax.RESULTS.successful


def _sources(stages: tuple[Stage, ...], tables: _Tables, state: Any) -> tuple[dict[str, Any], Any]:
    arrays = {"state": state, "rate": jnp.zeros_like(state), "wire": tables.wires}
    run_stage(stages[0], tables.stages[0], arrays)
    wire = arrays["wire"]
    return arrays, jax.lax.complex(wire[tables.current_wires], wire[tables.current_wires + 1])


def _evaluate(stages: tuple[Stage, ...], tables: _Tables, state: Any) -> dict[str, Any]:
    arrays, currents = _sources(stages, tables, state)
    shape = jax.ShapeDtypeStruct(tables.voltage_wires.shape, currents.dtype)
    voltages: Any = buffer_callback(_solve_network, shape)(tables.network, currents)
    wire = arrays["wire"].at[tables.voltage_wires].set(voltages.real)
    arrays["wire"] = wire.at[tables.voltage_wires + 1].set(voltages.imag)
    for stage, table in zip(stages[1:], tables.stages[1:], strict=True):
        run_stage(stage, table, arrays)
    return arrays


def _solve_network(_: Any, voltages: Any, handle: Any, currents: Any) -> None:
    host = _lent[int(np.asarray(handle))]
    np.asarray(voltages)[...] = host.voltages(np.asarray(currents))[host.terminals]
