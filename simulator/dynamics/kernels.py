"""Compiled loops for what a run evaluates thousands of times."""

import math

import numpy as np

from kuramoto_plugin.core.arrays import SINE_SERIES, Floats, Indices
from kuramoto_plugin.core.compiling import compiler

_PI_REMAINDER = 1.2246467991473532e-16  # π less its nearest double
_PLACES_IN_A_STEP = 32

_compiled = compiler(nogil=True, fastmath={"contract"})


@_compiled
def sine_in_place(values: Floats) -> None:
    """Sines to within the rounding of their arguments. Unlike libm's, this loop vectorizes."""
    for i in range(len(values)):
        half_turns = np.rint(values[i] * (1 / math.pi))
        reduced = values[i] - half_turns * math.pi - half_turns * _PI_REMAINDER
        square, series = reduced * reduced, 0.0
        for coefficient in SINE_SERIES:
            series = series * square + coefficient
        odd = half_turns - 2 * np.floor(half_turns / 2)
        values[i] = (1 - 2 * odd) * reduced * series


@_compiled
def edge_sines(phases: Floats, tails: Indices, heads: Indices, shifts: Floats) -> Floats:
    """sin(Bᵀθ − shifts)."""
    sines = np.empty(len(tails))
    for edge in range(len(tails)):
        # Unsigned indices spare numba its test for negative ones.
        sines[edge] = phases[np.uintp(tails[edge])] - phases[np.uintp(heads[edge])] - shifts[edge]
    sine_in_place(sines)
    return sines


@_compiled
def imbalance(
    phases: Floats, omega: Floats, tails: Indices, heads: Indices, weights: Floats, shifts: Floats
) -> Floats:
    """ω − B𝒜 sin(Bᵀθ − shifts)."""
    sines = edge_sines(phases, tails, heads, shifts)
    left = omega.copy()
    for edge in range(len(tails)):
        flow = weights[edge] * sines[edge]
        left[np.uintp(tails[edge])] -= flow
        left[np.uintp(heads[edge])] += flow
    return left


@_compiled
def raise_peak(
    peak: Floats, start: Floats, terms: Floats, tails: Indices, heads: Indices, shifts: Floats
) -> float:
    """Update ``peak``, an angle and its edge, over the phases start + s(a + (1−s)(b + sc + s²d)).

    ``terms`` has the rows a, an unused one, b, c and d. Returns the s in [0, 1] of a new peak, or
    −1 if there is none.
    """
    place = -1.0
    for edge in range(len(tails)):
        tail, head = np.uintp(tails[edge]), np.uintp(heads[edge])
        angle, a = start[tail] - start[head] - shifts[edge], terms[0, tail] - terms[0, head]
        b, c = terms[2, tail] - terms[2, head], terms[3, tail] - terms[3, head]
        d = terms[4, tail] - terms[4, head]
        if max(abs(angle), abs(angle + a)) + (abs(b) + abs(c) + abs(d)) / 4 <= peak[0]:
            continue
        for index in range(_PLACES_IN_A_STEP + 1):
            s = index / _PLACES_IN_A_STEP
            width = min(abs(angle + s * (a + (1 - s) * (b + s * (c + s * d)))), math.pi)
            if width > peak[0]:
                peak[0], peak[1], place = width, edge, s
    return place


def order_parameter(phases: Floats) -> float:
    """|Σ exp(iθ)| / n."""
    parts = np.concatenate([phases, phases + math.pi / 2])
    sine_in_place(parts)
    return min(math.hypot(*parts.reshape(2, -1).sum(axis=1)) / len(phases), 1.0)
