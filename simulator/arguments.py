"""Check what ``simulate`` and ``validate`` are given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.checks import check_array, is_integer
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.labels import in_node_order, nodes_named
from kuramoto_plugin.core.network import Network

from .dynamics.events import is_finite_number

ByNode: TypeAlias = ArrayLike | Mapping[Any, Any]
Algebraic: TypeAlias = bool | Iterable[Any] | None

# Rounding in the phases defeats any error estimate below this.
_TIGHTEST_TOLERANCE = 1e-14


def check_network(network: Any) -> Network:
    if not isinstance(network, Network):
        raise InputError(
            f"network must be a kp.Network, not {type(network).__name__}; "
            "kp.model(case) gives a grid's network and omega"
        )
    return network


def by_node(name: str, values: Any, network: Network) -> Any:
    """Labelled values, or rows of them, in the order of the nodes. They may be traced."""
    if isinstance(values, list | tuple) and any(hasattr(row, "items") for row in values):
        return [by_node(f"{name}[{index}]", row, network) for index, row in enumerate(values)]
    return in_node_order(name, values, network.names, network.size)


def check_phases(theta0: ArrayLike, size: int) -> Floats:
    """One phase for each node, or a row of them for each member of an ensemble."""
    try:
        batched = np.ndim(theta0) > 1
    except ValueError:
        batched = True  # ragged, which check_array puts into words
    phases = check_array("theta0", theta0, (None, size) if batched else (size,))
    if not len(phases):
        raise InputError("theta0 has no rows; an ensemble needs at least one member")
    return phases


def check_per_node(name: str, values: Any, default: float, network: Network) -> Floats:
    """One value for all nodes or one for each, none of them negative."""
    values, size = default if values is None else by_node(name, values, network), network.size
    uniform = np.isscalar(values) or getattr(values, "ndim", None) == 0
    array = check_array(name, np.full(size, values) if uniform else values, (size,))
    if (array < 0).any():
        raise InputError(f"{name}[{np.argmax(array < 0)}] is negative")
    return array


def check_algebraic(
    algebraic: Any, count: int, names: Sequence[str] | None = None
) -> bool | Mask | None:
    """A choice as it is, or from indices, names or a mask, which of ``count`` nodes are meant."""
    if algebraic is None or isinstance(algebraic, bool | np.bool_):
        return None if algebraic is None else bool(algebraic)
    if hasattr(algebraic, "items"):
        algebraic = in_node_order("algebraic", algebraic, names, count)
        if np.asarray(algebraic).dtype != bool:
            raise InputError("algebraic with labels must hold True or False for each node")
    if isinstance(algebraic, str) or not np.iterable(algebraic):
        raise InputError(f"algebraic must be True, False or a list of nodes, not {algebraic!r}")
    nodes = list(algebraic)
    if nodes and all(isinstance(node, bool | np.bool_) for node in nodes):
        return check_array("algebraic", nodes, (count,)) > 0
    if not all(map(is_integer, nodes)):
        nodes = nodes_named("algebraic", nodes, names, count)
    if strangers := [node for node in nodes if not 0 <= node < count]:
        raise InputError(f"algebraic has the index {strangers[0]}, outside 0 to {count - 1}")
    return np.isin(np.arange(count), nodes)


def check_end(t_end: Any) -> float:
    value = np.asarray(t_end).item() if getattr(t_end, "ndim", None) == 0 else t_end
    if not is_finite_number(value) or value <= 0:
        raise InputError(f"t_end must be a positive, finite time, not {t_end!r}")
    return float(value)


def check_times(ts: ArrayLike, t_end: float | None) -> Floats:
    times = check_array("ts", ts, (None,))
    if not len(times):
        raise InputError("ts is empty; give at least one time")
    if times[0] < 0:
        raise InputError(f"ts[0] is {times[0]:g}, but a run starts at 0")
    if (backwards := np.diff(times) < 0).any():
        raise InputError(f"ts[{np.argmax(backwards) + 1}] is earlier than the time before it")
    if t_end is not None and times[-1] > t_end:
        raise InputError(f"ts ends at {times[-1]:g}, after t_end = {t_end:g}")
    return times


def check_tolerance(rtol: float, atol: float) -> float:
    """The error allowed in a phase. Its size means nothing, so ``rtol`` is relative to a radian."""
    for name, value in (("rtol", rtol), ("atol", atol)):
        if not is_finite_number(value) or value < 0:
            raise InputError(f"{name} must be finite and not negative, not {value!r}")
    if rtol + atol < _TIGHTEST_TOLERANCE:
        raise InputError(f"rtol + atol must be at least {_TIGHTEST_TOLERANCE:g}")
    return float(rtol + atol)


def check_progress(progress: Any) -> Callable[[float], None]:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the fraction done, not {progress!r}")
    return progress or (lambda _: None)
