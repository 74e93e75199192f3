"""Rodas5P as a diffrax solver, with sparse factorizations on the host.

XLA has no sparse factorization, and diffrax's implicit solvers form a dense Jacobian. So each step
leaves XLA once, for all of its stages. The compiled program knows the equations only by a number
that it is handed at run time, and so serves every network with as many states. States are padded
to a power of two, so that all small networks share one program, as do the outages of a large one.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

# Unlike pure_callback, this neither copies its arguments nor rounds them to the precision that
# happens to be set on the thread that XLA calls from.
from jax.experimental.buffer_callback import buffer_callback

from kuramoto_plugin.core.arrays import Floats

from ..dynamics import kernels
from ..dynamics.equations import Dynamics
from . import rodas5p

_LEAST_STATES = 512

_handles = itertools.count()
_lent: dict[int, Dynamics] = {}


class HostTerm(diffrax.AbstractTerm[jax.Array, Any]):
    """The term of mass·dy = force(y) dt, for ``Dynamics`` that stay on the host.

    Without algebraic nodes it also serves an explicit solver.
    """

    handle: Any

    def vf(self, t: Any, y: Any, args: Any) -> jax.Array:
        return buffer_callback(_velocity, jax.ShapeDtypeStruct(y.shape, y.dtype))(self.handle, y)

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: jax.Array, control: Any) -> jax.Array:
        return vf * control

    def rosenbrock_step(self, y: jax.Array, time: Any, length: Any, peak: jax.Array) -> Any:
        """The step's outputs, and the peak with this step in it."""
        shapes = [
            jax.ShapeDtypeStruct(shape, y.dtype) for shape in ((rodas5p.OUTPUTS, *y.shape), (3,))
        ]
        return buffer_callback(_step, shapes)(self.handle, y, jnp.stack([time, length]), peak)


@contextmanager
def host_term(dynamics: Dynamics) -> Iterator[HostTerm]:
    """A term for ``dynamics``. Wait for the results of any solve before leaving the block."""
    handle = next(_handles)
    _lent[handle] = dynamics
    try:
        yield HostTerm(np.array(handle))
    finally:
        del _lent[handle]


def padded(values: Floats) -> Floats:
    """One value for each state, lengthened by ones, which stay as they are."""
    length = max(1 << (len(values) - 1).bit_length(), _LEAST_STATES)
    return np.concatenate([values, np.ones(length - len(values))])


class QuarticInterpolation(diffrax.AbstractLocalInterpolation):
    """The method's own continuous extension, whose error is of the order that steps control.

    It is built from the stages. Hermite's would use the force, which magnifies stiff errors.
    """

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: jax.Array
    outputs: jax.Array

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> jax.Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        s = (t0 - self.t0) / jnp.where(self.t1 > self.t0, self.t1 - self.t0, 1.0)
        increment, _, first, second, third = self.outputs
        return self.y0 + s * (increment + (1 - s) * (first + s * (second + s * third)))


class Rodas5P(diffrax.AbstractAdaptiveSolver[jax.Array]):
    """A sparse Rosenbrock method of order 5, forwards in time. JAX cannot differentiate it.

    Its state is the largest angle so far, between steps too, with its edge and its time. diffrax
    takes that back along with a step that it rejects.
    """

    term_structure: ClassVar[Any] = HostTerm
    interpolation_cls: ClassVar[Callable[..., QuarticInterpolation]] = QuarticInterpolation

    def order(self, terms: Any) -> int:
        return rodas5p.ORDER

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> jax.Array:
        return jnp.zeros(3, y0.dtype)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], Any, Any]:
        # diffeqsolve wraps the term, to set the direction of time.
        outputs, peak = getattr(terms, "term", terms).rosenbrock_step(y0, t0, t1 - t0, solver_state)
        dense = {"y0": y0, "outputs": outputs}
        return y0 + outputs[0], outputs[1], dense, peak, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


def _velocity(context: Any, output: Any, handle: Any, state: Any) -> None:
    dynamics, state, output = _unpadded(handle, state, output)
    output[:] = dynamics.force(state) / np.where(dynamics.mass > 0, dynamics.mass, np.inf)


def _step(context: Any, results: Any, handle: Any, state: Any, span: Any, before: Any) -> None:
    (terms, peak), (time, length) = map(np.asarray, results), np.asarray(span)
    dynamics, start, outputs = _unpadded(handle, state, terms)
    rodas5p.step(dynamics, start, float(length), outputs)
    graph, peak[:] = dynamics.graph, np.asarray(before)
    place = kernels.raise_peak(peak, start, terms, graph.tails, graph.heads, graph.shifts)
    if place >= 0:
        peak[2] = time + place * length


def _unpadded(handle: Any, state: Any, outputs: Any) -> tuple[Dynamics, Floats, Floats]:
    """Views of XLA's buffers, once the padding of ``outputs`` is zero."""
    dynamics = _lent[int(np.asarray(handle))]
    count, outputs = len(dynamics.mass), np.asarray(outputs)
    outputs[..., count:] = 0.0
    return dynamics, np.asarray(state)[:count], outputs[..., :count]
