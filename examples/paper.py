"""Table I and both figures of Huang, Jafarpour and Bullo (arXiv:1803.08277). Writes paper.png."""

import timeit
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from pypower.api import ext2int, makeSbus, makeYbus, ppoption, runpf
from pypower.idx_bus import VM
from scipy import sparse
from scipy.optimize import fsolve

import kuramoto_plugin as kp

# In percent: the accuracy of T₅ and its time beside fsolve's, for γ = π/4 and then π/2.
PUBLISHED = {
    "case9": ((99.57, 0.51), (90.05, 0.48)),
    "case14": ((99.80, 0.26), (94.96, 0.43)),
    "case_ieee30": ((99.80, 0.64), (93.84, 0.82)),
    "case57": ((99.80, 0.83), (94.77, 1.67)),
    "case118": ((99.69, 2.47), (93.60, 4.39)),
    "case300": ((99.42, 10.60), (84.46, 17.55)),
}


def paper_model(name):
    """The weights |Vi||Vj| Im(Yij) and the injections, after a power flow of MATPOWER's case."""
    solved = ext2int(runpf(kp.load_case(f"{name}.m"), ppoption(VERBOSE=0, OUT_ALL=0))[0])
    admittance = makeYbus(solved["baseMVA"], solved["bus"], solved["branch"])[0]
    tails, heads, entries = sparse.find(sparse.triu(admittance, 1))
    voltages = solved["bus"][:, VM]
    weights = voltages[tails] * voltages[heads] * entries.imag
    omega = makeSbus(solved["baseMVA"], solved["bus"], solved["gen"]).real
    return kp.Network(np.column_stack([tails, heads]), weights), omega - omega.mean()


def exact_phases(network, omega, **options):
    """By fsolve, from zero."""
    (tails, heads), weights = network.edges.T, network.weights

    def residual(free):
        phases = np.append(0.0, free)
        flows = weights * np.sin(phases[tails] - phases[heads])
        size = len(phases)
        return (np.bincount(tails, flows, size) - np.bincount(heads, flows, size) - omega)[1:]

    phases = np.append(
        0.0, fsolve(residual, np.zeros(network.size - 1), full_output=True, **options)[0]
    )
    return phases - phases.mean()


def print_table(models):
    print("Ours (published), in percent. T₅ is timed at its threshold, on a factored network.")
    print(f"{'':12}{'accuracy, π/4':>16}{'time, π/4':>16}{'accuracy, π/2':>16}{'time, π/2':>16}")
    for name, (network, omega) in models.items():
        cells = []
        for gamma, published in zip((np.pi / 4, np.pi / 2), PUBLISHED[name], strict=True):
            exact = network.margin(omega, gamma)
            series, solver = (
                min(timeit.repeat(partial(method, network, 0.99 * exact * omega), number=1))
                for method in (kp.Network.series, exact_phases)
            )
            ours = 100 * exact / network.margin(omega, gamma, order=5), 100 * series / solver
            cells += [f"{a:.2f} ({b:.2f})" for a, b in zip(ours, published, strict=True)]
        print(f"{name:12}" + "".join(f"{cell:>16}" for cell in cells))


def plot_errors(ax, name, network, omega):
    """E_k = ‖S_k − θ*‖∞ against K."""
    scales = network.margin(omega, np.pi / 2) * np.geomspace(0.01, 0.99, 25)
    exact = [exact_phases(network, scale * omega, xtol=1e-15) for scale in scales]
    for order in (1, 3, 5, 7):
        series = [network.series(scale * omega, order).phases for scale in scales]
        ax.loglog(scales, np.abs(np.subtract(series, exact)).max(axis=1), label=f"$S_{order}$")
    boundary = network.guarantee(omega).convergence_margin
    ax.axvline(boundary, color="green", linestyle="--", label=r"boundary of $\Omega^s$")
    ax.set(title=name, xlabel="K", ylabel="error (rad)", ylim=(1e-14, 1))


def main():
    models = {name: paper_model(name) for name in PUBLISHED}
    print_table(models)
    figure = Figure(figsize=(10, 7), layout="constrained")
    first, *others = figure.subplots(2, 2).flat
    norms = np.linspace(1, 20, 200)
    first.plot(norms, kp.g(norms))
    first.set(title="the function g", xlabel="x", ylabel="g(x)", ylim=(0, 1))
    for ax, name in zip(others, ("case9", "case_ieee30", "case118"), strict=True):
        plot_errors(ax, name, *models[name])
    others[0].legend()
    figure.savefig("paper.png")


if __name__ == "__main__":
    main()
