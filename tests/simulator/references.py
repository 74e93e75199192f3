"""Trajectories from SciPy and from closed forms, which share no code with the simulator."""

import numpy as np
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX, PMIN
from scipy.integrate import solve_ivp

import kuramoto_plugin as kp
from tests.oracles import incidence, make_case

PAIR = kp.Network([(0, 1)], [1.0])


def pair_angle(detuning, times):
    """δ(t) for δ̇ = detuning − 2 sin δ from δ = 0: Adler's equation, locked or slipping."""
    root = np.sqrt(complex(4 - detuning**2))
    tangent = np.tanh(root * times / 2)
    half = np.arctan((detuning * tangent / (root + 2 * tangent)).real)
    return np.unwrap(2 * half)


def series_pair_angles(detuning, near, far, times):
    """Two oscillators joined through a massless node by the weights ``near`` and ``far``."""

    def across_near(delta):
        return np.angle(near + far * np.exp(1j * delta))

    def field(_, delta):
        return detuning - 2 * near * np.sin(across_near(delta))

    options = {"rtol": 1e-13, "atol": 1e-13, "max_step": 0.01}
    [delta] = solve_ivp(field, times[[0, -1]], [0.0], "DOP853", times, **options).y
    return np.column_stack([delta / 2, -delta / 2, delta / 2 - np.unwrap(across_near(delta))])


def radau(network, stages, start, times, inertia=None, damping=1.0, tolerance=1e-9):
    """Phases and frequencies, through ``stages`` of (start time, weights, omega)."""
    b, size = incidence(network), network.size
    inertial = np.flatnonzero(inertia) if inertia is not None else []
    masses, damping = np.zeros(size) if inertia is None else inertia, damping * np.ones(size)

    def field(_, y, weights, omega):
        power = omega - b @ (weights * np.sin(b.T @ y[:size] - network.shifts))
        speeds = power / damping
        speeds[inertial] = y[size:]
        return np.concatenate([speeds, (power - damping * speeds)[inertial] / masses[inertial]])

    state, rows = np.concatenate([start, np.zeros(len(inertial))]), []
    ends = [stage[0] for stage in stages[1:]] + [np.nextafter(times[-1], np.inf)]
    for (begin, *values), end in zip(stages, ends, strict=True):
        options = {"args": values, "dense_output": True, "rtol": tolerance, "atol": tolerance}
        solved = solve_ivp(field, (begin, end), state, "Radau", **options)
        state = solved.y[:, -1]
        for y in map(solved.sol, times[(begin <= times) & (times < end)]):
            rows.append((y[:size], field(0, y, *values)[:size]))
    return np.transpose(rows, (1, 0, 2))


def dense_rate(network, phases, algebraic=()):
    """λ₂ of the Jacobian, with the ``algebraic`` nodes eliminated."""
    b = incidence(network)
    jacobian = b * (network.weights * np.cos(b.T @ phases - network.shifts)) @ b.T
    held = np.isin(np.arange(network.size), algebraic)
    coupling = jacobian[held][:, ~held]
    reduction = coupling.T @ np.linalg.solve(jacobian[held][:, held], coupling)
    return np.linalg.eigvalsh(jacobian[~held][:, ~held] - reduction)[1]


def flows_out(network, theta):
    (tails, heads), size = network.edges.T, network.size
    flows = network.weights * np.sin(theta[tails] - theta[heads] - network.shifts)
    return np.bincount(tails, flows, size) - np.bincount(heads, flows, size)


def machine_and_stiff_bus(power, reactances):
    """A 100 MW unit that sends ``power`` p.u. over lossless lines, between buses at 1 p.u."""
    lines = [(2, 1, 0, x) for x in reactances]
    case = make_case([(1, 3, 0, 0), (2, 2, 0, 0)], [(1, 0), (2, 100 * power)], lines)
    case["gen"][:, [PMIN, PMAX]] = [(-1e9, 1e9), (0, 100)]
    return case


def swing_coefficients(case, inertia_constant, hertz=60):
    """M and D for each bus row, as the manual defines them."""
    gen, bus = case["gen"], case["bus"]
    running = gen[gen[:, GEN_STATUS] > 0]
    pmax = np.array([running[running[:, GEN_BUS] == number, PMAX].sum() for number in bus[:, 0]])
    scale = case["baseMVA"] * 2 * np.pi * hertz
    return 2 * inertia_constant * pmax / scale, (pmax / 0.05 + bus[:, PD].clip(0)) / scale
