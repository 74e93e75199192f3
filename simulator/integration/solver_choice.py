"""A solver with its tolerance, and the terms and step control that it needs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError

from ..dynamics.equations import Dynamics
from ..dynamics.time_scales import is_stiff
from ..dynamics.timeline import Segment
from .sparse_solver import Rodas5P, host_term, padded
from .vector_field import Field

# Tsit5 is stable up to 3.5 on the real axis. At that edge it would rattle instead of settling.
_STABLE_EXPLICIT_STEP = 3.0
_FIRST_STEP = 0.1
# Below this, leaving XLA costs more than an evaluation.
_LEAST_EDGES_ON_HOST = 10_000


class _ScaledMaximum(eqx.Module):
    """The worst entry. A mean would let one bus in 70,000 be wrong by 260 times the tolerance."""

    scales: Any

    def __call__(self, errors: Any) -> jax.Array:
        leaves = jax.tree.leaves(errors)
        return jnp.stack([jnp.abs(leaf / self.scales).max() for leaf in leaves]).max()


class Controller(diffrax.PIDController):
    """A step-size controller that keeps the next step in its state, so that a solve can resume."""

    def init(self, terms: Any, t0: Any, *rest: Any) -> Any:
        t1, state = super().init(terms, t0, *rest)
        return t1, (state, t1 - t0)

    def adapt_step_size(self, *arguments: Any) -> Any:
        *step, (state, _) = arguments
        keep, t0, t1, jumped, state, result = super().adapt_step_size(*step, state)  # type: ignore[call-arg]
        return keep, t0, t1, jumped, (state, t1 - t0), result


@dataclass(frozen=True)
class Method:
    solver: Any
    tolerance: float
    """The error allowed in any phase in one step, in radians."""
    max_steps: int
    longest_step: float = math.inf
    on_host: bool = False
    """Give a stock solver the kernels, which beat XLA's scatter on a large graph."""

    @classmethod
    def suited_to(
        cls, segments: list[Segment], duration: float, tolerance: float, max_steps: int
    ) -> "Method":
        if any(is_stiff(segment.dynamics, duration) for segment in segments):
            return cls(Rodas5P(), tolerance, max_steps)
        fastest = max(segment.dynamics.fastest_rate for segment in segments)
        large = len(segments[0].closed) >= _LEAST_EDGES_ON_HOST
        return cls(diffrax.Tsit5(), tolerance, max_steps, _STABLE_EXPLICIT_STEP / fastest, large)

    @classmethod
    def chosen(cls, solver: Any, tolerance: float, max_steps: int) -> "Method":
        if not isinstance(solver, diffrax.AbstractSolver):
            raise InputError(f"solver must be a diffrax solver, as in Tsit5(), not {solver!r}")
        ordinary = solver.term_structure in (diffrax.AbstractTerm, diffrax.ODETerm)
        if not (ordinary or _is_split(solver)):
            raise InputError(
                f"{type(solver).__name__} is for stochastic or partitioned equations; "
                "choose a solver of ordinary ones"
            )
        if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
            solver = diffrax.HalfSolver(solver)  # two half steps give the missing error estimate
        return cls(solver, tolerance, max_steps)

    @property
    def name(self) -> str:
        return type(getattr(self.solver, "solver", self.solver)).__name__

    @property
    def sparse(self) -> bool:
        return isinstance(self.solver, Rodas5P)

    def fitted(self, values: Floats) -> Floats:
        """One value for each state, at the length that the compiled solve has."""
        return padded(values) if self.sparse else values

    def first_step(self, dynamics: Dynamics) -> float:
        return _FIRST_STEP / dynamics.fastest_rate

    def controller(self, dynamics: Dynamics) -> Controller:
        # Arrays, because a Python float would be compiled in as a constant.
        tolerance: Any = np.array(self.tolerance)
        longest: Any = np.array(self.longest_step)
        norm = _ScaledMaximum(self.fitted(dynamics.scales))
        return Controller(rtol=0.0, atol=tolerance, norm=norm, dtmax=longest)

    @contextmanager
    def terms(self, dynamics: Dynamics) -> Iterator[Any]:
        if self.sparse or self.on_host:
            with host_term(dynamics) as term:
                yield term
        else:
            yield self.stock_terms(Field.of(dynamics, np.zeros(dynamics.size), dynamics.omega))

    def stock_terms(self, field: Field) -> Any:
        term = diffrax.ODETerm(field)
        # The coupling is the stiff part, so an implicit–explicit method takes it all implicitly.
        split = _is_split(self.solver)
        return diffrax.MultiTerm(diffrax.ODETerm(_at_rest), term) if split else term


def _is_split(solver: Any) -> bool:
    return solver.term_structure == diffrax.KenCarp3.term_structure


def _at_rest(t: Any, y: Any, args: Any) -> jax.Array:
    return jnp.zeros_like(y)
