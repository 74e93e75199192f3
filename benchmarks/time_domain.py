"""``simulate`` beside SciPy's BDF with a sparse Jacobian, at equal accuracy.

Run as ``python -m benchmarks.time_domain``.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import kuramoto_plugin as kp
import simulator
from benchmarks.measure import best_time, in_fresh_process, print_table

CASES = ("case1354pegase", "case9241pegase")
LARGEST = "case_ACTIVSg70k"
ACCURACIES = (1e-4, 1e-6)
TOLERANCES = 10 ** np.arange(-2.0, -11.0, -0.25)
SAMPLES = 100

FIRST_CALLS = """
import time
import kuramoto_plugin as kp
from simulator import {function}

{setup}
for _ in range(2):
    start = time.perf_counter()
    outcome = {function}(network, omega)
    print(time.perf_counter() - start)
    assert getattr(outcome, "confirmed", True)
    del outcome
"""
GRID = """
model = kp.model({!r})
network, omega = model.network, model.omega
"""
RANDOM_GRAPH = """
from benchmarks.random_graphs import random_graph
edges, weights, omega = random_graph(50_000)
network = kp.Network(edges, weights)
"""


class Problem:
    """A grid recovering from a disturbance of every phase, sampled evenly in log time."""

    def __init__(self, case):
        model = kp.model(case)
        # BDF has no mass matrix, so it cannot have algebraic buses: both sides get |weights|.
        network = model.network
        self.network = kp.Network(network.edges, np.abs(network.weights), network.shifts)
        self.omega = model.omega
        disturbance = np.random.default_rng(0).uniform(-0.1, 0.1, network.size)
        self.start = self.network.screen(self.omega).phases + disturbance
        end = simulator.simulate(self.network, self.omega, self.start).t[-1]
        self.times = np.geomspace(end * 1e-8, end, SAMPLES)
        count = len(network.edges)
        entries = np.tile([1.0, -1.0], count), (network.edges.ravel(), np.arange(2 * count) // 2)
        self.incidence = sparse.csr_matrix(entries)
        self.differences = self.incidence.T.tocsr()

    def ours(self, tolerance):
        arguments = self.network, self.omega, self.start
        return simulator.simulate(*arguments, ts=self.times, rtol=0, atol=tolerance).theta

    def scipy(self, tolerance, method="BDF"):
        weights, shifts = self.network.weights, self.network.shifts

        def field(_, theta):
            flows = weights * np.sin(self.differences @ theta - shifts)
            return self.omega - self.incidence @ flows

        def jacobian(_, theta):
            slopes = weights * np.cos(self.differences @ theta - shifts)
            return -(self.incidence @ sparse.diags(slopes) @ self.differences).tocsc()

        span, tolerances = (0, self.times[-1]), {"rtol": 1e-13, "atol": tolerance}
        return solve_ivp(
            field, span, self.start, method, self.times, jac=jacobian, **tolerances
        ).y.T


def ladder(solve, exact):
    """For each accuracy, the loosest tolerance that meets it, and the error there."""
    trials = ((tolerance, np.abs(solve(tolerance) - exact).max()) for tolerance in TOLERANCES)
    tolerance, error = next(trials)
    for accuracy in ACCURACIES:
        while error > accuracy:
            tolerance, error = next(trials)
        yield tolerance, error


def compare(case):
    problem = Problem(case)
    exact = problem.scipy(1e-11, "Radau")
    rungs = ladder(problem.ours, exact), ladder(problem.scipy, exact)
    for accuracy, (ours, our_error), (theirs, their_error) in zip(ACCURACIES, *rungs, strict=True):
        our_time = best_time(partial(problem.ours, ours))
        their_time = best_time(partial(problem.scipy, theirs))
        yield (
            case,
            f"{accuracy:.0e}",
            f"{our_time * 1e3:,.0f} ms ({our_error:.1e})",
            f"{their_time * 1e3:,.0f} ms ({their_error:.1e})",
            f"{their_time / our_time:.1f}",
        )


def first_calls(case, function, setup=None):
    program = FIRST_CALLS.format(setup=setup or GRID.format(case), function=function)
    lines, megabytes = in_fresh_process(program)
    first, second = map(float, lines)
    return (
        case,
        f"`{function}`",
        f"{first - second:.1f} s",
        f"{second:.2f} s",
        f"{megabytes:,.0f} MB",
    )


def main():
    print_table(
        "Time domain at equal accuracy (largest error in brackets)",
        ("network", "accuracy, rad", "`simulate`", "SciPy's BDF", "ratio"),
        [row for case in CASES for row in compare(case)],
    )
    calls = [(case, "simulate") for case in (*CASES, LARGEST)] + [(LARGEST, "validate")]
    calls.append(("50,000 random nodes of degree 10", "validate", RANDOM_GRAPH))
    print_table(
        "Compilation and memory, in a new process",
        ("case", "call", "compiling", "second call", "peak memory"),
        [first_calls(*call) for call in calls],
    )


if __name__ == "__main__":
    main()
