"""The remedies' cost: in AC N-1 runs, beside PyPSA and Open Load Flow, and in memory."""

import logging
import os
import sys
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pypower.idx_brch import BR_X, F_BUS, RATE_A, T_BUS, TAP
from pypower.idx_bus import BUS_I, BUS_TYPE, PD, REF
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX, PMIN

import kuramoto_plugin as kp
from benchmarks.measure import best_times, in_fresh_process, print_table
from kuramoto_plugin.cases import write_case
from tests.remedies import oracle

LARGE = "case_ACTIVSg2000"
WATCHED = 200


def cost():
    case = kp.load_case(LARGE)
    table = kp.contingencies(case, ac=True)
    worst = table.outages[np.where(table.islanded, 0, table.max_loading).argmax()]
    areas = kp.Subsystem(areas=[1, 2, 3]), kp.Subsystem(areas=[5, 6])
    calls = {
        "AC N-1": lambda: kp.contingencies(case, ac=True),
        "redispatch": lambda: kp.redispatch(case),
        "redispatch, shared pickup": lambda: kp.redispatch(case, pickup="shared"),
        "transfer between areas": lambda: kp.transfer_limit(case, *areas, pickup="shared"),
        "transfer into a bus": lambda: kp.transfer_limit(
            case, kp.Subsystem(), 1000, pickup="shared"
        ),
        "one outage's remedies": lambda: kp.remedies(case, worst),
    }
    times, _ = best_times(list(calls.values()), 3)
    rows = [[name, f"{t:.2f}", f"{t / times[0]:.1f}"] for name, t in zip(calls, times, strict=True)]
    print_table(LARGE, ["call", "s", "AC N-1 runs"], rows)


def pypsa_network(case):
    """The same problem in DC: a unit's output is fixed, beside a rise and a fall that cost 1 each.

    The losses are spread over the loads. The outages that strand a bus are beyond PyPSA.
    """
    import pypsa

    n, bus, branch = pypsa.Network(), case["bus"], case["branch"]
    running = case["gen"][:, GEN_STATUS] > 0
    gen, outputs = case["gen"][running], oracle.outputs(case)[running]
    n.add("Bus", names := bus[:, BUS_I].astype(int).astype(str))
    n.add("Load", names, bus=names, p_set=bus[:, PD] * outputs.sum() / bus[:, PD].sum())
    at, units = gen[:, GEN_BUS].astype(int).astype(str), np.flatnonzero(running).astype(str)
    n.add("Load", units, suffix=" fixed", bus=at, p_set=-outputs)
    rises, falls = (gen[:, PMAX] - outputs).clip(0), (outputs - gen[:, PMIN]).clip(0)
    n.add("Generator", units, suffix=" up", bus=at, p_nom=rises, marginal_cost=1)
    n.add("Generator", units, suffix=" down", bus=at, p_nom=falls, marginal_cost=1, sign=-1)
    starts, ends = branch[:, [F_BUS, T_BUS]].astype(int).astype(str).T
    reactances = branch[:, BR_X] * np.where(branch[:, TAP], branch[:, TAP], 1) / case["baseMVA"]
    lines = np.arange(len(branch)).astype(str)
    n.add("Line", lines, bus0=starts, bus1=ends, x=reactances, s_nom=branch[:, RATE_A])
    return n, np.flatnonzero(running)


def pypsa():
    case = kp.load_case("case_ACTIVSg500")
    network, units = pypsa_network(case)
    outages = np.flatnonzero(~kp.contingencies(case).islanded).astype(str).tolist()
    logging.disable(logging.WARNING)

    def theirs(solver):
        return lambda: network.optimize.optimize_security_constrained(
            branch_outages=outages, io_api="direct", log_to_console=False, solver=solver
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        calls = [lambda: kp.redispatch(case), theirs("ipm"), theirs("simplex")]
        (ours, *peers), (plan, *statuses) = best_times(calls, 2)
    assert all(status == ("ok", "optimal") for status in statuses)
    rises, falls = network.generators_t.p.to_numpy().reshape(2, -1)
    changes = np.zeros(len(case["gen"]))
    changes[units] = rises - falls

    def left(dispatched):
        table = kp.contingencies(dispatched, ac=True)
        return len({*table.base.loading, *table.violations.row[table.violations.kind == "loading"]})

    rows = [
        ["ours", f"{ours:.2f}", f"{plan.raised_mw:.0f}", left(plan.case)],
        [
            "PyPSA",
            f"{min(peers):.2f} ({min(peers) / ours:.0f}×)",
            f"{rises.sum():.0f}",
            left(oracle.with_changes(case, changes)),
        ],
    ]
    print_table("Redispatch of case_ACTIVSg500", ["", "s", "MW raised", "overloads in AC"], rows)


def open_load_flow():
    """Both solve the base case. The peer gives only the buses that have a unit or a load."""
    import pypowsybl as pp

    rows = []
    for name in ("case_ACTIVSg500", LARGE):
        case = kp.warm_start(name)
        case["gen"], case["bus_name"] = case["gen"][case["gen"][:, GEN_STATUS] > 0], None
        case = {key: case[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}
        with tempfile.TemporaryDirectory() as folder:
            write_case(case, path := Path(folder, "case.mat"))
            network = pp.network.load(str(path))
        numbers, branch = case["bus"][:, BUS_I], case["branch"]
        lines = network.get_lines().index
        pairs = [f"LINE-{start:.0f}-{end:.0f}" for start, end in branch[:, [F_BUS, T_BUS]]]
        watched = [
            row for row, pair in enumerate(pairs) if pair in lines and pairs.count(pair) == 1
        ]
        watched = watched[:: max(len(watched) // WATCHED, 1)][:WATCHED]
        units, buses = np.unique(case["gen"][:, GEN_BUS]), network.get_bus_breaker_view_buses()
        slack = buses.loc[f"BUS-{numbers[case['bus'][:, BUS_TYPE] == REF][0]:.0f}", "bus_id"]
        parameters = pp.loadflow.Parameters(
            voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
            distributed_slack=False,
            use_reactive_limits=False,
            read_slack_bus=False,
            provider_parameters={
                "slackBusSelectionMode": "NAME",
                "slackBusesIds": slack,
                "newtonRaphsonConvEpsPerEq": "1e-9",
                "generatorsWithZeroMwTargetAreNotStarted": "false",
                "reactiveRangeCheckMode": "MAX",
            },
        )
        analysis = pp.sensitivity.create_ac_analysis()
        loads = np.setdiff1d(numbers[case["bus"][:, PD] != 0], units)
        injections = {bus: f"GEN-{bus:.0f}" for bus in units}
        injections |= {bus: f"LOAD-{bus:.0f}" for bus in loads}
        columns = np.flatnonzero(np.isin(numbers, list(injections)))
        names = [pairs[row] for row in watched], [injections[bus] for bus in numbers[columns]]
        analysis.add_branch_flow_factor_matrix(*names)
        (ours, theirs), (found, expected) = best_times(
            [
                lambda: kp.sensitivities(case, watched),  # noqa: B023
                lambda: analysis.run(network, parameters).get_sensitivity_matrix(),  # noqa: B023
            ],
            5,
        )
        gap = np.abs(found.power[:, columns] - expected.to_numpy().T).max()
        shape = f"{len(watched)} × {len(columns)}"
        rows.append(
            [
                name,
                shape,
                f"{1e3 * ours:.0f}",
                f"{1e3 * theirs:.0f} ({theirs / ours:.1f}×)",
                f"{gap:.0e}",
            ]
        )
    header = ["case", "branches × buses", "ours, ms", "Open Load Flow, ms", "largest gap"]
    print_table("Sensitivities", header, rows)


def memory():
    rows = []
    for call in (
        "redispatch(case)",
        "transfer_limit(case, kp.Subsystem(areas=[1]), kp.Subsystem(areas=[6]))",
        "remedies(case, kp.contingencies(case, ac=True).violations.entry[0])",
        "sensitivities(case, range(2000))",
    ):
        program = (
            "import time, kuramoto_plugin as kp\ncase = kp.load_case('case_ACTIVSg10k')\n"
            f"start = time.perf_counter()\nkp.{call}\nprint(time.perf_counter() - start)"
        )
        (seconds,), megabytes = in_fresh_process(program)
        rows.append([call.partition("(")[0], f"{float(seconds):.1f}", f"{megabytes:.0f}"])
    print_table("case_ACTIVSg10k", ["call", "s", "MB"], rows)


def main(parts=("cost", "pypsa", "open_load_flow", "memory")):
    with patch.dict(os.environ, KURAMOTO_ENGINE="compiled"):
        kp.redispatch("case39")  # loads the kernels and HiGHS
        for part in parts:
            globals()[part]()


if __name__ == "__main__":
    main(*filter(None, [sys.argv[1:]]))
