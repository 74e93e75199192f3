"""Several islands and references, and outages of many things at once."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import runpf
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import BUS_TYPE, NONE, PD, PV, REF, VA
from pypower.idx_gen import GEN_STATUS, PG, PMAX

import kuramoto_plugin as kp
from tests.oracles import QUIET, branch_angles, make_case


def random_grid(rng):
    """Lossless, and with a generator that never trips at every bus: the model is then exact."""
    sizes = rng.integers(3, 70, rng.integers(1, 3))
    count, ends = sizes.sum(), []
    kinds = np.where(rng.random(count) < 0.03, REF, PV)
    for first, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        kinds[first + rng.integers(size)] = REF
        ends += [(first + k, first + rng.integers(max(k - 4, 0), k)) for k in range(1, size)]
        ends += [first + rng.choice(size, 2, replace=False) for _ in range(size // 6)]
    case = make_case(
        [(bus + 1, kinds[bus], rng.uniform(0, 10), 0) for bus in range(count)],
        [(bus % count + 1, rng.uniform(0, 5)) for bus in range(2 * count)],
        [(tail + 1, head + 1, 0, 10 ** rng.uniform(-4, -1)) for tail, head in ends],
    )
    case["gen"][:, PMAX] = rng.permutation(2 * count)
    case["bus"][kinds == REF, VA] = rng.uniform(-1e-3, 1e-3, (kinds == REF).sum())
    return case


def apply(case, outage):
    """The case after an outage, or None where two parts tie in the load that they serve."""
    after = kp.load_case(case)
    bus, gen, branch = after["bus"], after["gen"], after["branch"]
    branch[list(outage.branches), BR_STATUS] = gen[list(outage.generators), GEN_STATUS] = 0
    ends = branch[:, :2].astype(int) - 1
    remaining = nx.empty_graph(len(bus))
    remaining.add_edges_from(ends[branch[:, BR_STATUS] > 0])

    def served(part):
        running = gen[np.isin(gen[:, 0] - 1, part) & (gen[:, GEN_STATUS] > 0)]
        return min(bus[part, PD].sum(), running[:, [PG, PMAX]].max(axis=1).sum())

    for island in nx.connected_components(nx.Graph(ends.tolist())):
        parts = sorted(map(list, nx.connected_components(remaining.subgraph(island))), key=served)
        if len(parts) > 1 and served(parts[-1]) == served(parts[-2]):
            return None
        if REF not in bus[parts[-1], BUS_TYPE]:
            bus[list(island - set(parts[-1])), BUS_TYPE] = NONE
            running = gen[np.isin(gen[:, 0] - 1, parts[-1]) & (gen[:, GEN_STATUS] > 0)]
            bus[int(running[running[:, PMAX].argmax(), 0]) - 1, BUS_TYPE] = REF
        for part in parts:
            if REF not in bus[part, BUS_TYPE]:
                bus[part, BUS_TYPE] = NONE
    branch[bus[ends[:, 0], BUS_TYPE] == NONE, BR_STATUS] = 0
    return after


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_both_modes_match_pypower(seed):
    rng = np.random.default_rng(seed)
    case = random_grid(rng)
    buses, branches = len(case["bus"]), len(case["branch"])
    outages = [
        kp.Outage(rng.permutation(branches)[:size], rng.permutation(buses)[: size % 3])
        for size in (1, 2, 3, 4, 6, 8, 11)
    ]
    tables = [kp.contingencies(case, outages, ac=ac) for ac in (False, True)]
    for entry, outage in enumerate(outages):
        if after := apply(case, outage):
            results, success = runpf(after, QUIET)
            assert success
            widest = np.radians(np.abs(np.nan_to_num(branch_angles(results))).max())
            stranded = np.flatnonzero(after["bus"][:, BUS_TYPE] == NONE).tolist()
            for table, tolerance in zip(tables, (9e-4, 2e-5), strict=True):
                assert table.stranded_buses(entry).tolist() == stranded
                assert table.max_angle[entry] == pytest.approx(widest, abs=tolerance)
                assert table.certified[entry]
