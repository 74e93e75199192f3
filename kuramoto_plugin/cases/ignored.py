"""Data that a case may hold and PYPOWER does not solve."""

from collections.abc import Iterator

import numpy as np
from pypower.idx_area import PRICE_REF_BUS

from kuramoto_plugin.cases.case import Case, find_buses

_DCLINE_STATUS = 2


def set_aside_ignored(case: Case) -> list[str]:
    """Remove from ``case`` what would stop PYPOWER, and say what the solution will leave out."""
    return [*_dc_lines(case), *_three_phase_buses(case), *_unusable_opf_tables(case)]


def _dc_lines(case: Case) -> Iterator[str]:
    lines = case.get("dcline")
    if lines is not None and lines.shape[1] > _DCLINE_STATUS:
        count = np.count_nonzero(lines[:, _DCLINE_STATUS] > 0)
        if count:
            yield f"dcline is ignored, so its DC lines ({count} in service) carry no power"


def _three_phase_buses(case: Case) -> Iterator[str]:
    if getattr(case.get("bus3p"), "size", 0):
        yield "bus3p is ignored, so the three-phase part of the grid and its loads are left out"


def _unusable_opf_tables(case: Case) -> Iterator[str]:
    """A power flow needs neither table, but PYPOWER renumbers both and crashes on a misfit."""
    if "gencost" in case and len(case["gencost"]) < len(case["gen"]):
        rows = len(case.pop("gencost"))
        yield f"gencost is left out: it has {rows} rows for {len(case['gen'])} generators"
    areas = case.get("areas")
    if areas is not None and (
        areas.shape[1] <= PRICE_REF_BUS or (find_buses(case, areas[:, PRICE_REF_BUS]) < 0).any()
    ):
        del case["areas"]
        yield "areas is left out: its second column does not hold buses of the case"
