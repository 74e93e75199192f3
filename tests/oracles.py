"""Independent answers: dense linear algebra, SciPy's solvers and PYPOWER."""

import json
from pathlib import Path

import numpy as np
from pypower.api import ppoption
from pypower.idx_brch import BR_STATUS, F_BUS, PF, PT, SHIFT, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, QD, REF, VA, VM
from pypower.idx_gen import PG, QG
from scipy.optimize import root

import kuramoto_plugin as kp

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "matpower_cases.json").read_text())
QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def incidence(network):
    matrix = np.zeros((network.size, len(network.edges)))
    for column, (tail, head) in enumerate(network.edges):
        matrix[tail, column] += 1
        matrix[head, column] -= 1
    return matrix


def dense_operators(network):
    """B, L† and 𝒫 as the paper writes them."""
    b = incidence(network)
    inverse = np.linalg.pinv(b * network.weights @ b.T, hermitian=True, rtol=1e-13)
    return b, inverse, b.T @ inverse @ b * network.weights


def exact_angles(network, omega):
    """The edge angles of the manifold below 90° that MINPACK finds on plain sines, or None."""
    b = incidence(network)[1:]
    weights, shifts, omega = network.weights, network.shifts, (omega - omega.mean())[1:]

    def residual(x):
        angles = b.T @ x - shifts
        return b @ (weights * np.sin(angles)) - omega, b * (weights * np.cos(angles)) @ b.T

    start = np.linalg.solve(b * weights @ b.T, omega + b @ (weights * shifts))
    x = root(residual, start, jac=True, tol=1e-15).x
    angles = b.T @ x - shifts
    solved = np.abs(residual(x)[0]).max() < 1e-11 * np.abs(weights).max()
    return angles if solved and np.abs(angles).max() < np.pi / 2 else None


def random_network(seed, size, extra_edges, spread=1.0, shift=0.0):
    """A random tree plus extra edges, with weights over ±``spread`` decades, and an omega."""
    rng = np.random.default_rng(seed)
    edges = [(node, rng.integers(node)) for node in range(1, size)]
    edges += [rng.choice(size, 2, replace=False) for _ in range(extra_edges)]
    weights = 10 ** rng.uniform(-spread, spread, len(edges))
    shifts = rng.uniform(-shift, shift, len(edges))
    return kp.Network(edges, weights, shifts=shifts), rng.normal(size=size)


def branch_angles(results):
    """Degrees across each branch of a solved case, net of its shift; NaN when out of service."""
    angle_of = dict(zip(results["bus"][:, BUS_I], results["bus"][:, VA], strict=True))
    branch = results["branch"]
    angles = np.array([angle_of[row[F_BUS]] - angle_of[row[T_BUS]] for row in branch])
    return np.where(branch[:, BR_STATUS] > 0, (angles - branch[:, SHIFT] + 180) % 360 - 180, np.nan)


def erased(case):
    """A copy with flat voltages, apart from the angles that the references hold."""
    case = kp.load_case(case)
    case["bus"][:, VM] = 1
    case["bus"][case["bus"][:, BUS_TYPE] != REF, VA] = 0
    return case


def scaled(case, factor):
    """A copy with all load and generation multiplied by ``factor``."""
    case = kp.load_case(case)
    case["bus"][:, [PD, QD]] *= factor
    case["gen"][:, [PG, QG]] *= factor
    return case


def key_figures(results):
    """The largest angle in degrees, the lowest voltage and the losses in MW."""
    losses = results["branch"][:, [PF, PT]].sum()
    voltages = results["bus"][results["bus"][:, BUS_TYPE] != NONE, VM]
    return np.nanmax(np.abs(branch_angles(results))), voltages.min(), losses


def assert_same_solution(ours, theirs):
    np.testing.assert_allclose(ours["bus"][:, VM], theirs["bus"][:, VM], atol=1e-6)
    turn = (ours["bus"][:, VA] - theirs["bus"][:, VA] + 180) % 360 - 180
    np.testing.assert_allclose(turn, 0, atol=1e-4)
    np.testing.assert_allclose(ours["gen"], theirs["gen"], atol=1e-3)
    np.testing.assert_allclose(ours["branch"], theirs["branch"], atol=1e-3)


def make_case(buses, generators, branches):
    """A case from (number, type, PD, QD), (bus, PG) and (from, to, r, x) rows."""
    return kp.load_case(
        {
            "baseMVA": 100,
            "bus": [[*row, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for row in buses],
            "gen": [[*row, 0, 999, -999, 1, 100, 1, 999, 0] for row in generators],
            "branch": [[*row, 0, 100, 0, 0, 0, 0, 1] for row in branches],
        }
    )
