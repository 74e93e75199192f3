"""The array types that the package passes around, and arithmetic that its layers share."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)

SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))
"""Taylor coefficients of sin(x)/x in x², highest first. Within ±π/2 the next is below rounding."""


def sums(groups: Indices, values: Floats, size: int = 0) -> Floats:
    """The sum of ``values`` in each group: ``bincount``, but float even when there are none."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def phasors(angles: Floats) -> Complexes:
    """exp(i·angles), at about half the cost of the complex exponential."""
    unit = np.empty(len(angles), dtype=np.complex128)
    unit.real, unit.imag = np.cos(angles), np.sin(angles)
    return unit


def places_in(chosen: Indices, size: int) -> Indices:
    """For each of ``size`` things, its place in ``chosen`` or −1."""
    places = np.full(size, -1, dtype=np.intp)
    places[chosen] = np.arange(len(chosen))
    return places
