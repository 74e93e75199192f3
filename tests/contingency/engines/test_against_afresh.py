"""Batched results beside removing the equipment and solving again."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.idx_brch import BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_STATUS

import kuramoto_plugin as kp
from tests.contingency import afresh
from tests.oracles import exact_angles, make_case

pytestmark = pytest.mark.filterwarnings("ignore::kuramoto_plugin.CaseWarning")


def check_screen(case, table, gamma):
    model = kp.model(case)
    for entry, outage in enumerate(table.outages):
        network, omega, rows = afresh.lossless_network(case, model, outage)
        expected = network._screen(omega, gamma, 5, tolerance=1e-7)
        stranded = afresh.applied(case, outage)[1]
        assert table.verdict[entry] is (kp.Verdict.ISLANDED if len(stranded) else expected.verdict)
        assert table.stranded_buses(entry).tolist() == stranded.tolist()
        assert table.lost_mw[entry] == pytest.approx(case["bus"][stranded, PD].clip(0).sum())
        assert table.certified[entry] or not (model.network.weights > 0).all()
        close = pytest.approx(expected.max_angle, abs=math.radians(0.05), nan_ok=True)
        assert table.max_angle[entry] == close, outage
        if math.isfinite(expected.max_angle):
            critical = abs(expected.edge_angles[rows == table.critical_edge[entry]].item())
            assert critical == pytest.approx(expected.max_angle, abs=math.radians(0.1))
            ratings = case["branch"][rows, RATE_A] / case["baseMVA"]
            flows = np.abs(network.weights * np.sin(expected.edge_angles))[ratings > 0]
            loading = (flows / ratings[ratings > 0]).max() if len(flows) else np.nan
            assert table.max_loading[entry] == pytest.approx(loading, abs=0.01, nan_ok=True)


def check_ac(case, table):
    base = afresh.solved(case)
    for entry, outage in enumerate(table.outages):
        found = table.max_angle[entry], table.min_voltage[entry], table.max_loading[entry]
        if expected := afresh.power_flow(base, outage):
            assert table.converged[entry], outage
            assert found[0] == pytest.approx(expected[0], abs=math.radians(0.002)), outage
            assert found[1] == pytest.approx(expected[1], abs=2e-5), outage
            assert found[2] == pytest.approx(expected[2], abs=1e-3, nan_ok=True), outage
        else:
            assert not table.converged[entry], outage
            assert np.isnan(found).all()
            assert table.verdict[entry] in ("undecided", "no_sync", "islanded")


def awkward_outages(case, count):
    """Random branches, shifters, negative reactances, parallel pairs, generators and mixtures."""
    rng, branch = np.random.default_rng(1), case["branch"]
    closed = np.flatnonzero(branch[:, BR_STATUS] > 0)
    running = np.flatnonzero(case["gen"][:, GEN_STATUS] > 0)
    outages = list(rng.choice(closed, count, replace=False))
    for special in (branch[closed, SHIFT] != 0, branch[closed, BR_X] < 0):
        outages += list(closed[special][:3])
    same_ends = (branch[closed[1:]] == branch[closed[:-1]])[:, [F_BUS, T_BUS]].all(axis=1)
    outages += [tuple(closed[[k, k + 1]]) for k in np.flatnonzero(same_ends)[:3]]
    outages += [kp.Outage(generators=row) for row in rng.choice(running, 3, replace=False)]
    for size in (2, 5, 12):
        outages.append(kp.Outage(rng.choice(closed, size, replace=False), rng.choice(running, 1)))
    return outages


@pytest.mark.parametrize(("name", "degrees"), [("case39", 12), ("case118", 15), ("case300", 30)])
def test_every_branch_and_generator(name, degrees):
    case, gamma = kp.load_case(name), math.radians(degrees)
    outages = [*range(len(case["branch"]))]
    outages += [kp.Outage(generators=row) for row in range(len(case["gen"]))]
    table = kp.contingencies(case, outages, gamma)
    assert {"synchronized", "exceeds_gamma", "islanded"} <= set(table.verdict)
    check_screen(case, table, gamma)
    check_ac(case, kp.contingencies(case, outages, gamma, ac=True))


@pytest.mark.parametrize(
    ("name", "count"), [("case1354pegase", 20), ("case1888rte", 10), ("case9241pegase", 3)]
)
def test_samples_of_large_cases(name, count):
    case = kp.load_case(name)
    outages = awkward_outages(case, count)
    outages += kp.contingencies(case).worst(3).outages
    check_screen(case, kp.contingencies(case, outages), math.pi / 4)
    check_ac(case, kp.contingencies(case, outages, ac=True))


def test_pairs_that_only_island_together():
    case = kp.load_case("case39")
    singles, pairs = kp.contingencies(case), kp.contingencies(case, "N-2")
    assert [o.branches for o in pairs.outages] == list(itertools.combinations(range(46), 2))
    expected = [len(afresh.applied(case, outage)[1]) > 0 for outage in pairs.outages]
    assert pairs.islanded.tolist() == expected
    harmless = [not singles.islanded[list(outage.branches)].any() for outage in pairs.outages]
    together = pairs[pairs.islanded & harmless]
    assert len(together) > 20
    check_screen(case, together, math.pi / 4)
    check_ac(case, kp.contingencies(case, together.outages, ac=True))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.floats(0.1, 1.5), st.floats(0.2, 1.5))
def test_no_certified_verdict_disagrees_with_minpack(seed, loading, gamma):
    rng, size = np.random.default_rng(seed), 9
    ends = [(bus, bus % size + 1) for bus in range(1, size + 1)]
    ends += [rng.choice(size, 2, replace=False) + 1 for _ in range(4)]
    case = make_case(
        [(bus, 3 if bus == 1 else 2, 0, 0) for bus in range(1, size + 1)],
        [(bus, 100 * loading * rng.normal()) for bus in range(1, size + 1)],
        [(*pair, 0, 10 ** rng.uniform(-1.5, -0.2)) for pair in ends],
    )
    case["branch"][-1, SHIFT] = rng.uniform(-20, 20)
    if not (model := kp.model(case)).settled:
        return
    table = kp.contingencies(case, "N-2", gamma)
    table = table[~table.islanded]
    assert table.certified.all()
    for outage, verdict, angle in zip(table.outages, table.verdict, table.max_angle, strict=True):
        angles = exact_angles(*afresh.lossless_network(case, model, outage)[:2])
        if angles is None:
            assert verdict == "no_sync"
            assert math.isnan(angle)
        else:
            widest = np.abs(angles).max()
            assert verdict == ("synchronized" if widest <= gamma else "exceeds_gamma")
            assert angle == pytest.approx(widest, abs=math.radians(0.05))


@pytest.mark.parametrize("offset", [-1e-3, -1e-7, 1e-7, 1e-3])
def test_verdicts_at_the_threshold_match_the_closed_form(offset):
    case = make_case([(1, 3, 0, 0), (2, 2, 150, 0)], [(1, 0), (2, 0)], [(1, 2, 0, 0.4)] * 2)
    table = kp.contingencies(case, gamma=math.asin(1.5 * 0.4) + offset)
    assert set(table.verdict) == {"synchronized" if offset > 0 else "exceeds_gamma"}
    assert table.certified.all()


@pytest.mark.parametrize("third", [(0, 1e-11), (0, -0.01)])
def test_angles_near_ninety_degrees_are_accurate_whatever_the_other_weights(third):
    buses = [(1, 3, 0, 0), (2, 2, 99.5, 0), (3, 2, 0, 0)]
    case = make_case(buses, [(1, 0), (2, 0), (3, 0)], [(1, 2, 0, 1), (1, 2, 0, 1), (2, 3, *third)])
    table = kp.contingencies(case, [0])
    expected = math.asin(kp.model(case).omega[0])
    assert table.max_angle[0] == pytest.approx(expected, abs=math.radians(0.05))
    assert table.certified[0] == (third[1] > 0)
