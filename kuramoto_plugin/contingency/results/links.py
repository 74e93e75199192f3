"""Outages that cut off one end of a DC link, whose other ends stay as fixed injections."""

from collections import defaultdict

import numpy as np
from pypower.idx_bus import PD

from kuramoto_plugin.cases import bus_rows
from kuramoto_plugin.cases.inventory import Kind, devices
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.core.wording import listing
from kuramoto_plugin.files.warning import warn_about


def warn_of_cut_links(table: ContingencyTable) -> None:
    """Name the entries whose answer rests on a link that would have stopped."""
    case, ends = table._job.case, defaultdict[tuple[int, str], list[float]](list)
    if "device" not in case or not table.islanded.any():
        return
    for device in devices(case):
        if device.kind >= Kind.TWO_TERMINAL_DC and device.in_service and device.power.real:
            ends[device.kind, device.identifier].append(device.bus)
    links = {name: bus_rows(case, buses) for (_, name), buses in ends.items() if len(buses) > 1}
    if not links:
        return
    # An entry that strands a terminal loses at least that bus's power, which rules out most.
    least = np.abs(case["bus"][np.concatenate([*links.values()]), PD]).min()
    is_large = np.maximum(table.lost_mw, table.lost_generation_mw) >= 0.99 * least
    entries, names = [], set()
    for entry in np.flatnonzero(table.islanded & is_large).tolist():
        stranded = table.stranded_buses(entry)
        cut = {
            name for name, rows in links.items() if 0 < np.isin(rows, stranded).sum() < len(rows)
        }
        if cut and not table.outages[entry].changes:
            entries.append(table.index[entry] + 1)
            names |= cut
    if entries:
        warn_about(
            listing(("entry", "entries"), np.array(entries)),
            f"one end of the DC link {', '.join(map(repr, sorted(names)))} is cut off, but the "
            "other goes on at its schedule; block the link in that outage to see the true result",
        )
