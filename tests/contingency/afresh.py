"""Each outage solved on its own, with networkx for the islands and other solvers for the rest."""

import warnings

import networkx as nx
import numpy as np
from pypower.api import runpf
from pypower.idx_brch import BR_STATUS, F_BUS, PF, PT, QF, QT, RATE_A, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, PV, REF, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX

import kuramoto_plugin as kp
from tests.oracles import QUIET, branch_angles


def solved(case):
    results, success = runpf(kp.warm_start(case), QUIET)
    assert success
    case = kp.load_case(case)
    case["bus"][:, 7:9] = results["bus"][:, 7:9]
    return case


def applied(case, outage):
    """The case of one island with the outage applied, and the rows of the buses stranded."""
    bus, gen, branch = (case[name].copy() for name in ("bus", "gen", "branch"))
    branch[list(outage.branches), BR_STATUS] = 0
    gen[list(outage.generators), GEN_STATUS] = 0
    graph = nx.Graph(branch[branch[:, BR_STATUS] > 0][:, [F_BUS, T_BUS]].tolist())
    graph.add_nodes_from(bus[bus[:, BUS_TYPE] != NONE, BUS_I])

    def rank(part):
        here = gen[(gen[:, GEN_STATUS] > 0) & np.isin(gen[:, GEN_BUS], list(part))]
        own = bus[np.isin(bus[:, BUS_I], list(part))]
        here = here[np.isin(here[:, GEN_BUS], own[np.isin(own[:, BUS_TYPE], (PV, REF)), BUS_I])]
        served = min(own[:, PD].clip(0).sum(), np.maximum(here[:, PMAX], here[:, PG]).sum())
        has_reference = np.isin(own[own[:, BUS_TYPE] == REF, BUS_I], here[:, GEN_BUS]).any()
        return round(served, 5), has_reference, len(here) > 0, len(part)

    kept = list(max(nx.connected_components(graph), key=rank))
    stranded = np.flatnonzero(~np.isin(bus[:, BUS_I], kept) & (bus[:, BUS_TYPE] != NONE))
    bus[stranded, BUS_TYPE] = NONE
    branch[~np.isin(branch[:, F_BUS], kept), BR_STATUS] = 0
    running = gen[(gen[:, GEN_STATUS] > 0) & np.isin(gen[:, GEN_BUS], kept)]
    if not np.isin(bus[bus[:, BUS_TYPE] == REF, BUS_I], running[:, GEN_BUS]).any():
        bus[bus[:, BUS_TYPE] == REF, BUS_TYPE] = PV
        bus[bus[:, BUS_I] == running[running[:, PMAX].argmax(), GEN_BUS], BUS_TYPE] = REF
    return {
        "baseMVA": case["baseMVA"],
        "version": "2",
        "bus": bus,
        "gen": gen,
        "branch": branch,
    }, stranded


def lossless_network(case, model, outage, change=0.0):
    """The base model less the outage, its omega, and the branch row of each edge."""
    after, stranded = applied(case, outage)
    power = np.zeros(len(case["bus"]))
    power[model.bus_rows] = model.omega
    power += change / case["baseMVA"]
    for row in outage.generators:
        at = case["bus"][:, BUS_I] == case["gen"][row, GEN_BUS]
        power[at] -= case["gen"][row, PG] / case["baseMVA"]
    lost_reference = (case["bus"][:, BUS_TYPE] == REF) & (after["bus"][:, BUS_TYPE] == PV)
    power[lost_reference] = -case["bus"][lost_reference, PD] / case["baseMVA"]
    power[stranded] = 0
    power[after["bus"][:, BUS_TYPE] == REF] -= power.sum()

    alive = ~np.isin(model.bus_rows, stranded)
    kept = after["branch"][model.branch_rows, BR_STATUS] > 0
    network = model.network
    edges = (np.cumsum(alive) - 1)[network.edges[kept]]
    remainder = kp.Network(edges, network.weights[kept], network.shifts[kept])
    return remainder, power[model.bus_rows[alive]], model.branch_rows[kept]


def power_flow(case, outage):
    """PYPOWER's largest angle, lowest voltage and highest loading, or None if it fails."""
    after, _ = applied(case, outage)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results, success = runpf(after, QUIET)
    if not success:
        return None
    branch = results["branch"][results["branch"][:, RATE_A] > 0]
    flows = np.maximum(
        np.hypot(branch[:, PF], branch[:, QF]), np.hypot(branch[:, PT], branch[:, QT])
    )
    return (
        np.radians(np.nanmax(np.abs(branch_angles(results)))),
        results["bus"][after["bus"][:, BUS_TYPE] != NONE, VM].min(),
        (flows / branch[:, RATE_A]).max() if len(branch) else np.nan,
    )
