"""The Jacobian and the series of a large grid, by the kernels. Importing this loads numba."""

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.kernels import block_lu
from kuramoto_plugin.core.kernels.blocks import block_array
from kuramoto_plugin.grid.curve.kernels import series
from kuramoto_plugin.grid.curve.kernels.assembly import Conditions, assemble, network_of
from kuramoto_plugin.grid.curve.terms import ORDER, SeriesTerms
from kuramoto_plugin.grid.equations.state import State, scheduled_part
from kuramoto_plugin.grid.equations.system import System

# Factors without pivoting are trusted while their backward error on a probe stays below this.
_BACKWARD_ERROR_LIMIT = 1e-12


class Kernels:
    """What the Jacobians along one curve share. The grid has a single slack."""

    def __init__(self, system: System) -> None:
        self.order, self.places = system.ordering.order, system.ordering.places
        self.network, self.pattern = network_of(system.ordering.admittance)
        self.sides = block_array(2 * system.size)
        self.work = series.Workspace(
            np.empty((system.size, ORDER + 1), dtype=np.complex128),
            block_array(system.size * (ORDER + 1)).reshape(system.size, ORDER + 1, -1),
            *np.empty((3, system.size), dtype=np.complex128),
        )
        self._probe = np.cos(np.arange(2 * system.size)).view(np.complex128)

    def factor(self, system: System, state: State, probed: bool) -> "CompiledJacobian | None":
        """The factors, or ``None`` if they are ``probed`` and the matrix needs pivoting."""
        jacobian, voltages = CompiledJacobian(self, system, state), state.voltages
        if not probed:
            return jacobian
        change = jacobian.solve(self._probe)[0]
        power = change * voltages * (system.admittance @ voltages).conj()
        power += voltages * (system.admittance @ (voltages * change)).conj()
        error = np.abs(scheduled_part(system, power - self._probe)) / (1 + system.stiffness)
        scale = 1 + np.abs(change).max() * state.magnitudes.max() ** 2
        return jacobian if error.max() / scale < _BACKWARD_ERROR_LIMIT else None


class CompiledJacobian:
    """The factored Jacobian at one state, with the methods of ``Jacobian`` that a curve uses."""

    def __init__(self, kernels: Kernels, system: System, state: State) -> None:
        self._kernels, self._system, order = kernels, system, kernels.order
        self._conditions = Conditions(
            state.voltages[order], system.regulated[order], system.references[order]
        )
        values = block_array(kernels.pattern.value_count)
        values.fill(0.0)
        assemble(kernels.network, self._conditions, values)
        block_lu.factor(kernels.pattern, values, kernels.sides)
        self._factors = series.Factors(kernels.pattern, values, kernels.sides)

    def solve(self, wanted: Complexes) -> tuple[Complexes, Floats]:
        change = np.empty_like(wanted)
        series.solve(self._factors, self._kernels.order, wanted, change)
        return change, np.zeros(len(self._system.leaders))

    def determinant_sign(self) -> int:
        a, b, c, d = self._factors.values[: self._system.size].T
        return -1 if np.count_nonzero(a * d < b * c) % 2 else 1

    def expand(
        self, tangent: Complexes, power: Complexes, watched: Indices, terms: SeriesTerms
    ) -> None:
        """Fill in the ``terms`` that follow the start, which injects ``power``."""
        kernels, order, work = self._kernels, self._kernels.order, self._kernels.work
        series.expand(
            kernels.network, self._conditions, self._factors, tangent[order], terms.factors, work
        )
        series.read_logs(work, kernels.places, self._system.regulated, terms.logs)
        series.read_reactive(work, kernels.places[watched], power[watched], terms.reactive)
