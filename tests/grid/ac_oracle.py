"""The AC power flow and its reactive limits, judged with PYPOWER's matrices and Newton's method."""

import warnings

import numpy as np
from pypower.api import bustypes, ext2int, makeSbus, makeYbus, newtonpf
from pypower.idx_bus import PD, QD
from pypower.idx_gen import GEN_BUS, PG, QG, QMAX, QMIN, VG

import kuramoto_plugin as kp
from tests.oracles import QUIET


class AcOracle:
    """A case along a loading, with a single slack. Voltages come and go by the case's bus rows."""

    def __init__(self, case, target=None, q_limits=False):
        case = kp.load_case(case)
        if target is None:
            target = kp.load_case(case)
            target["bus"][:, [PD, QD]] *= 2
            target["gen"][:, PG] *= 2
        self._ends = [
            ext2int({key: end[key] for key in ("baseMVA", "bus", "gen", "branch")})
            for end in (case, target)
        ]
        base, bus, gen, branch = map(self._ends[0].get, ("baseMVA", "bus", "gen", "branch"))
        self._rows = self._ends[0]["order"]["bus"]["status"]["on"]
        self._admittance = makeYbus(base, bus, branch)[0]
        self._references, self._pv, self._pq = bustypes(bus, gen)
        at = gen[:, GEN_BUS].astype(int)
        self._set_points = np.zeros(len(bus))
        self._set_points[at] = gen[:, VG]
        self._low, self._high = (
            np.bincount(at, gen[:, column] if q_limits else np.full(len(at), none), len(bus))[
                self._pv
            ]
            / base
            for column, none in ((QMIN, -np.inf), (QMAX, np.inf))
        )
        for end in self._ends:
            end["gen"][~np.isin(at, self._pq), QG] = 0

    def error(self, factor, voltages):
        """The worst mismatch, or breach of the three states, in per unit."""
        voltages = voltages[self._rows]
        excess = self._excess(factor, voltages)
        rise = np.abs(voltages) - self._set_points
        output = excess.imag[self._pv]
        # This is zero in each of the three states, and in no other.
        breach = output - np.clip(output - rise[self._pv], self._low, self._high)
        parts = excess.real[self._pv], np.abs(excess[self._pq]), breach, rise[self._references]
        return np.abs(np.concatenate(parts)).max()

    def solve(self, factor, start, tolerance=1e-7):
        """Newton's solution from ``start``, with buses switched until none must be; or None."""
        voltages, pv, tried = start[self._rows], self._pv, set()
        rise = (np.abs(voltages) - self._set_points)[pv]
        held = -np.sign(rise) * (np.abs(rise) > 1e-6)
        held[np.isinf(np.where(held > 0, self._high, self._low))] = 0
        while held.tobytes() not in tried and len(tried) < 30:
            tried.add(held.tobytes())
            power, free = self._injections(factor), pv[held == 0]
            power[pv[held != 0]] += 1j * np.where(held > 0, self._high, self._low)[held != 0]
            voltages[free] *= self._set_points[free] / np.abs(voltages[free])
            kinds = self._references, free, np.append(self._pq, pv[held != 0])
            with warnings.catch_warnings(action="ignore"):
                options = QUIET | {"PF_MAX_IT": 12, "PF_TOL": tolerance}
                voltages, converged, _ = newtonpf(
                    self._admittance, power, voltages, *kinds, options
                )
            if not converged:
                return None
            output = self._excess(factor, voltages).imag[pv]
            beyond = output - np.clip(output, self._low - 1e-6, self._high + 1e-6)
            released = held * (np.abs(voltages) - self._set_points)[pv] > 1e-7
            wanted = np.where(held == 0, np.sign(beyond), np.where(released, 0.0, held))
            if (wanted == held).all():
                solution = start.copy()
                solution[self._rows] = voltages
                return solution
            held = wanted
        return None

    def _injections(self, factor):
        base, target = (makeSbus(end["baseMVA"], end["bus"], end["gen"]) for end in self._ends)
        return base + (factor - 1) * (target - base)

    def _excess(self, factor, voltages):
        return voltages * (self._admittance @ voltages).conj() - self._injections(factor)


def judge(case, limit, target=None, q_limits=False):
    """The worst error on the curve, and Newton's solution 0.5% past its end, if any."""
    oracle = AcOracle(case, target, q_limits)
    worst = max(map(oracle.error, limit.factors, limit.voltages))
    past = limit.factor + 0.005 * abs(limit.factor)
    return worst, oracle.solve(past, limit.voltages[-2:][0])
