"""Turn arguments into the values that the numerics assume, or say what is wrong with them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError, UnknownName

DEFAULT_GAMMA = math.pi / 4
DEFAULT_ORDER = 5
MAX_ORDER = 501


def is_integer(value: Any) -> bool:
    # The plain type comes first because it is several times as quick to test.
    return isinstance(value, int | Integral) and not isinstance(value, bool)


def check_row(noun: str, row: int, count: int) -> None:
    """Refuse a row that is not among the ``count`` of a case's table."""
    if not 0 <= row < count:
        raise UnknownName(f"there is no {noun} row {row}; they run from 0 to {count - 1}")


def is_real(value: Any) -> bool:
    return isinstance(value, float | Real) and not isinstance(value, bool)


def check_count(name: str, count: int, least: int) -> int:
    if not is_integer(count) or count < least:
        raise InputError(f"{name} must be a whole number from {least}, not {count!r}")
    return int(count)


def check_gamma(gamma: float) -> float:
    if isinstance(gamma, bool) or not isinstance(gamma, Real) or not 0 < gamma <= math.pi / 2:
        raise InputError(f"gamma must be an angle in (0, π/2] radians, not {gamma!r}")
    return float(gamma)


def check_order(order: int) -> int:
    if not is_integer(order) or order < 1 or order % 2 == 0:
        raise InputError(f"order must be a positive odd integer, not {order!r}")
    if order > MAX_ORDER:
        raise InputError(f"order {order} is past the limit of {MAX_ORDER}")
    return int(order)


def check_array(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Floats:
    """A finite float copy of ``values``. ``None`` in ``shape`` stands for any length."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    fits = array.ndim == len(shape) and all(
        wanted in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    )
    if not fits:
        wanted = str(shape).replace("None", "any")
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0]
        fault = "NaN" if np.isnan(array[tuple(place)]) else "infinite"
        raise InputError(f"{name}{place.tolist()} is {fault}; every entry must be finite")
    return array
