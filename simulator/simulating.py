"""Integrate the Kuramoto model, or the swing equation, on any network."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.checks import check_array, check_count
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.network import Network

from . import arguments
from .arguments import Algebraic, ByNode
from .dynamics.events import Event, in_order
from .dynamics.masses import Masses
from .dynamics.time_scales import equilibrium, horizon
from .dynamics.timeline import Segment, timeline
from .integration.run import Run
from .integration.solver_choice import Method
from .integration.traced import integrate_traced, is_traced
from .integration.vector_field import Field
from .integration.windows import Observer, integrate

_DEFAULT_SAMPLES = 201


def simulate(
    network: Network,
    omega: ByNode,
    theta0: ByNode | None = None,
    t_end: float | None = None,
    ts: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: float = 1e-8,
    *,
    solver: Any = None,
    events: Iterable[Event] | None = None,
    inertia: ByNode | None = None,
    damping: ByNode | None = None,
    max_steps: int = 100_000,
    progress: Callable[[float], None] | None = None,
    algebraic: Algebraic = None,
) -> Run:
    """Solve θ̇ = ω − B𝒜 sin(Bᵀθ − shifts) in float64, from ``theta0`` at time zero.

    ``theta0`` is zero by default; a row for each member makes an ensemble. ``t_end`` defaults to
    the last of ``ts``, or to 20/λ₂ after the last event, and ``ts`` to 201 even times. Each step
    keeps its error in every phase below ``atol`` plus ``rtol`` times one radian.

    ``inertia`` M and ``damping`` D, for all nodes or for each, give the swing equation
    Mθ̈ + D(θ̇ − ω̄) = ω − ω̄ − B𝒜 sin(Bᵀθ − shifts), which starts at θ̇ = ω̄, the mean of ω before
    any event. Values by node may be a dict or a pandas Series, labelled by the network's names.

    Nodes with neither are algebraic: they stay in balance. So are those in ``algebraic``, where
    True, the default for a network from ``kp.model``, means those beside a negative weight.

    By default a stiff network gets a sparse Rosenbrock method and any other Tsit5. With a diffrax
    ``solver``, ``omega`` and ``theta0`` may be traced by ``jit``, ``vmap`` and ``grad``; such a
    run has the precision that JAX is set to.

    ``progress`` is called with the fraction done. Raises ``SolveError`` if the solver fails or
    needs more than ``max_steps`` for a member.
    """
    size = arguments.check_network(network).size
    omega = arguments.by_node("omega", omega, network)
    theta0 = np.zeros(size) if theta0 is None else arguments.by_node("theta0", theta0, network)
    traced = is_traced(omega, theta0)
    if traced and solver is None:
        raise InputError("under jit, vmap or grad, give a diffrax solver, as in solver=Tsit5()")
    if traced and t_end is None and ts is None:
        raise InputError("under jit, vmap or grad, give t_end or ts")
    if is_traced(t_end, ts, inertia, damping, rtol, atol):
        raise InputError("only omega and theta0 can be traced; give the rest as NumPy values")
    known_omega = check_array("omega", _stand_in(omega), (size,))
    starts = arguments.check_phases(_stand_in(theta0), size)
    limits = arguments.check_tolerance(rtol, atol), check_count("max_steps", max_steps, 1)
    method = None if solver is None else Method.chosen(solver, *limits)

    segments = _timeline(network, known_omega, events, inertia, damping, algebraic)
    times = _sample_times(segments, t_end, ts)
    method = method or Method.suited_to(segments, times[-1], *limits)
    if traced:
        return integrate_traced(segments, omega, theta0, times, method)
    observer = _reporting(arguments.check_progress(progress), len(np.atleast_2d(starts)), times[-1])
    return integrate(segments, starts, times, method, observer)[0]


def vector_field(
    network: Network,
    omega: ByNode,
    *,
    inertia: ByNode | None = None,
    damping: ByNode | None = None,
    algebraic: Algebraic = None,
) -> Callable[[Any, Any, Any], jax.Array]:
    """The right-hand side ``f(t, y, args)`` that ``simulate`` solves, for ``diffrax.ODETerm``.

    ``y`` holds every phase, then θ̇ of each node with inertia. The result is a pytree with the
    leaves ``omega`` and ``weights``, and computes in the precision that JAX is set to.
    """
    size = arguments.check_network(network).size
    omega = arguments.by_node("omega", omega, network)
    known_omega = check_array("omega", _stand_in(omega), (size,))
    [segment] = _timeline(network, known_omega, None, inertia, damping, algebraic)
    values = jax.numpy.asarray(omega) if is_traced(omega) else known_omega
    return Field.of(segment.dynamics, values, segment.change)


def _timeline(
    network: Network,
    omega: Floats,
    events: Iterable[Event] | None,
    inertia: Any,
    damping: Any,
    algebraic: Any,
) -> list[Segment]:
    inertia = arguments.check_per_node("inertia", inertia, 0.0, network)
    damping = arguments.check_per_node("damping", damping, 1.0, network)
    if not (inertia + damping).any():
        raise InputError("inertia and damping are zero at every node, so nothing can move")
    chosen = arguments.check_algebraic(algebraic, network.size, network.names)
    masses = Masses(inertia, damping).with_algebraic(network._graph, chosen)
    return timeline(network._graph, omega, in_order(events), network._words, masses)


def _sample_times(segments: list[Segment], t_end: float | None, ts: ArrayLike | None) -> Floats:
    last = segments[-1]
    end = None if t_end is None else arguments.check_end(t_end)
    if ts is not None:
        times = arguments.check_times(ts, end)
    else:
        end = end or last.start + horizon(last.dynamics, equilibrium(last.dynamics))
        times = np.linspace(0.0, end, _DEFAULT_SAMPLES)
    end = end or times[-1]
    if last.start > end:
        raise InputError(f"an event at t = {last.start:g} comes after the run ends, at {end:g}")
    return times


def _stand_in(value: Any) -> Any:
    """Zeros in the shape of a traced value, which is all that can be checked of it."""
    return np.zeros(jax.numpy.asarray(value).shape) if is_traced(value) else value


def _reporting(progress: Callable[[float], None], members: int, end: float) -> Observer:
    return lambda member, time, _: progress(min((member + time / end) / members, 1.0))
