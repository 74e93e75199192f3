"""The factored Jacobian of the AC power flow."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.grid.equations.state import State, scheduled_part
from kuramoto_plugin.grid.equations.system import System


class Jacobian:
    """The derivative of the injections at one state. Raises ``SolveError`` if singular.

    Its unknowns are relative: voltages V become V(1 + δ), so Re δ raises a magnitude and Im δ turns
    an angle. Where either is held, its row is that of the identity. A distributed slack takes the
    place of its reference's angle.
    """

    def __init__(self, system: System, state: State) -> None:
        self._system, self._state, self._pattern = system, state, system.ordering.jacobian_pattern
        try:
            # SuperLU solves twice as fast with the transpose of what it has factored.
            self._factors: Any = splu(
                _assemble(system, state.voltages).T,
                permc_spec="NATURAL",
                diag_pivot_thresh=1e-3,
                panel_size=1,
                relax=1,
            )
        except RuntimeError:
            raise SolveError("the Jacobian is singular") from None

    def solve(self, wanted: Complexes) -> tuple[Complexes, Floats]:
        """δ and the change of the imbalances, for these changes of P + jQ.

        In place of a regulated bus's Q stands its Re δ, and in place of a single slack's P a zero.
        """
        system, pattern = self._system, self._pattern
        pairs = self._factors.solve(wanted[pattern.order].view(np.float64), "T")
        change = 1j * pairs.view(np.complex128)[pattern.places].conj()
        imbalance = change.imag[system.leaders]
        change.imag[system.leaders] = 0.0
        return change, imbalance

    def response(self, power: Complexes) -> State:
        """The change of state that a small extra injection causes."""
        change, imbalance = self.solve(scheduled_part(self._system, power.copy()))
        return State(change.imag, change.real * self._state.magnitudes, imbalance)

    def gradients(self, weights: Complexes) -> Complexes:
        """For each row w, how Re Σ conj(w)·δ changes with each bus's P (real) and Q (imaginary).

        It takes one transposed solve for a row. The Q of a group's member is left out.
        """
        system, pattern = self._system, self._pattern
        pairs = np.ascontiguousarray(1j * weights[:, pattern.order].conj())
        pairs.real[:, pattern.places[system.leaders]] = 0.0
        solved = self._factors.solve(pairs.view(np.float64).T).T
        found: Complexes = np.ascontiguousarray(solved).view(np.complex128)[:, pattern.places]
        found.imag[:, system.regulated] = 0.0
        if system.slack == "reference":
            found.real[:, system.references] = 0.0
        return found

    def determinant_sign(self) -> int:
        """The sign of the determinant, which changes wherever a path of solutions folds."""
        swaps = sum(map(_transpositions, (self._factors.perm_r, self._factors.perm_c)))
        return -1 if (swaps + np.count_nonzero(self._factors.U.diagonal() < 0)) % 2 else 1


def _assemble(system: System, voltages: Complexes) -> sparse.csr_matrix:
    pattern, size = system.ordering.jacobian_pattern, 2 * system.size
    terms = voltages[pattern.rows].conj() * pattern.admittances * voltages[pattern.columns]
    power = voltages * (system.admittance @ voltages).conj()
    active, reactive = 1j * terms, -terms
    if system.varying:
        slopes = system.varying.slopes(np.abs(voltages))
        active.imag[pattern.diagonal] += slopes.real
        reactive.imag[pattern.diagonal] += slopes.imag
    active[pattern.diagonal] += 1j * power
    reactive[pattern.diagonal] += power

    reactive[system.fixed[pattern.rows]] = 0.0
    reactive[pattern.diagonal[system.fixed]] = 1j
    active.real[system.references[pattern.columns]] = 0.0
    reactive.real[system.references[pattern.columns]] = 0.0
    if system.slack == "reference":
        active[system.references[pattern.rows]] = 0.0
        active[pattern.diagonal[system.references]] = 1.0

    pairs = np.empty(2 * len(terms), dtype=np.complex128)
    pairs[pattern.active_pairs], pairs[pattern.reactive_pairs] = active, reactive
    structure = pattern.indices.copy(), pattern.starts.copy()
    matrix = sparse.csr_matrix((pairs.view(np.float64), *structure), (size, size))
    matrix.eliminate_zeros()
    if len(sharing := np.flatnonzero(system.shares)):
        places = 2 * pattern.places[np.stack([sharing, system.leaders[system.islands[sharing]]])]
        matrix -= sparse.csr_matrix((system.shares[sharing], places), (size, size))
    return system.sharing.transformed(matrix, 2 * pattern.places + 1) if system.sharing else matrix


def _transpositions(permutation: Indices) -> int:
    moved = np.flatnonzero(permutation != np.arange(len(permutation)))
    if not (size := len(moved)):
        return 0
    targets = np.searchsorted(moved, permutation[moved])
    arrows = sparse.csr_matrix((np.ones(size), targets, np.arange(size + 1)), (size, size))
    return size - csgraph.connected_components(arrows, directed=False)[0]
