"""Open switches inside substations. The case has only buses, which such a switch may split."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.record import Record, reading
from kuramoto_plugin.core.trees import components


def mind_open_switches(
    draft: Draft, switches: Sequence[Record], terminals: Sequence[Record]
) -> None:
    """Tell of the buses whose equipment the closed switches do not hold together."""
    nodes: dict[tuple[int, int], int] = {}

    def node(record: Record, field: str) -> int:
        return nodes.setdefault((record.whole("isub"), record.whole(field)), len(nodes))

    closed, used = [], defaultdict(list)
    for record in switches:
        with reading(record):
            if record.whole("stat", 1):
                closed.append((node(record, "inode"), node(record, "jnode")))
    if len(closed) == len(switches):
        return
    for record in terminals:
        with reading(record):
            used[record.whole("ibus")].append(node(record, "inode"))
    parts = components(len(nodes), *np.array(closed, dtype=np.intp).reshape(-1, 2).T)
    for own in used.values():
        if np.ptp(parts[own]):
            draft.tell_of("buses that open switches split inside a substation", "are kept whole")
