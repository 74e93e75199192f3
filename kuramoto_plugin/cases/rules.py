"""What the tables of a case must satisfy before a power flow means anything.

Equipment that is out of service, or stands at an isolated bus, needs only known buses and a status.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pypower.idx_bus import BS, BUS_I, BUS_TYPE, GS, NONE, PD, PQ, PV, QD, REF, VA, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, QG, QMAX, QMIN, VG

from kuramoto_plugin.cases.case import Case, describe_branch, describe_generator, find_buses
from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.core.errors import InputError

_LARGEST_EXACT_INTEGER = 2**53
# Beyond this, or below its inverse, a value is a placeholder and its products would overflow.
_ABSURD = 1e30


def enforce_rules(case: Case) -> None:
    """Raise an InputError for the first rule that the padded float tables of ``case`` break."""
    _check_buses(case["bus"])
    _check_generators(case)
    _check_branches(case)


def _refuse(describe: Callable[[int], str], broken: Mask, fault: str, values: Floats) -> None:
    """Name the first broken row. Its entry of ``values`` takes the place of {} in ``fault``."""
    if broken.any():
        row, others = int(broken.argmax()), np.count_nonzero(broken) - 1
        more = f" (and {others} more like it)" if others else ""
        raise InputError(f"{describe(row)} {fault.format(f'{values[row]:.16g}')}{more}")


def _require_finite(
    describe: Callable[[int], str], table: Floats, live: Mask, **columns: int
) -> None:
    for name, column in columns.items():
        values = table[:, column]
        _refuse(describe, live & ~(np.abs(values) < _ABSURD), f"has {name} = {{}}", values)


def _check_buses(bus: Floats) -> None:
    numbers, types = bus[:, BUS_I], bus[:, BUS_TYPE]

    def describe(row: int) -> str:
        return f"bus {numbers[row]:.16g} (row {row + 1})"

    whole = (numbers >= 0) & (numbers < _LARGEST_EXACT_INTEGER) & (numbers == np.floor(numbers))
    _refuse(describe, ~whole, "needs a whole number from 0 to 2^53 - 1", numbers)
    ordered = np.sort(numbers)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeated.size:
        first, second = np.flatnonzero(numbers == repeated[0])[:2] + 1
        raise InputError(f"bus {repeated[0]:.16g} appears twice, in rows {first} and {second}")
    unknown = ~np.isin(types, (PQ, PV, REF, NONE))
    fault = "has type {}, not 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)"
    _refuse(describe, unknown, fault, types)
    live = types != NONE
    _require_finite(describe, bus, live, PD=PD, QD=QD, GS=GS, BS=BS)
    # A stored voltage is only a start, so NaN may stand for "none".
    _refuse(describe, live & np.isinf(bus[:, VM]), "has VM = {}", bus[:, VM])
    _refuse(describe, live & np.isinf(bus[:, VA]), "has VA = {}", bus[:, VA])


def _bus_types(case: Case, describe: Callable[[int], str], numbers: Floats) -> Floats:
    rows = find_buses(case, numbers)
    _refuse(describe, rows < 0, "is connected to bus {}, which is not in the bus table", numbers)
    return case["bus"][rows, BUS_TYPE]


def _check_generators(case: Case) -> None:
    gen, describe = case["gen"], partial(describe_generator, case)
    types = _bus_types(case, describe, gen[:, GEN_BUS])
    status, set_point = gen[:, GEN_STATUS], gen[:, VG]
    _refuse(describe, ~np.isfinite(status), "has status {}", status)
    live = (status > 0) & (types != NONE)
    _require_finite(describe, gen, live, PG=PG, QG=QG)
    for name, limit in (("QMAX", gen[:, QMAX]), ("QMIN", gen[:, QMIN])):
        _refuse(describe, live & np.isnan(limit), f"has {name} = {{}}; no limit is ±Inf", limit)
    unusable = live & (types != PQ) & ~((set_point > 1 / _ABSURD) & (set_point < _ABSURD))
    _refuse(describe, unusable, "holds its bus at VG = {}, which must be positive", set_point)


def _check_branches(case: Case) -> None:
    branch, describe = case["branch"], partial(describe_branch, case)
    start, end, status = branch[:, F_BUS], branch[:, T_BUS], branch[:, BR_STATUS]
    connected = (_bus_types(case, describe, start) != NONE) & (
        _bus_types(case, describe, end) != NONE
    )
    # With a status of 2, PYPOWER would open the branch and MATPOWER would double it.
    _refuse(describe, (status != 0) & (status != 1), "has status {}, not 0 or 1", status)
    live = connected & (status == 1)
    _require_finite(describe, branch, live, r=BR_R, x=BR_X, b=BR_B, tap=TAP, shift=SHIFT)
    shorted = live & (np.maximum(np.abs(branch[:, BR_R]), np.abs(branch[:, BR_X])) < 1 / _ABSURD)
    fault = "has zero impedance (r = x = 0): merge its buses or give it a small reactance"
    _refuse(describe, shorted, fault, start)
    taps = branch[:, TAP]
    fault = "has tap ratio {}, which must be positive, or 0 for a line"
    _refuse(describe, live & (taps != 0) & (taps < 1 / _ABSURD), fault, taps)
