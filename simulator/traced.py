"""``simulate`` inside ``jit``, ``vmap`` or ``grad``, where ω and θ₀ have no values yet."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from kuramoto_plugin.core.arrays import Floats
from simulator.field import Field
from simulator.method import Method
from simulator.results import Run
from simulator.timeline import Segment, owners


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def integrate_traced(
    segments: list[Segment], omega: Any, starts: Any, times: Floats, method: Method
) -> Run:
    """The ω in ``segments`` is a stand-in. A failure is raised by diffrax, at run time."""

    def solve(omega: Any, starts: Any) -> Any:
        def member(start: Any) -> Any:
            return _trajectory(segments, omega, start, times, method)

        if starts.ndim == 1:
            return member(starts)
        theta, frequency, steps = jax.vmap(member, out_axes=(1, 1, 0))(starts)
        return theta, frequency, steps.sum()

    theta, frequency, steps = _in_double_precision(solve)(omega, starts)
    order: Any = jnp.abs(jnp.exp(1j * theta).mean(axis=-1))
    algebraic = np.flatnonzero(segments[0].dynamics.algebraic)
    return Run(times, theta, frequency, order, algebraic, method.name, steps)


def _trajectory(
    segments: list[Segment], omega: Any, phases: Any, times: Floats, method: Method
) -> Any:
    size, owner = len(phases), owners(segments, times)
    state = jnp.concatenate([phases, jnp.full(len(segments[0].dynamics.inertial), omega.mean())])
    ends = [segment.start for segment in segments[1 : owner[-1] + 1]] + [times[-1]]
    theta, frequency, steps = [], [], 0
    for index, (segment, end) in enumerate(zip(segments, ends, strict=False)):
        field = Field.of(segment.dynamics, omega, segment.change)
        wanted = np.append(times[owner == index], end) - segment.start
        solution: Any = diffrax.diffeqsolve(
            method.stock_terms(field),
            method.solver,
            t0=0.0,
            t1=wanted[-1],
            dt0=method.first_step(segment.dynamics),
            y0=field.consistent(state),
            saveat=diffrax.SaveAt(ts=wanted),
            stepsize_controller=method.controller(segment.dynamics),
            max_steps=method.max_steps,
        )
        samples, state = solution.ys[:-1], solution.ys[-1]
        theta.append(samples[:, :size])
        frequency.append(jax.vmap(field)(wanted[:-1], samples)[:, :size])
        steps += solution.stats["num_steps"]
    return jnp.concatenate(theta), jnp.concatenate(frequency), steps


def _in_double_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` in float64, between arguments and results of the caller's precision."""
    if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return lambda *arguments: function(*(jnp.asarray(a, float) for a in arguments))

    def widened(*arguments: Any) -> Any:
        theta, frequency, steps = function(*(a.astype(jnp.float64) for a in arguments))
        return theta.astype(jnp.float32), frequency.astype(jnp.float32), steps.astype(jnp.int32)

    # JAX would trace the backward pass after the block has ended, so that gets a block of its own.
    @jax.custom_vjp
    def wrapped(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return widened(*arguments)

    def backward(arguments: Any, cotangents: Any) -> Any:
        with jax.enable_x64(True):
            return jax.vjp(widened, *arguments)[1](cotangents)

    wrapped.defvjp(lambda *arguments: (wrapped(*arguments), arguments), backward)
    return lambda *arguments: wrapped(*(jnp.asarray(a, float) for a in arguments))
