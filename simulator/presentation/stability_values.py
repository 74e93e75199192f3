"""A stability table as people read it: in degrees, and in the case's own numbers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.grid.wording import megawatts
from kuramoto_plugin.report.outage_values import Names, identify
from kuramoto_plugin.report.outages import describe_skipped

from ..transients.results import StabilityTable

_HEADER = (
    *("outage", "fault at bus", "result", "clearing time", "spread", "damping", "nadir"),
    "units that slip",
)
POOR_DAMPING = 0.03

_NAMED_UNITS = 3


def entries(table: StabilityTable) -> Iterator[dict[str, Any]]:
    """Plain values. A clearing time that is infinite is None, with ``withstands_one_second``."""
    names = Names(table._case)
    for entry, outage in enumerate(table.outages):
        bus, limit = table.fault_bus[entry], table.clearing_time[entry]
        values = {
            "index": table.index[entry],
            "fault_bus": names.bus_numbers[bus] if bus >= 0 else None,
            "stable": table.stable[entry],
            "failed": table.failed[entry],
            "clearing_time_s": limit,
            "withstands_one_second": None if math.isnan(limit) else math.isinf(limit),
            "peak_spread_deg": math.degrees(table.peak_spread[entry]),
            "damping_ratio": table.damping_ratio[entry],
            "nadir_hz": table.nadir[entry],
            "end_time_s": table.end_time[entry],
            "slipping": table.slipping[entry] + 1,
            "lost_mw": table.lost_mw[entry],
            "lost_generation_mw": table.lost_generation_mw[entry],
            "reason": table.reason[entry],
            "approximated_mw": table.approximated_mw,
            "estimate": table.estimate,
        }
        yield identify(outage, names) | jsonable(values)


def texts(table: StabilityTable) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each entry, without the columns that have nothing to say."""
    rows = list(_rows(table))
    used = [column for column in range(len(_HEADER)) if any(row[column] for row in rows)]
    return [_HEADER[c] for c in used], [[row[c] for c in used] for row in rows]


def _rows(table: StabilityTable) -> Iterator[list[str]]:
    names = Names(table._case)
    for entry, outage in enumerate(table.outages):
        bus, limit, units = (
            table.fault_bus[entry],
            table.clearing_time[entry],
            table.slipping[entry],
        )
        is_stable, damping = table.stable[entry], table.damping_ratio[entry]
        ending = f"{'failed' if table.failed[entry] else 'lost'} at {table.end_time[entry]:.2f} s"
        slipping = ", ".join(
            names.generator(row).partition(" [")[0] for row in units[:_NAMED_UNITS]
        )
        more = len(units) - _NAMED_UNITS
        yield [
            names.outage_in_table(outage),
            str(names.bus_numbers[bus]) if bus >= 0 else "",
            "stable" if is_stable else ending,
            "" if math.isnan(limit) else "over 1 s" if math.isinf(limit) else _milliseconds(limit),
            f"{math.degrees(table.peak_spread[entry]):.1f}°" if is_stable else "",
            "" if math.isnan(damping) else f"{damping:z.1%}",
            f"{table.nadir[entry]:.2f} Hz" if is_stable else "",
            slipping.replace("generator ", "") + f" and {more} more" * (more > 0),
        ]


def findings(table: StabilityTable, clearing: float) -> list[str]:
    """Sentences that sum the table up. The first is the verdict."""
    lost, failed = table._lost_count, table.failed.sum()
    cause = f"after a fault of {clearing:g} s" if clearing else "with no fault"
    verdict = f"{lost:,} of {len(table):,} outages lose{'s' * (lost == 1)} synchronism {cause}."
    found = ["Estimate: " * table.estimate + verdict + describe_skipped(table._skipped)]
    if failed:
        found.append(f"The solver failed on {failed:,}, which are not known to be stable.")
    if clearing and (alone := (table.clearing_time == 0).sum()):
        found.append(f"With no fault at all, synchronism is lost in {alone:,}.")
    if poor := (table.damping_ratio < POOR_DAMPING).sum():
        found.append(
            f"In {poor:,} of the stable ones the main swing has less than {POOR_DAMPING:.0%} of "
            f"damping, down to {np.nanmin(table.damping_ratio):z.1%}."
        )
    if table.stable.any():
        found.append(
            f"The lowest frequency in a stable run is {table.nadir[table.stable].min():.2f} Hz."
        )
    if len(fallen := collapsing(table)):
        worst = Names(table._case).outage(fallen.outages[int(fallen.nadir.argmin())])
        found.append(
            f"In {len(fallen):,} of the stable ones it falls below {table._least_frequency:g} Hz, "
            f"where relays would trip the units. The worst is the loss of {worst}."
        )
    if cutting := (table.lost_mw > 0).sum():
        most = megawatts(table.lost_mw.max())
        found.append(f"Load is cut off by {cutting:,} of the outages, up to {most}.")
    return found + approximation(table.approximated_mw, table.estimate)


def collapsing(table: StabilityTable) -> StabilityTable:
    """The entries whose machines stay in step, but at a frequency that they cannot run at."""
    return table[table.stable & (table.nadir < table._least_frequency)]


def approximation(mw: float, estimate: bool) -> list[str]:
    sentence = f"Units with {megawatts(mw)} have a model that is missing or left out."
    return [sentence] if mw and not estimate else []


def _milliseconds(seconds: float) -> str:
    """Rounded down, so that the time shown is withstood."""
    return f"{math.floor(seconds * 1000 + 1e-6)} ms"
