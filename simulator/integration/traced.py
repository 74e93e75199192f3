"""``simulate`` inside ``jit``, ``vmap`` or ``grad``, where ω and θ₀ have no values yet."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError

from ..dynamics.timeline import Segment, spans
from .run import Run
from .solver_choice import Method
from .vector_field import Field


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def integrate_traced(
    segments: list[Segment], omega: Any, starts: Any, times: Floats, method: Method
) -> Run:
    """The ω in ``segments`` is a stand-in. A failure is raised by diffrax, at run time.

    The caller compiles this, and so decides its precision.
    """
    omega, starts = jnp.asarray(omega, float), jnp.asarray(starts, float)
    if method.tolerance < jnp.finfo(omega.dtype).eps:
        raise InputError(
            f"a tolerance of {method.tolerance:g} needs float64: "
            "call jit, vmap or grad inside `with jax.enable_x64(True)`"
        )

    def member(start: Any) -> Any:
        return _trajectory(segments, omega, start, times, method)

    solve = member if starts.ndim == 1 else jax.vmap(member, out_axes=(1, 1, 0))
    theta, frequency, steps = solve(starts)
    order: Any = jnp.abs(jnp.exp(1j * theta).mean(axis=-1))
    algebraic = np.flatnonzero(segments[0].dynamics.algebraic)
    return Run(times, theta, frequency, order, algebraic, method.name, steps.sum())


def _trajectory(
    segments: list[Segment], omega: Any, phases: Any, times: Floats, method: Method
) -> Any:
    size = len(phases)
    state = jnp.concatenate([phases, jnp.full(len(segments[0].dynamics.inertial), omega.mean())])
    theta, frequency, steps = [], [], 0
    for segment, wanted in spans(segments, times):
        field = Field.of(segment.dynamics, omega, segment.change)
        solution: Any = diffrax.diffeqsolve(
            method.stock_terms(field),
            method.solver,
            t0=0.0,
            t1=wanted[-1],
            dt0=method.first_step(segment.dynamics),
            y0=field.consistent(state),
            saveat=diffrax.SaveAt(ts=jnp.asarray(wanted)),
            stepsize_controller=method.controller(segment.dynamics),
            max_steps=method.max_steps,
        )
        samples, state = solution.ys[:-1], solution.ys[-1]
        theta.append(samples[:, :size])
        frequency.append(jax.vmap(field)(wanted[:-1], samples)[:, :size])
        steps += solution.stats["num_steps"]
    return jnp.concatenate(theta), jnp.concatenate(frequency), steps
