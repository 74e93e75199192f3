"""Parallel circuits often share their towers, so screen them failing together.

After ``pip install examples/outage_plugin``, ``kuramoto contingencies case118`` uses this list.
"""

import sys
from collections import defaultdict

from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS

import kuramoto_plugin as kp


@kp.hookimpl
def kuramoto_outages(case):
    corridors = defaultdict(list)
    for row, branch in enumerate(case["branch"]):
        if branch[BR_STATUS] > 0:
            corridors[tuple(sorted(branch[[F_BUS, T_BUS]]))].append(row)
    return [
        kp.Outage(rows, label=f"towers {start:.0f}–{end:.0f}")
        for (start, end), rows in corridors.items()
        if len(rows) > 1
    ]


@kp.hookimpl
def kuramoto_contingency_results(table):
    print(
        f"tower_outages: {table.new_violation.sum()} of {len(table)} need a look", file=sys.stderr
    )
