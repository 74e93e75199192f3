"""The cost of the series and of a whole screen: ``python -m benchmarks.series``."""

import warnings
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import fsolve

import kuramoto_plugin as kp
from benchmarks.measure import best_time, in_fresh_process, print_table

GAMMA = np.pi / 4
GRIDS = (
    "case1354pegase",
    "case2869pegase",
    "case9241pegase",
    "case_ACTIVSg10k",
    "case_ACTIVSg25k",
    "case_ACTIVSg70k",
    "case_SyntheticUSA",
)


def fsolve_angles(network, omega):
    """The edge angles from MINPACK with its defaults, starting at zero, with node 0 grounded."""
    count = len(network.weights)
    places = network.edges.ravel(), np.repeat(np.arange(count), 2)
    incidence = sparse.csr_matrix((np.tile([1.0, -1.0], count), places))[1:]
    transpose = incidence.T.tocsr()

    def residual(phases):
        flows = network.weights * np.sin(transpose @ phases - network.shifts)
        return incidence @ flows - omega[1:]

    return transpose @ fsolve(residual, np.zeros(network.size - 1)) - network.shifts


def compare_with_fsolve(name):
    model = kp.model(name)
    network, omega = model.network, model.omega
    exact = fsolve_angles(network, omega)
    np.testing.assert_allclose(network.series(omega, 5).edge_angles, exact, atol=1e-3)

    def from_scratch():
        fresh = kp.Network(network.edges, network.weights, network.shifts)
        return fresh.series(omega, 5).passes(GAMMA)

    tests = {
        "fsolve": lambda: np.abs(fsolve_angles(network, omega)).max() <= GAMMA,
        "T₅ on a factored network": lambda: network.series(omega, 5).passes(GAMMA),
        "T₅ with the input checks and the factorization": from_scratch,
    }
    times = {label: best_time(test, 50) for label, test in tests.items()}
    rows = [
        (label, f"{1e3 * seconds:.3f}", f"{seconds / times['fsolve']:.2%}")
        for label, seconds in times.items()
    ]
    print_table(f"Is every angle of {name} within 45°?", ("test", "ms", "of fsolve's"), rows)


def scaling():
    rows, sizes, times = [], [], []
    for name in GRIDS:
        case = kp.load_case(name)
        model, buses = kp.model(case), len(case["bus"])
        series = best_time(partial(model.network.series, model.omega, 5))
        screen = best_time(partial(kp.screen, case), 3)
        cells = f"{1e3 * series:.2f}", f"{1e3 * screen:,.0f}", f"{1e6 * screen / buses:.1f}"
        rows.append((name, f"{buses:,}", *cells))
        sizes.append(buses)
        times.append(screen)
    header = "case", "buses", "order 5, factored, ms", "kp.screen, ms", "µs a bus"
    print_table("Time against size", header, rows)
    print(f"\nThe screen's time grows as buses^{np.polyfit(*np.log([sizes, times]), 1)[0]:.2f}.")


def memory(name):
    program = (
        "import warnings; warnings.simplefilter('ignore')\n"
        f"import kuramoto_plugin as kp; print(kp.screen({name!r}).verdict)"
    )
    (verdict,), megabytes = in_fresh_process(program)
    print(f"\nReading and screening {name} ({verdict}) peaks at {megabytes:.0f} MB.")


def main():
    warnings.simplefilter("ignore", kp.CaseWarning)
    compare_with_fsolve("case300")
    scaling()
    memory(GRIDS[-1])


if __name__ == "__main__":
    main()
