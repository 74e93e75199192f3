"""The recurrence of ``grid.ac_series``, compiled, for a single slack."""

from typing import NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask
from kuramoto_plugin.core.kernels.block_lu import solve_one
from kuramoto_plugin.core.kernels.blocks import block, diagonal, entries, get, put
from kuramoto_plugin.core.kernels.sparse_lu import Pattern
from kuramoto_plugin.core.kernels.vectors import entry_kernel, kernel
from kuramoto_plugin.grid.curve.kernels.assembly import Admittances, Conditions, current


class Factors(NamedTuple):
    pattern: Pattern
    values: Floats
    sides: Floats
    """Room for a solve: a block for each bus, of which the first column counts."""


class Workspace(NamedTuple):
    changes: Complexes
    """δ, with a row for each bus and a column for each order."""
    pairs: Floats
    """Likewise C(δ) and (log δ)', together in a block, since both are multiplied by δ."""
    known: Complexes
    latest: Complexes
    """The latest term of δ."""
    moved: Complexes
    """That of the voltages."""


@entry_kernel
def solve(factors: Factors, order: Indices, wanted: Complexes, change: Complexes) -> None:
    """Solve with the factors as ``Jacobian.solve`` does, on vectors in the system's order."""
    for place, bus in enumerate(order):
        _want(factors.sides, place, wanted[bus].real, wanted[bus].imag)
    solve_one(factors.pattern, factors.values, factors.sides)
    for place, bus in enumerate(order):
        change[bus] = _found(factors.sides, place)


@entry_kernel
def expand(
    network: Admittances,
    conditions: Conditions,
    factors: Factors,
    tangent: Complexes,
    rates: Floats,
    work: Workspace,
) -> None:
    """Fill in ``work`` and the factor's terms, ``rates``, whose first order is given."""
    (voltages, regulated, references), known = conditions, work.known
    length = 0.0
    for bus in range(len(voltages)):
        known[bus] = 0j
        _want(factors.sides, bus, 0.0, 0.0)
        length += tangent[bus].real ** 2 + tangent[bus].imag ** 2
    for k in range(1, len(rates)):
        if k > 1:
            solve_one(factors.pattern, factors.values, factors.sides)
            along = 0.0
            for bus in range(len(voltages)):
                along += (tangent[bus].conjugate() * (_found(factors.sides, bus) - known[bus])).real
            rates[k] = -along / length if length else 0.0
        for bus in range(len(voltages)):
            work.latest[bus] = _found(factors.sides, bus) + _scaled(tangent[bus], rates[k])
            work.moved[bus] = voltages[bus] * work.latest[bus]
        for bus in range(len(voltages)):
            power = voltages[bus] * current(network, bus, work.moved).conjugate()
            slope = _scaled(work.latest[bus] - known[bus], k)
            work.changes[bus, k] = work.latest[bus]
            put(work.pairs[bus], k, block(power.real, power.imag, slope.real, slope.imag))
        for bus in range(len(voltages)):  # the next right-hand side
            product, curvature = _convolve(work.changes, work.pairs, bus, k + 1)
            known[bus] = _scaled(curvature, 1 / (k + 1))
            active = 0.0 if references[bus] else -product.real
            _want(factors.sides, bus, active, known[bus].real if regulated[bus] else -product.imag)


@entry_kernel
def read_logs(work: Workspace, places: Indices, regulated: Mask, logs: Complexes) -> None:
    """A regulated magnitude has no terms but rounding errors, which are dropped."""
    for bus, place in enumerate(places):
        for k in range(1, len(logs)):
            _, _, rise, turn = entries(get(work.pairs[place], k) / k)
            logs[k, bus] = complex(0.0 if regulated[bus] else rise, turn)


@entry_kernel
def read_reactive(work: Workspace, places: Indices, power: Complexes, reactive: Floats) -> None:
    """The terms of the reactive injection at ``places``, which inject ``power`` at the start."""
    for column, place in enumerate(places):
        for k in range(1, len(reactive)):
            product = _convolve(work.changes, work.pairs, place, k)[0]
            product += work.changes[place, k] * power[column]
            reactive[k, column] = product.imag + work.pairs[place, k, 1]


@kernel
def _convolve(changes: Complexes, pairs: Floats, bus: int, k: int) -> tuple[complex, complex]:
    """Term k of δ times each of the pair, as far as orders 1 to k − 1 make it."""
    by_real = by_imaginary = diagonal(0.0, 0.0)
    for i in range(1, k):
        change, pair = changes[bus, np.uint32(k - i)], get(pairs[bus], i)
        by_real += pair * change.real
        by_imaginary += pair * change.imag
    a, b, c, d = entries(by_real)
    e, f, g, h = entries(by_imaginary)
    return complex(a - f, b + e), complex(c - h, d + g)


@kernel
def _want(sides: Floats, bus: int, active: float, reactive: float) -> None:
    put(sides, bus, block(active, 0.0, reactive, 0.0))


@kernel
def _found(sides: Floats, bus: int) -> complex:
    turn, _, rise, _ = entries(get(sides, bus))
    return complex(rise, turn)


@kernel
def _scaled(value: complex, factor: float) -> complex:
    """numba would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)
