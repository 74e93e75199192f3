"""The ten worst outages with inertia, beside SciPy's stiff solvers with a sparse Jacobian.

Run as ``python -m benchmarks.outage_swings``.
"""

import math
import time
from functools import partial

import jax.monitoring
import numpy as np
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX
from scipy import sparse
from scipy.integrate import solve_ivp

import kuramoto_plugin as kp
import simulator
from benchmarks.measure import print_table
from kuramoto_plugin.cases import bus_rows

CASE = "case2869pegase"
INERTIA_CONSTANT, SPEED = 5.0, 2 * math.pi * 60
SWING = 2.0
"""The seconds that are compared. They hold every peak."""
# SciPy has no mass matrix, so it gives buses with neither a unit nor a load this damping.
LEAST_DAMPING = 1e-7
# Of phases and of speeds. Both peers are then less accurate than ours, which favours them.
TOLERANCES = {"Radau": (2e-6, 1e-1), "BDF": (1e-5, 1e-4)}


class Swing:
    """One outage as the swing equation, built from the case's tables."""

    def __init__(self, case, outage, run):
        after = kp.apply_outage(case, outage)
        model, gen = kp.model(after), after["gen"]
        at, running = bus_rows(after, gen[:, GEN_BUS]), gen[:, GEN_STATUS] > 0
        pmax = np.bincount(at, gen[:, PMAX] * running, len(after["bus"]))[model.bus_rows]
        scale = after["baseMVA"] * SPEED
        self.inertia = 2 * INERTIA_CONSTANT * pmax / scale
        self.damping = (pmax / 0.05 + after["bus"][model.bus_rows, PD].clip(0)) / scale
        self.case, self.outage, self.network, self.omega = case, outage, model.network, model.omega
        self.start, self.times = run.theta[0], run.t[run.t <= SWING]
        edges = self.network.edges
        entries = np.tile([1.0, -1.0], len(edges)), (np.arange(edges.size) // 2, edges.ravel())
        self.differences = sparse.csr_matrix(entries)
        self.exact = self.simulate(1e-8)

    def error(self, theta):
        """The largest error of a branch angle at any sample."""
        return np.abs(self.differences @ (theta[: len(self.times)] - self.exact).T).max()

    def validate(self):
        return follow(self.case, self.outage).run.theta

    def simulate(self, tolerance=1e-5):
        options = {"inertia": self.inertia, "damping": self.damping, "rtol": tolerance, "atol": 0}
        arguments = self.network, self.omega, self.start
        return simulator.simulate(*arguments, ts=self.times, **options).theta

    def scipy(self, method):
        size, units = self.network.size, np.flatnonzero(self.inertia)
        weights, shifts, differences = self.network.weights, self.network.shifts, self.differences
        incidence, inertia = differences.T.tocsr(), self.inertia[units]
        mobility = np.where(self.inertia > 0, 0.0, 1 / np.maximum(self.damping, LEAST_DAMPING))
        choice = sparse.eye(size, format="csr")[units]
        response = sparse.vstack(
            [sparse.diags(mobility), sparse.diags(1 / inertia) @ choice], "csr"
        )
        coasting = sparse.vstack([choice.T, sparse.diags(-self.damping[units] / inertia)], "csr")

        def field(_, y):
            flows = weights * np.sin(differences @ y[:size] - shifts)
            return response @ (self.omega - incidence @ flows) + coasting @ y[size:]

        def jacobian(_, y):
            slopes = weights * np.cos(differences @ y[:size] - shifts)
            laplacian = incidence @ sparse.diags(slopes) @ differences
            return sparse.hstack([-response @ laplacian, coasting], format="csc")

        start = np.concatenate([self.start, np.zeros(len(units))])
        atol = np.repeat(TOLERANCES[method], [size, len(units)])
        options = {"jac": jacobian, "rtol": 1e-13, "atol": atol}
        solved = solve_ivp(field, (0, self.times[-1]), start, method, self.times, **options)
        return solved.y[:size].T


def follow(case, outage):
    return simulator.validate(case, outage=outage, inertia_constant=INERTIA_CONSTANT)


def worst_swings():
    """The ten worst outages, and how many of their validations compiled anything."""
    case = kp.load_case(CASE)
    table = kp.contingencies(case, ac=True)
    worst = table[table.converged].worst(10)
    swings, compiling = [], set()

    def listen(event, duration, **_):
        if "backend_compile" in event:
            compiling.add(len(swings))

    jax.monitoring.register_event_duration_secs_listener(listen)
    for outage, angle in zip(worst.outages, worst.max_angle, strict=True):
        check = follow(case, outage)
        assert check.confirmed
        assert abs(check.max_angle - angle) < math.radians(0.01)
        assert check.peak_time < SWING or check.peak_angle - check.max_angle < 1e-4
        swings.append(Swing(case, outage, check.run))
    return swings, len(compiling)


def measure(solve, swings):
    """The time for all, and the largest error of any."""
    start = time.perf_counter()
    runs = [solve(swing) for swing in swings]
    return time.perf_counter() - start, max(map(Swing.error, swings, runs))


def main():
    swings, compilations = worst_swings()
    solvers = {"`simulate`": Swing.simulate, "`validate`, whole": Swing.validate}
    solvers |= {f"SciPy's {method}": partial(Swing.scipy, method=method) for method in TOLERANCES}
    results = {name: measure(solve, swings) for name, solve in solvers.items()}
    ours = results["`simulate`"][0]
    print_table(
        f"The ten worst outages of {CASE}, with {compilations} compilation",
        ("solver", "seconds", "of `simulate`", "largest error, rad"),
        [
            (name, f"{seconds:.2f}", f"{seconds / ours:.1f}×", f"{error:.1e}")
            for name, (seconds, error) in results.items()
        ],
    )


if __name__ == "__main__":
    main()
