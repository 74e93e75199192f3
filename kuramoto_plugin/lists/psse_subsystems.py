"""The buses of an area, a zone, or a subsystem of a PSS/E ``.sub`` file."""

import re
from pathlib import Path

import numpy as np
from pypower.idx_bus import BASE_KV, BUS_AREA, BUS_I, ZONE

from kuramoto_plugin.cases import Case
from kuramoto_plugin.core.arrays import Mask
from kuramoto_plugin.files.text import quoted
from kuramoto_plugin.lists.psse_statements import Statement, read_statements, unquoted

_NUMBER = r"[0-9]{1,16}(?:\.[0-9]*)?"
SELECTOR = rf"(?:AREA|ZONE|BUS|KV) {_NUMBER}|(?:AREAS|ZONES|BUSES|KVRANGE) {_NUMBER} {_NUMBER}"
_COLUMNS = {"AREA": BUS_AREA, "ZONE": ZONE, "BUS": BUS_I, "KV": BASE_KV}
_ADVICE = "a subsystem may list areas, zones or buses, and narrow them with KV or KVRANGE"


def selected_buses(case: Case, selectors: list[str], statement: Statement) -> Mask:
    """The selectors of one kind add up, and those of voltages narrow the others."""
    masks: dict[int, Mask] = {}
    for selector in selectors:
        keyword, *bounds = selector.split()
        column = next(column for name, column in _COLUMNS.items() if keyword.startswith(name))
        values = case["bus"][:, column]
        within = (float(bounds[0]) <= values) & (values <= float(bounds[-1]))
        masks[column] = masks.get(column, False) | within
    if not masks or len(masks.keys() - {BASE_KV}) > 1:
        raise statement.unsupported(_ADVICE)
    return np.logical_and.reduce(list(masks.values()))


def subsystem_buses(case: Case, name: str, con_path: Path, asking: Statement) -> Mask:
    """The subsystem is defined in the ``.sub`` file that has the name of the ``.con`` file."""
    stem = Path(re.sub(r"(?i)\.gz$", "", con_path.name)).stem
    paths = [con_path.with_name(stem + suffix) for suffix in (".sub", ".SUB", ".sub.gz")]
    path = next(filter(Path.is_file, paths), None)
    if path is None:
        raise asking.error(f"subsystem {quoted(name)} needs its definition in {paths[0]}")
    statements = read_statements(path)
    for opening in statements:
        match = re.fullmatch(r"(?:SUB)?SYSTEM (\S+) ?(.*)", opening.text)
        if match and unquoted(match[1]) == name:
            break
    else:
        raise asking.error(f"{path} defines no subsystem {quoted(name)}")
    selectors, statement, text = [], opening, match[2]
    while True:
        selectors += re.findall(SELECTOR, text)
        rest = re.sub(SELECTOR, "", text).split()
        if rest == ["END"]:
            return selected_buses(case, selectors, opening)
        if rest:
            raise statement.unsupported(_ADVICE)
        if (following := next(statements, None)) is None:
            raise opening.error("this subsystem has no END")
        statement, text = following, following.text
