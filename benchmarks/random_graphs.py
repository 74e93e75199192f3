"""Screen random graphs of degree 10, whose Laplacians are too dense to factor."""

import sys

import numpy as np

import kuramoto_plugin as kp
from benchmarks.measure import best_time, in_fresh_process, print_table

SIZES = (5_000, 50_000, 500_000)
DEGREE = 10


def random_graph(size):
    """Edges, weights and ω: a ring, which keeps the graph connected, and random chords."""
    rng = np.random.default_rng(0)
    tails = np.concatenate([np.arange(size), rng.integers(size, size=size * (DEGREE // 2 - 1))])
    steps = np.concatenate([np.ones(size, dtype=int), rng.integers(1, size, len(tails) - size)])
    edges = rng.permutation(size)[np.column_stack([tails, (tails + steps) % size])]
    return edges, rng.uniform(0.5, 1.5, len(edges)), rng.uniform(-1, 1, size)


def measure(size):
    """Print the time of a screen, the network's construction included, and its outcome."""
    edges, weights, omega = random_graph(size)
    found = []
    print(best_time(lambda: found.append(kp.Network(edges, weights).screen(omega)), repeats=3))
    assert found[0].certified
    print(found[0].verdict, f"{found[0].error_bound:.0e}", sep="\n")


def main(sizes=SIZES):
    rows, previous = [], None
    for size in sizes:
        program = f"from benchmarks.random_graphs import measure; measure({size})"
        (seconds, verdict, bound), megabytes = in_fresh_process(program)
        seconds = float(seconds)
        growth = f"{seconds / previous:.1f}×" if previous else ""
        rows.append([f"{size:,}", f"{seconds:.3f}", growth, f"{megabytes:.0f}", verdict, bound])
        previous = seconds
    header = ["nodes", "seconds", "of the row above", "peak MB", "proven", "error bound"]
    print_table(f"Random graphs of degree {DEGREE}", header, rows)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
