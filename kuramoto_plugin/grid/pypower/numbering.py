"""PYPOWER's internal numbering, and the ``order`` that records it.

``ext2int`` and ``int2ext`` copy every table several times, which takes longer than a warm solve.
So they are called only for what else they convert, and for user functions.
"""

from typing import Any

import numpy as np
from pypower.ext2int import ext2int
from pypower.idx_brch import BR_STATUS, F_BUS, QT, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE
from pypower.idx_gen import GEN_BUS, GEN_STATUS
from pypower.int2ext import int2ext

from kuramoto_plugin.cases import Case, bus_rows

_NUMBERED = {"bus": [BUS_I], "gen": [GEN_BUS], "branch": [F_BUS, T_BUS]}
_LEFT_TO_PYPOWER = {"areas", "A", "N", "userfcn"}
# PYPOWER allocates arrays as long as the largest bus number.
_LARGEST_BUS_NUMBER = 10**7


def internal(case: Case) -> Case:
    """The case in internal numbering, as ``ext2int`` gives it, with columns for the flows."""
    if (missing := QT + 1 - case["branch"].shape[1]) > 0:
        case = {**case, "branch": np.pad(case["branch"], ((0, 0), (0, missing)))}
    if case.keys() & _LEFT_TO_PYPOWER:
        return ext2int(case)

    in_service = case["bus"][:, BUS_TYPE] != NONE
    units, ends = (bus_rows(case, case[name][:, _NUMBERED[name]].T) for name in ("gen", "branch"))
    on = {
        "bus": in_service,
        "gen": (case["gen"][:, GEN_STATUS] > 0) & in_service[units[0]],
        "branch": (case["branch"][:, BR_STATUS] > 0) & in_service[ends[0]] & in_service[ends[1]],
    }
    order: dict[str, Any] = {
        name: {"status": {"on": np.flatnonzero(mask), "off": np.flatnonzero(~mask)}}
        for name, mask in on.items()
    }
    places, numbers = np.cumsum(in_service) - 1.0, case["bus"][in_service, BUS_I]
    order["bus"].update(i2e=numbers, e2i=np.zeros(int(numbers.max()) + 1))
    order["bus"]["e2i"][numbers.astype(np.intp)] = places[in_service]
    by_bus = np.argsort(places[units[0, on["gen"]]])
    order["gen"].update(e2i=by_bus, i2e=np.argsort(by_bus))

    tables, rows = {}, _rows(order)
    for name, buses in (("bus", np.arange(len(places))[None]), ("gen", units), ("branch", ends)):
        tables[name] = case[name].take(rows[name], axis=0)
        for column, at in zip(_NUMBERED[name], buses, strict=True):
            tables[name][:, column] = places[at[rows[name]]]
    if (costs := case.get("gencost")) is not None:
        count = len(case["gen"])
        blocks = [rows["gen"], rows["gen"] + count][: 2 if len(costs) == 2 * count else 1]
        tables["gencost"] = costs[
            np.concatenate([*blocks, np.arange(count * len(blocks), len(costs))])
        ]
    order.update(state="i", ext={name: case[name] for name in tables})
    return case | tables | {"order": order}


def external(solved: Case) -> Case:
    """The results in the case's own numbering, as ``int2ext`` gives them."""
    if solved.keys() & _LEFT_TO_PYPOWER:
        return int2ext(solved)
    order: dict[str, Any] = dict(solved["order"], state="e")
    given = order.pop("ext")
    order["int"] = {name: solved[name] for name in given}
    tables = {name: table.copy() for name, table in given.items()}
    for name, rows in _rows(order).items():
        tables[name][rows] = solved[name]
        tables[name][:, _NUMBERED[name]] = given[name][:, _NUMBERED[name]]
    return solved | tables | {"order": order}


def compact(case: Case) -> Case:
    """The case itself, or if its bus numbers are too large a copy with its rows for them."""
    if case["bus"][:, BUS_I].max() <= _LARGEST_BUS_NUMBER:
        return case
    renumbered = {key: value for key, value in case.items() if key != "areas"}
    for name, columns in _NUMBERED.items():
        renumbered[name] = case[name].copy()
        renumbered[name][:, columns] = bus_rows(case, case[name][:, columns])
    return renumbered


def with_own_numbers(results: Case, case: Case) -> Case:
    """Undo ``compact``. There is then no ``e2i``, which would be as long as the largest number."""
    if case["bus"][:, BUS_I].max() <= _LARGEST_BUS_NUMBER:
        return results
    for name, columns in _NUMBERED.items():
        results[name][:, columns] = case[name][:, columns]
    buses = results["order"]["bus"]
    buses.update(i2e=case["bus"][buses["status"]["on"], BUS_I], e2i=None)
    return case | results


def _rows(order: dict[str, Any]) -> dict[str, Any]:
    """For each internal row of each table, its external one."""
    rows = {name: order[name]["status"]["on"] for name in _NUMBERED}
    return rows | {"gen": rows["gen"][order["gen"]["e2i"]]}
