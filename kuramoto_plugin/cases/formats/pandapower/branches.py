"""A net's lines, transformers, impedances and switches, with their ratings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pypower.idx_bus import BASE_KV, BS, GS

from kuramoto_plugin.cases.formats.drafting.devices import Tap
from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft
from kuramoto_plugin.cases.formats.pandapower.model import Model, column, identifiers
from kuramoto_plugin.core.arrays import Floats, Indices

_SIDES = ("hv", "mv", "lv")


def add_branches(draft: Draft, model: Model, numbers: Indices, taps: Mapping[int, Tap]) -> None:
    """``numbers`` has the bus number of each of the model's buses, and ``taps`` goes by branch."""
    net, reader = model.net, _Reader(draft, model, numbers, taps)
    switches = net.switch.loc[np.asarray(net._impedance_bb_switches, dtype=bool)]
    for element, table, starts, ends in (
        ("line", net.line, "from_bus", "to_bus"),
        ("trafo", net.trafo, "hv_bus", "lv_bus"),
        ("impedance", net.impedance, "from_bus", "to_bus"),
        ("switch", switches, "bus", "element"),
        ("xward", net.xward, "bus", None),
    ):
        pairs = (
            model.rows(table[starts]),
            model.rows(table[ends]) if ends else model.inner_rows(element),
        )
        if element != "trafo":
            rated = _line_ratings(model, table, pairs[0])
        elif draft.transformers_by_current:
            rated = column(table, "sn_mva", 0) * _current_levels(model, table, *pairs)
        else:
            rated = column(table, "sn_mva", 0)
        ratings = _allowed(table, rated * (column(table, "df", 1) * column(table, "parallel", 1)))
        counts = np.maximum(column(table, "parallel", 1), 1).astype(np.intp).tolist()
        rows, circuits = model.branch_rows(element), identifiers(table, element)
        found = reader.branches(rows, *pairs, circuits, ratings)
        own = zip(table[starts], column(table, ends or "", np.nan), strict=True)
        for (branch, stub), count, own_ends in zip(found, counts, own, strict=True):
            draft.add_branch(replace(branch, own_ends=own_ends), count)
            draft.add_shunt(branch.start, stub[0] * draft.base_mva)
            draft.add_shunt(branch.end, stub[1] * draft.base_mva)
    _add_three_winding(draft, model, reader)


def _add_three_winding(draft: Draft, model: Model, reader: "_Reader") -> None:
    """pandapower's first windings run to the star, and the others away from it."""
    table, stars = model.net.trafo3w, model.inner_rows("trafo3w")
    rows, circuits, sides = model.branch_rows("trafo3w"), identifiers(table, "trafo3w"), []
    for place, side in enumerate(_SIDES):
        buses = model.rows(table[f"{side}_bus"])
        levels = model.bus[buses, BASE_KV] / column(table, f"vn_{side}_kv", np.nan)
        own_rows = rows[place * len(table) : (place + 1) * len(table)]
        # Only the current at the bus is rated, and that at the star may be the larger.
        levels *= np.maximum(model.branch[own_rows, TAP] ** (-1 if place else 1), 1)
        rated = column(table, f"sn_{side}_mva", 0)
        ratings = _allowed(table, rated * levels if draft.transformers_by_current else rated)
        ends = (stars, buses) if place else (buses, stars)
        found = reader.branches(own_rows, *ends, circuits, ratings)
        legs = [(_reversed(b), stub[0]) if place else (b, stub[1]) for b, stub in found]
        pairs = zip(legs, table[f"{side}_bus"], strict=True)
        sides.append([(replace(b, own_ends=(bus, np.nan)), stub) for (b, stub), bus in pairs])
    # With trafo3w_losses="star", the magnetizing admittance is a shunt of the inner bus.
    cores = (model.bus[stars, GS] + 1j * model.bus[stars, BS]) / draft.base_mva
    for name, core, *legs in zip(circuits, cores.tolist(), *sides, strict=True):
        windings, at_star = [winding for winding, _ in legs], core + sum(stub for _, stub in legs)
        for place in [place for place, winding in enumerate(windings) if winding.closed][:1]:
            own = windings[place].shunts
            windings[place] = replace(windings[place], shunts=(own[0], own[1] + at_star))
        draft.add_star(name, windings)


def _reversed(branch: Branch) -> Branch:
    """The same two-port, with the ratio at its other end."""
    ratio = branch.ratio or 1.0
    return replace(
        branch,
        start=branch.end,
        end=branch.start,
        impedance=branch.impedance * ratio**2,
        charging=branch.charging / ratio**2,
        ratio=1 / ratio,
        shift=-branch.shift,
        shunts=branch.shunts[::-1],
    )


def _allowed(table: Any, rated: Floats) -> Floats:
    """RATE_A and RATE_B, or 0 for none. pandapower has two names for the second."""
    emergency = column(table, "max_loading_nminus1_percent", 0)
    emergency = column(table, "max_loading_percent_nminus1", emergency)
    shares = np.column_stack([column(table, "max_loading_percent", 100), emergency]) / 100
    allowed = rated[:, np.newaxis] * shares
    return np.where(np.isfinite(allowed), allowed, 0)


def _line_ratings(model: Model, table: Any, starts: Indices) -> Floats:
    """The MVA of the rated current at 1 p.u. The sn_mva of an impedance is only its base."""
    kiloamperes = column(table, "max_i_ka", column(table, "in_ka", 0))
    return math.sqrt(3) * model.bus[starts, BASE_KV] * kiloamperes


def _current_levels(model: Model, table: Any, starts: Indices, ends: Indices) -> Floats:
    """A transformer's rating over its sn_mva, so that it binds with the first winding that does.

    In per unit, the current at the end is that at the start times the ratio, and a case's
    rating holds for the larger of them.
    """
    high, low = (
        model.bus[rows, BASE_KV] / column(table, f"vn_{side}_kv", 0)
        for rows, side in ((starts, "hv"), (ends, "lv"))
    )
    ratios = model.branch[model.branch_rows("trafo"), TAP]
    return np.minimum(high, low / ratios) * np.maximum(ratios, 1)


class _Reader:
    def __init__(
        self, draft: Draft, model: Model, numbers: Indices, taps: Mapping[int, Tap]
    ) -> None:
        from pandapower.pypower import idx_brch as more

        self._draft, self._model, self._numbers = draft, model, numbers.tolist()
        self._taps = taps
        branch, self._scale = model.branch, draft.base_mva / model.net.sn_mva
        at_end = branch[:, more.BR_G] + branch[:, more.BR_G_ASYM] + 1j * branch[:, more.BR_B_ASYM]
        self._shunts = np.column_stack([branch[:, more.BR_G], at_end]) / (2 * self._scale)
        self._is_asymmetric = (branch[:, more.BR_R_ASYM] != 0) | (branch[:, more.BR_X_ASYM] != 0)

    def branches(
        self, rows: range, starts: Indices, ends: Indices, circuits: Sequence[str], ratings: Floats
    ) -> Iterator[tuple[Branch, tuple[complex, complex]]]:
        """The net's branches, each with what it draws at one end while the other is open."""
        for row, start, end, circuit, rating in zip(
            rows, starts.tolist(), ends.tolist(), circuits, ratings.tolist(), strict=True
        ):
            values, is_live = self._model.branch[row].tolist(), bool(self._model.is_live[row])
            joined = is_live and values[F_BUS] == start, is_live and values[T_BUS] == end
            ratio, (at_start, at_end) = values[TAP], self._shunts[row].tolist()
            branch = Branch(
                self._numbers[start],
                self._numbers[end],
                circuit,
                closed=all(joined),
                impedance=complex(values[BR_R], values[BR_X]) * self._scale,
                ratings=(*rating, 0),
                charging=values[BR_B] / self._scale,
                ratio=ratio if row >= len(self._model.net.line) else 0.0,
                shift=values[SHIFT],
                shunts=(at_start / ratio**2, at_end),
                tap=self._taps.get(row),
            )
            if branch.closed and self._is_asymmetric[row]:
                self._draft.leave_out("asymmetries of impedances")
            stub = [0j, 0j]
            if any(joined) and not branch.closed:
                halves = at_start + 0.5j * branch.charging, at_end + 0.5j * branch.charging
                side = joined.index(True)
                far = halves[1 - side]
                stub[side] = halves[side] + far / (1 + far * branch.impedance)
            yield branch, (stub[0] / ratio**2, stub[1])
