"""PYPOWER's AC solvers on a case in its internal numbering, and MATPOWER's reactive limits."""

from typing import Any

import numpy as np
from pypower.fdpf import fdpf
from pypower.gausspf import gausspf
from pypower.idx_brch import F_BUS, PF, PT, QF, QT, T_BUS
from pypower.idx_bus import BS, BUS_TYPE, GS, PD, PQ, PV, QD, REF, VA, VM
from pypower.idx_gen import GEN_BUS, PG, QG, QMAX, QMIN, VG
from pypower.makeB import makeB
from pypower.newtonpf import newtonpf

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, phasors, sums
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.grid.equations.branches import Branches
from kuramoto_plugin.grid.equations.system import System, bus_kinds


class AcPowerFlow:
    """Solves in place, and fills in the tables as PYPOWER's ``pfsoln`` does."""

    def __init__(self, internal: Case, options: dict[str, Any], system: System | None) -> None:
        self._options = options
        self._base, self._bus = internal["baseMVA"], internal["bus"]
        self._gen, self._branch = internal["gen"], internal["branch"]
        self._gen_buses: Indices = self._gen[:, GEN_BUS].astype(np.intp)
        self._loads = self._bus[:, PD] + 1j * self._bus[:, QD]
        self.iterations = 0
        if system and (system.size, len(system.branches.rows)) == (
            len(self._bus),
            len(self._branch),
        ):
            self._branches, self._admittance = system.branches, system.admittance
        else:
            ends = self._branch[:, [F_BUS, T_BUS]].T.astype(np.intp)
            self._branches = Branches.of(self._branch, np.arange(len(self._branch)), *ends)
            shunts = (self._bus[:, GS] + 1j * self._bus[:, BS]) / self._base
            self._admittance = self._branches.matrix(shunts).tocsr()

    def solve(self) -> bool:
        """One power flow from the voltages in the bus table, which a failure leaves alone."""
        regulated, references = bus_kinds(self._bus, self._gen_buses)
        magnitudes, regulating = self._bus[:, VM].copy(), regulated[self._gen_buses]
        magnitudes[self._gen_buses[regulating]] = self._gen[regulating, VG]
        start = magnitudes * phasors(np.radians(self._bus[:, VA]))
        kinds = tuple(map(np.flatnonzero, (references, regulated & ~references, ~regulated)))
        try:
            voltages, converged, iterations = self._iterate(start, kinds)
        except RuntimeError:  # the fast-decoupled methods' word for a singular matrix
            return False
        self.iterations += iterations
        if converged:
            self._record(voltages, regulating, kinds[0])
        return bool(converged)

    def enforce_reactive_limits(self) -> bool:
        """Hold units at the limits they break and solve again, as MATPOWER does for one island."""
        bus, gen, at = self._bus, self._gen, self._gen_buses
        islands = components(len(bus), self._branches.tails, self._branches.heads)
        references = np.flatnonzero(bus_kinds(bus, at)[1])
        angles = bus[references, VA]
        while True:
            excess = gen[:, QG] - np.clip(gen[:, QG], gen[:, QMIN], gen[:, QMAX])
            broken = np.abs(excess) > self._options["OPF_VIOLATION"]
            if not broken.any():
                break
            if self._options["ENFORCE_Q_LIMS"] == 2:
                broken = np.arange(len(gen)) == np.argmax(np.abs(excess))
            gen[broken, QG] -= excess[broken]
            bus[references, BUS_TYPE] = np.where(bus[references, BUS_TYPE] == PQ, PQ, REF)
            bus[at[broken], BUS_TYPE] = PQ
            if not (self._keep_references(islands, islands[references]) and self.solve()):
                return False
        # An island whose references have all handed over keeps the angle of its first.
        holding = islands[references[bus[references, BUS_TYPE] != PQ]]
        turns = np.zeros(len(bus))
        turns[islands[references[::-1]]] = (angles - bus[references, VA])[::-1]
        turns[holding] = 0.0
        bus[:, VA] += turns[islands]
        return True

    def _keep_references(self, islands: Indices, needed: Indices) -> bool:
        """In an island whose reference has become a PQ bus, the first PV bus takes over."""
        kinds, at = self._bus[self._gen_buses, BUS_TYPE], self._gen_buses
        for island in np.setdiff1d(needed, islands[at[kinds == REF]]):
            candidates = at[(kinds == PV) & (islands[at] == island)]
            if not len(candidates):
                return False
            self._bus[candidates.min(), BUS_TYPE] = REF
        return True

    def _iterate(self, start: Complexes, kinds: tuple[Indices, ...]) -> tuple[Complexes, int, int]:
        method, injections = self._options["PF_ALG"], -self._loads
        np.add.at(injections, self._gen_buses, self._gen[:, PG] + 1j * self._gen[:, QG])
        problem = self._admittance, injections / self._base, start
        if method in (2, 3):
            matrices = makeB(self._base, self._bus, self._branch, method)
            return fdpf(*problem, *matrices, *kinds, self._options)
        return (newtonpf if method == 1 else gausspf)(*problem, *kinds, self._options)

    def _record(self, voltages: Complexes, regulating: Mask, references: Indices) -> None:
        gen, at = self._gen, self._gen_buses
        self._bus[:, VM], self._bus[:, VA] = np.abs(voltages), np.angle(voltages, deg=True)
        generated = voltages * (self._admittance @ voltages).conj() * self._base + self._loads

        even = generated.imag[at] / np.bincount(at)[at]
        free = regulating | (not self._options["ENFORCE_Q_LIMS"])
        gen[free, QG] = _share_reactive_power(at, even, gen[:, [QMIN, QMAX]])[free]
        first_units = np.searchsorted(at, references)  # units are in the order of their buses
        gen[first_units, PG] += generated.real[references] - sums(at, gen[:, PG])[references]

        for columns, flows in zip(
            ([PF, QF], [PT, QT]), self._branches.flows(voltages), strict=True
        ):
            self._branch[:, columns] = (flows * self._base).view(np.float64).reshape(-1, 2)


def _share_reactive_power(buses: Indices, even: Floats, limits: Floats) -> Floats:
    """Put the generators of a bus at the same fraction of their ranges.

    As in MATPOWER, an infinite limit counts as the bus's output plus all its finite limits.
    """
    finite = np.isfinite(limits)
    proxy = sums(buses, np.abs(even) + np.abs(np.where(finite, limits, 0)).sum(axis=1))[buses]
    low, high = np.where(finite, limits, np.outer(proxy, [-1, 1])).T
    count, span = np.bincount(buses)[buses], sums(buses, high - low)[buses]
    shares = np.divide(high - low, span, out=1 / count, where=span != 0)
    return np.where(count == 1, even, low + shares * sums(buses, even - low)[buses])
