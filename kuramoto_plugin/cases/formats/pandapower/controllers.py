"""A net's controllers of taps and shunts, as the data of those devices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pypower.idx_brch import BR_R, BR_X, SHIFT, TAP
from pypower.idx_bus import BASE_KV

from kuramoto_plugin.cases.controls import Mode
from kuramoto_plugin.cases.formats.drafting.devices import Shunt, Tap
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.pandapower.model import Model, column
from kuramoto_plugin.core.arrays import Floats, Indices

_SIDES = ("hv", "mv", "lv")
_TAP_MODES = {"DiscreteTapControl": Mode.STEPS, "ContinuousTapControl": Mode.CONTINUOUS}
_MOST_POSITIONS = 200  # each takes a run of pandapower's model


@dataclass(frozen=True)
class Controller:
    """The name of an object's class and its attributes, which is all that a file gives of it."""

    kind: str
    settings: Mapping[str, Any]


class _Regulator(NamedTuple):
    """What a controller asks of one transformer."""

    mode: Mode
    element: str
    place: int
    side: str
    band: tuple[float, float]


def add_controllers(
    draft: Draft, net: Mapping[str, Any], model: Model, numbers: Indices
) -> dict[int, Tap]:
    """Add the switched shunts. Returns the tap changers by the model's branch row."""
    regulators: list[_Regulator] = []
    for controller in _in_service(net):
        kind, settings = controller.kind, controller.settings
        try:
            if kind in _TAP_MODES:
                regulators += _regulators(model, _TAP_MODES[kind], settings)
            elif kind == "DiscreteShuntController":
                draft.shunts += _shunts(model, numbers, settings)
            else:
                draft.leave_out("controllers")
        except (LookupError, TypeError, ValueError):
            draft.leave_out("controllers whose equipment or settings are missing")
    return dict(_taps(model, numbers, regulators))


def _in_service(net: Mapping[str, Any]) -> Iterator[Controller]:
    if "controller" in net and len(table := net["controller"]):
        objects = table["object"] if "object" in table else [None] * len(table)
        for found, is_on in zip(objects, column(table, "in_service", 1), strict=True):
            if is_on and isinstance(found, Controller):
                yield found
            elif is_on:
                yield Controller(type(found).__name__, getattr(found, "__dict__", {}))


def _shunts(model: Model, numbers: Indices, settings: Mapping[str, Any]) -> list[Shunt]:
    table = model.net.shunt.loc[[settings["shunt_index"]]]
    row, regulated = model.rows(table.bus)[0], settings["controlled_bus"]
    kv = model.bus[row, BASE_KV]
    size = -(column(table, "q_mvar", 0) * (kv / column(table, "vn_kv", kv)) ** 2).item()
    wanted, tolerance = float(settings["vm_set_pu"]), float(settings["tol"])
    shunt = Shunt(
        bus=numbers[row],
        mode=Mode.OTHER if column(table, "step_dependency_table", 0).any() else Mode.STEPS,
        regulated_bus=int(numbers[model.rows(regulated)])
        if regulated in model.net.bus.index
        else np.nan,
        band=(wanted - tolerance, wanted + tolerance),
        present=size * column(table, "step", 1).item(),
        blocks=[(column(table, "max_step", 1).item(), size)],
    )
    return [shunt] if table.in_service.all() else []


def _regulators(model: Model, mode: Mode, settings: Mapping[str, Any]) -> list[_Regulator]:
    """One controller may serve several transformers. Older versions have other names for them."""
    element = settings.get("element", {"3W": "trafo3w"}.get(settings.get("trafotype", ""), "trafo"))
    indices = np.ravel(settings.get("element_index", settings.get("tid"))).tolist()
    if element not in ("trafo", "trafo3w") or f"{settings['side']}_bus" not in model.net[element]:
        raise KeyError(element)
    lows, highs = (
        np.broadcast_to(np.asarray(settings.get(name), dtype=np.float64), len(indices)).tolist()
        for name in ("vm_lower_pu", "vm_upper_pu")
    )
    return [
        _Regulator(mode, element, model.net[element].index.get_loc(index), settings["side"], band)
        for index, band in zip(indices, zip(lows, highs, strict=True), strict=True)
    ]


def _taps(
    model: Model, numbers: Indices, regulators: list[_Regulator]
) -> Iterator[tuple[int, Tap]]:
    """Each position's ratio and impedance are pandapower's own, whatever kind of tap it is."""
    settings = [_positions(model, regulator) for regulator in regulators]
    rows = [_tapped_row(model, regulator) for regulator in regulators]
    values = np.empty((max(map(len, settings), default=0), len(rows), SHIFT + 1))
    for step, found in enumerate(values):
        moves = zip(regulators, settings, strict=True)
        taps = [(r.element, r.place, own[step]) for r, own in moves if step < len(own)]
        found[:] = model.with_taps(taps).branch[rows, : SHIFT + 1]
    for index, (regulator, row) in enumerate(zip(regulators, rows, strict=True)):
        own, table = values[: len(settings[index]), index], model.net[regulator.element]
        ratios, impedances = own[:, TAP], own[:, BR_R] + 1j * own[:, BR_X]
        tapped = table.tap_side.iat[regulator.place] if regulator.element == "trafo3w" else "hv"
        if tapped in _SIDES[1:]:  # the case has these windings the other way round
            ratios, impedances = 1 / ratios, impedances * ratios**2
        is_shifter = len(own) and np.ptp(own[:, SHIFT]) > 1e-6
        bus = int(numbers[model.rows(table[f"{regulator.side}_bus"].iat[regulator.place])])
        order, direction = np.argsort(ratios), 1 if regulator.side == tapped else -1
        factors = (impedances[order] / impedances[order[:1]]).round(12)
        mode = Mode.PHASE_SHIFT if is_shifter else regulator.mode
        yield row, Tap(mode, bus, regulator.band, direction, ratios[order], factors)


def _positions(model: Model, regulator: _Regulator) -> Floats:
    table = model.net[regulator.element].iloc[[regulator.place]]
    lowest, highest = (column(table, name, np.nan).item() for name in ("tap_min", "tap_max"))
    is_usable = regulator.mode == Mode.STEPS and 0 <= highest - lowest < _MOST_POSITIONS
    return np.arange(lowest, highest + 0.5) if is_usable else np.empty(0)


def _tapped_row(model: Model, regulator: _Regulator) -> int:
    """The model has all first windings of three-winding transformers, then all second ones."""
    table = model.net[regulator.element]
    side = table.tap_side.iat[regulator.place] if regulator.element == "trafo3w" else "hv"
    winding = _SIDES.index(side) if side in _SIDES else 0
    return model.branch_rows(regulator.element)[winding * len(table) + regulator.place]
