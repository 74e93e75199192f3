"""The equations of motion in JAX, for diffrax's own solvers."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..dynamics.algebraic_nodes import BALANCED_STEP, MAX_NEWTON_STEPS, MAX_NEWTON_TURN
from ..dynamics.equations import Dynamics

_ROUNDINGS = 1000


class Field(eqx.Module):
    """dy/dt, where y holds every phase and then the frequencies of the nodes with inertia.

    A stock solver has no mass matrix, so algebraic nodes move at the speed that keeps their
    balance. That takes a dense solve on their block of the Jacobian at each evaluation.
    """

    omega: Any
    change: Any
    """Injections on top of ω that leave the nominal frequency, its mean, as it is."""
    weights: Any
    shifts: Any
    tails: Any
    heads: Any
    inertia: Any
    damping: Any
    inertial: Any
    algebraic: Any
    restoring_rate: Any
    """How fast the algebraic nodes shed what imbalance the solver's errors give them."""

    @classmethod
    def of(cls, dynamics: Dynamics, omega: Any, change: Any) -> Self:
        graph = dynamics.graph
        return cls(
            omega=omega,
            change=change,
            weights=graph.weights,
            shifts=graph.shifts,
            tails=graph.tails,
            heads=graph.heads,
            inertia=dynamics.inertia[dynamics.inertial],
            damping=dynamics.damping,
            inertial=dynamics.inertial,
            algebraic=np.flatnonzero(dynamics.algebraic),
            restoring_rate=np.array(dynamics.fastest_rate / 4),
        )

    def __call__(self, t: Any, y: Any, args: Any = None) -> jax.Array:
        phases, frequencies = jnp.split(jnp.asarray(y), [len(self.omega)])
        mean, damping = jnp.mean(self.omega), jnp.asarray(self.damping)
        imbalance = self._imbalance(phases)
        speeds = imbalance / jnp.where(damping > 0, damping, jnp.inf)
        torques = imbalance[self.inertial] - damping[self.inertial] * (frequencies - mean)
        speeds = speeds.at[self.inertial].set(frequencies - mean)
        if len(self.algebraic):
            pull = jax.jvp(self._imbalance, (phases,), (speeds,))[1]
            speeds += self._algebraic_response(phases, pull + self.restoring_rate * imbalance)
        return jnp.concatenate([speeds + mean, torques / self.inertia])

    def consistent(self, y: Any) -> jax.Array:
        """``y`` with the algebraic nodes in balance."""
        if not len(self.algebraic):
            return y

        def newton(phases: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            step = self._algebraic_response(phases, self._imbalance(phases))
            turn = jax.lax.stop_gradient(jnp.abs(step[self.tails] - step[self.heads]).max())
            return phases + step * MAX_NEWTON_TURN / jnp.maximum(turn, MAX_NEWTON_TURN), turn

        size = len(self.omega)
        phases, turns = jax.lax.scan(newton, y[:size], length=MAX_NEWTON_STEPS)
        balanced = turns[-1] < max(BALANCED_STEP, _ROUNDINGS * jnp.finfo(y.dtype).eps)
        phases = eqx.error_if(phases, ~balanced, "no phases balance the algebraic nodes")
        return y.at[:size].set(phases)

    def _angles(self, phases: jax.Array) -> jax.Array:
        return phases[self.tails] - phases[self.heads] - self.shifts

    def _imbalance(self, phases: jax.Array) -> jax.Array:
        flows = self.weights * jnp.sin(self._angles(phases))
        injections = self.omega - jnp.mean(self.omega) + self.change
        return injections.at[self.tails].add(-flows).at[self.heads].add(flows)

    def _algebraic_response(self, phases: jax.Array, injections: jax.Array) -> jax.Array:
        """The motion of the algebraic nodes alone that absorbs their ``injections``."""
        count = len(self.algebraic)
        # Every other node goes to one spare row and column.
        places = jnp.full(len(phases), count).at[self.algebraic].set(jnp.arange(count))
        tails, heads = places[self.tails], places[self.heads]
        slopes = self.weights * jnp.cos(self._angles(phases))
        half = jnp.zeros((count + 1, count + 1)).at[tails, heads].add(slopes)
        links = half + half.T
        block = (jnp.diag(links.sum(axis=1)) - links)[:count, :count]
        motion = jnp.linalg.solve(block, injections[self.algebraic])
        return jnp.zeros_like(phases).at[self.algebraic].set(motion)
