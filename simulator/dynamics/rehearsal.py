"""Calls that compile the oscillators' kernels into the cache. They need no JAX."""

import numpy as np

from kuramoto_plugin.core.graph import Graph

from . import kernels


def oscillators() -> None:
    graph, phases = Graph(2, np.array([0]), np.array([1]), np.ones(1), np.zeros(1)), np.zeros(2)
    ends = graph.tails, graph.heads
    kernels.imbalance(phases, phases, *ends, graph.weights, graph.shifts)
    kernels.edge_sines(phases, *ends, graph.shifts - np.pi / 2)
    kernels.raise_peak(np.zeros(3), phases, np.zeros((4, 2)), *ends, graph.shifts)
    kernels.order_parameter(phases)
