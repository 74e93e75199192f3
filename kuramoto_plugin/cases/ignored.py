"""Data that a case may hold and PYPOWER does not solve."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pypower.idx_area import PRICE_REF_BUS

from kuramoto_plugin.cases.case import Case, find_buses


class _Extension(NamedTuple):
    """A table of an extension of MATPOWER, with its 0-based columns."""

    equipment: str
    status: int | None = None
    power: tuple[int, ...] = ()
    megawatts: float = 1.0  # for each unit of those columns


_EXTENSIONS = {
    "dcline": _Extension("DC lines", 2, (3,)),
    # MatACDC and PowerModelsACDC, each under both of its names
    **dict.fromkeys(("convdc", "dcconv"), _Extension("DC converters", 21, (4,))),
    **dict.fromkeys(("branchdc", "dcbranch"), _Extension("DC branches", 8)),
    **dict.fromkeys(("busdc", "dcbus"), _Extension("DC buses")),
    # MATPOWER's three-phase elements
    "bus3p": _Extension("three-phase buses"),
    "load3p": _Extension("three-phase loads", 2, (3, 4, 5), 1e-3),
    "gen3p": _Extension("three-phase generators", 2, (6, 7, 8), 1e-3),
    # PowerModels
    "storage": _Extension("storage units", 16, (1,)),
    "switch": _Extension("closed switches", 4),
}
_DC_GRID = ("convdc", "dcconv", "branchdc", "dcbranch", "busdc", "dcbus")


def set_aside_ignored(case: Case) -> list[str]:
    """Remove from ``case`` what would stop PYPOWER, and say what the solution will leave out."""
    _drop_unusable_areas(case)
    return [*_extensions(case), *_unusable_costs(case)]


def _extensions(case: Case) -> Iterator[str]:
    """The tables of one DC grid share a note, and so do those of the three-phase grid."""
    counted = {key: text for key in _EXTENSIONS if (text := _in_service(case, key))}
    for group in (["dcline"], _DC_GRID, ["bus3p", "load3p", "gen3p"], ["storage"], ["switch"]):
        if keys := [key for key in group if key in counted]:
            others = f", with {' and '.join(keys[1:])}" * (len(keys) > 1)
            lost = ", ".join(counted[key] for key in keys)
            yield f"{keys[0]} is ignored{others}, so the solution leaves out its {lost}"


def _in_service(case: Case, key: str) -> str:
    table, kind = case.get(key), _EXTENSIONS[key]
    if not isinstance(table, np.ndarray) or table.ndim != 2 or table.dtype.kind not in "iuf":
        return ""
    if kind.status is not None and kind.status < table.shape[1]:
        table = table[table[:, kind.status] > 0]
    if not table.size:
        return ""
    if not kind.power or max(kind.power) >= table.shape[1]:
        return f"{kind.equipment} ({len(table):,})"
    with np.errstate(all="ignore"):
        megawatts = np.nansum(np.abs(table[:, kind.power])) * kind.megawatts
    return f"{kind.equipment} ({len(table):,} in service, {megawatts:,.6g} MW)"


def _unusable_costs(case: Case) -> Iterator[str]:
    """A power flow needs no costs, but PYPOWER renumbers them and crashes on a misfit."""
    if "gencost" in case and len(case["gencost"]) < len(case["gen"]):
        rows = len(case.pop("gencost"))
        yield f"gencost is left out: it has {rows} rows for {len(case['gen'])} generators"


def _drop_unusable_areas(case: Case) -> None:
    """Remove an ``areas`` table that would crash PYPOWER's renumbering. No solver reads it."""
    areas = case.get("areas")
    if areas is not None and (
        areas.shape[1] <= PRICE_REF_BUS or (find_buses(case, areas[:, PRICE_REF_BUS]) < 0).any()
    ):
        del case["areas"]
