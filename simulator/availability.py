"""Whether JAX is installed. It has no builds for Intel Macs, where all else still works."""

import warnings
from importlib.util import find_spec

from kuramoto_plugin.core.errors import InputError

_MESSAGE = (
    "the simulator needs JAX and diffrax, which are not installed; "
    "they do not run on Intel Macs, and elsewhere `pip install diffrax` adds them"
)


def require_jax() -> None:
    if not has_jax():
        raise InputError(_MESSAGE)


def can_simulate() -> bool:
    """For a hook, whose caller can do without the answer and is warned."""
    if not has_jax():
        warnings.warn(_MESSAGE, stacklevel=1)
    return has_jax()


def has_jax() -> bool:
    return all(map(find_spec, ("jax", "jaxlib", "diffrax")))
