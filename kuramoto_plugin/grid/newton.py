"""Newton's method on the AC power flow, for the cases that sweeps do not settle."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from kuramoto_plugin.core.arrays import Complexes, Floats
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.grid.state import TOLERANCE, State, mismatch, rounding_floor
from kuramoto_plugin.grid.system import System

_DIVERGED_MISMATCH = 1e8


class Jacobian:
    """The factored derivative of the injections at one state.

    Unknown i is the angle of bus i, and unknown n + i its magnitude. Where one is held, the row
    and column are those of the identity. A distributed slack takes the place of its reference's
    angle. Raises ``SolveError`` if singular.
    """

    def __init__(self, system: System, state: State) -> None:
        self._system = system
        matrix = _assemble(system, state)
        try:
            self._factors: Any = splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, panel_size=1, relax=1
            )
        except RuntimeError:
            raise SolveError("the Jacobian is singular") from None

    def response(self, power: Complexes) -> State:
        """The change of state that a small extra injection causes."""
        system = self._system
        held = system.references & (system.slack == "reference")
        wanted = np.concatenate([power.real * ~held, power.imag * ~system.regulated])
        angles, magnitudes = np.split(self._factors.solve(wanted), 2)
        imbalance = angles[system.leaders]
        return State(angles * ~system.references, magnitudes, imbalance)

    def determinant_sign(self) -> int:
        """It changes wherever a path of solutions folds."""
        swaps = sum(map(_transpositions, (self._factors.perm_r, self._factors.perm_c)))
        return -1 if (swaps + np.count_nonzero(self._factors.U.diagonal() < 0)) % 2 else 1


def moved(state: State, change: State, length: float = 1.0) -> State:
    return State(
        state.angles + length * change.angles,
        state.magnitudes + length * change.magnitudes,
        state.imbalance + length * change.imbalance,
    )


def newton(system: System, start: State, max_steps: int, patience: int) -> State | None:
    """Full Newton steps, as PYPOWER takes them. ``None`` if they do not converge.

    They stop early after ``patience`` steps in a row that fail to improve on the best mismatch.
    """
    allowed = TOLERANCE + rounding_floor(system)
    state, best, stalled = start, np.inf, 0
    with np.errstate(all="ignore"):
        for remaining in range(max_steps, -1, -1):
            excess = mismatch(system, state.voltages, state.imbalance)
            if (np.abs(excess) <= allowed).all():
                return _with_positive_magnitudes(state)
            size = largest(np.abs(excess))
            best, stalled = (size, 0) if size < best else (best, stalled + 1)
            if not (remaining and size < _DIVERGED_MISMATCH and stalled < patience):
                break
            try:
                state = moved(state, Jacobian(system, state).response(excess))
            except SolveError:
                break
    return None


def _with_positive_magnitudes(state: State) -> State:
    flipped = state.magnitudes < 0
    return State(state.angles + np.pi * flipped, np.abs(state.magnitudes), state.imbalance)


def _assemble(system: System, state: State) -> sparse.csc_matrix:
    size, admittance, voltages = system.size, system.admittance.tocoo(), state.voltages
    buses = np.arange(size)
    rows, columns = np.concatenate([admittance.row, buses]), np.concatenate([admittance.col, buses])
    terms = voltages[admittance.row] * (admittance.data * voltages[admittance.col]).conj()
    power = voltages * (system.admittance @ voltages).conj()
    by_angle = 1j * np.concatenate([-terms, power])
    by_magnitude = np.concatenate([terms, power]) / state.magnitudes[columns]

    distributed = system.slack == "distributed"
    unknown = ~np.concatenate([system.references, system.regulated])
    balanced = ~np.concatenate([system.references & (not distributed), system.regulated])
    i = np.concatenate([rows, rows, rows + size, rows + size])
    j = np.concatenate([columns, columns + size, columns, columns + size])
    values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
    kept = balanced[i] & unknown[j]

    held, sharing = np.flatnonzero(~balanced), np.flatnonzero(system.shares)
    i = np.concatenate([i[kept], held, sharing])
    j = np.concatenate([j[kept], held, system.leaders[system.islands[sharing]]])
    entries: Floats = np.concatenate([values[kept], np.ones(len(held)), -system.shares[sharing]])
    return sparse.csc_matrix((entries, (i, j)), (2 * size, 2 * size))


def _transpositions(permutation: np.ndarray) -> int:
    size = len(permutation)
    arrows = sparse.csr_matrix((np.ones(size), permutation, np.arange(size + 1)), (size, size))
    return size - csgraph.connected_components(arrows, directed=False)[0]
