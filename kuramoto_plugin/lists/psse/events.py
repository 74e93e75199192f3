"""The events of one contingency in a ``.con`` file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from pypower.idx_bus import PD, QD
from pypower.idx_gen import GEN_STATUS, PG

from kuramoto_plugin.cases import name_key, static_units
from kuramoto_plugin.cases.inventory import (
    Device,
    Kind,
    devices,
    fixed_shunts,
    switched_shunts_by_bus,
)
from kuramoto_plugin.core.arrays import Complexes, Indices, Mask
from kuramoto_plugin.core.errors import UnknownName
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import errors_at, quoted
from kuramoto_plugin.lists.changes import Change, ChangeKind, switching
from kuramoto_plugin.lists.finding import Bus, choose
from kuramoto_plugin.lists.psse.references import BRANCH, References
from kuramoto_plugin.lists.psse.statements import NUMBER, Statement, block, unquoted

_OPEN = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_AMOUNT = rf"(?P<amount>{NUMBER}) ?(?P<unit>MW|MVAR|PERCENT|%)"
_QUANTITY = r"(?:(?P<part>ACTIVE|REACTIVE) )?(?P<quantity>LOAD|GENERATION|SHUNT)"
_LINKS = {
    "TWOTERMDC": Kind.TWO_TERMINAL_DC,
    "DCLINE": Kind.TWO_TERMINAL_DC,
    "VSCDC": Kind.VSC_DC,
    "MULTITERMDC": Kind.MULTI_TERMINAL_DC,
    "FACTS": Kind.FACTS,
}
_QUANTITIES: dict[str, ChangeKind] = {"LOAD": "load", "GENERATION": "generation", "SHUNT": "shunt"}
_SHARE = re.compile(rf"BUS (\S+) ({NUMBER})")
_ADVICE = (
    "a contingency may open or close branches, remove or add units, loads and shunts, disconnect "
    "buses, block DC links, and set, change or move load, generation and shunts"
)
_ROUNDING = 1e-9


class Inventory:
    """A case's loads, shunts and links, found as the events name them."""

    def __init__(self, references: References) -> None:
        self._case, self._finder = references.case, references.finder
        self._at = defaultdict[float, list[Device]](list)
        self._links = defaultdict[tuple[int, str], list[Device]](list)
        for device in devices(self._case):
            self._at[device.bus].append(device)
            self._links[device.kind, name_key(device.identifier)].append(device)
        self.is_known = bool(self._at)

    def at(self, bus: Bus, *kinds: Kind) -> list[Device]:
        return [device for device in self._at.get(bus.number, ()) if device.kind in kinds]

    def power_at(self, bus: Bus, *kinds: Kind) -> complex:
        return sum((device.power for device in self.at(bus, *kinds) if device.in_service), 0j)

    def link(self, keyword: str, name: str) -> list[Device]:
        if not (terminals := self._links.get((_LINKS[keyword], name_key(name)))):
            hint = "" if self.is_known else "; only a RAW file names them"
            raise UnknownName(f"the case has no {keyword} {quoted(name)}{hint}")
        return terminals

    def stand_in(self, bus: Bus, terminal: Device) -> list[int]:
        static = [unit for unit in self._finder.units_at(bus) if self._static[unit]]
        return static[terminal.unit - 1 : terminal.unit] if terminal.unit else []

    @cached_property
    def shunts(self) -> Complexes:
        return fixed_shunts(self._case)

    @cached_property
    def switched(self) -> Indices:
        return switched_shunts_by_bus(self._case)[0]

    @cached_property
    def _static(self) -> Mask:
        return static_units(self._case)


class Events:
    """Gathers what one contingency does. Each event acts on what the earlier ones have left.

    Shares stay factors in the changes, so that they follow the loads of a scenario.
    """

    def __init__(
        self, references: References, inventory: Inventory, doubts: dict[str, list[str]]
    ) -> None:
        """``doubts`` gathers warnings, each with its places."""
        self._references, self._inventory, self._doubts = references, inventory, doubts
        self._case, self._finder = references.case, references.finder
        self.branches, self.units, self.buses = (dict[int, None]() for _ in range(3))
        self.changes: list[Change] = []
        self._added = defaultdict[tuple[str, Bus], complex](complex)
        self._switched: dict[Device, bool] = {}
        self._deficit = 0.0

    def read(self, statement: Statement, shares: list[Statement] | None) -> None:
        """``shares`` is the block that follows an event which ends in DISPATCH."""
        text, self._deficit = statement.text.removesuffix(" DISPATCH"), 0.0
        count, statuses = len(self.changes), dict(self._switched)
        for pattern, handle in _GRAMMAR:
            if match := pattern.fullmatch(text):
                handle(self, statement, match)
                break
        else:
            raise statement.unsupported(_ADVICE)
        toggled = (pair for pair in self._switched.items() if pair not in statuses.items())
        after = tuple(device._replace(in_service=is_on) for device, is_on in toggled)
        if after and len(self.changes) > count:
            self.changes[-1] = switching(self.changes[-1], after)
        if shares is not None:
            self._dispatch(statement, shares)

    def _branch(self, statement: Statement, match: re.Match[str]) -> None:
        rows = self._references.branch(statement, match)
        for row in rows[:1] if match["winding"] and match["third"] else sorted(rows):
            self._switch(self.branches, Change("close", row), match["verb"] == "CLOSE")

    def _unit(self, statement: Statement, match: re.Match[str]) -> None:
        bus, is_on = self._references.bus(statement, match["bus"]), match["verb"] == "ADD"
        with errors_at(statement.place):
            unit = self._finder.unit(bus, unquoted(match["id"]))
        before = self._output(unit)
        self._switch(self.units, Change("start", unit), is_on)
        self._deficit = before - self._output(unit)

    def _switch(self, failed: dict[int, None], restoring: Change, is_on: bool) -> None:
        """An event that undoes an earlier one leaves nothing of either."""
        if is_on and restoring.row in failed:
            del failed[restoring.row]
        elif restoring in self.changes:
            self.changes = [one for one in self.changes if is_on or one != restoring]
        elif is_on:
            self.changes.append(restoring)
        else:
            failed[restoring.row] = None

    def _bus(self, statement: Statement, match: re.Match[str]) -> None:
        bus = self._references.bus(statement, match["bus"])
        self._deficit = (self._quantity("generation", bus) - self._quantity("load", bus)).real
        self.buses[bus.row] = None

    def _device(self, statement: Statement, match: re.Match[str]) -> None:
        """A load or a fixed shunt, or all that a bus has of them."""
        bus, is_on = self._references.bus(statement, match["bus"]), match["verb"] == "ADD"
        kind, name = _QUANTITIES[match["quantity"]], unquoted(match["id"] or "")
        present = self._quantity(kind, bus)
        if not self._inventory.is_known:
            if is_on or name not in ("", "1") or not present:
                which = "out of service" if is_on else quoted(name or "1")
                raise _unknown(statement, f"there is no {kind} {which}", bus)
            if name:
                self._doubt(statement, f"the case does not tell a bus's {kind}s apart, so all go")
            return self._scale(kind, bus, 0.0)
        chosen = self._inventory.at(bus, Kind[match["quantity"]])
        if not chosen:
            raise _unknown(statement, f"there is no {kind}", bus)
        if name:
            with errors_at(statement.place):
                names = [device.identifier for device in chosen]
                chosen = [chosen[choose(kind, name, names, f"at bus {bus.number:.16g}")]]
        power = sum((d.power for d in self._toggled(statement, chosen, is_on)), 0j)
        if is_on or kind == "shunt":
            return self._scale(kind, bus, 1.0, power if is_on else -power)
        # The bus's load may have been edited since it was read. Its parts keep their shares.
        listed, whole = self._inventory.power_at(bus, Kind.LOAD), self._initial(kind, bus)
        growth = _ratio(whole.real, listed.real), _ratio(whole.imag, listed.imag)
        left = present - complex(power.real * growth[0], power.imag * growth[1])
        factor = _ratio(left.real, present.real) if abs(left) > _ROUNDING else 0.0
        return self._scale(kind, bus, factor, left - factor * present)

    def _switched_shunt(self, statement: Statement, match: re.Match[str]) -> None:
        bus = self._references.bus(statement, match["bus"])
        others = self._inventory.at(bus, Kind.LOCKED_SHUNT)
        acting = int((self._inventory.switched == bus.row).sum())
        if not (others or acting):
            raise _unknown(statement, "there is no switched shunt", bus)
        if match["id"] and acting + sum(device.in_service for device in others) > 1:
            raise statement.unsupported("the switched shunts of one bus can only trip together")
        if acting and Change("switched_shunt", bus.row) not in self.changes:
            self.changes.append(Change("switched_shunt", bus.row))
        for device in self._toggled(None if acting else statement, others, False):
            self.changes.append(Change("shunt", bus.row, 0.0, -device.power.imag))

    def _link(self, statement: Statement, match: re.Match[str]) -> None:
        with errors_at(statement.place):
            terminals = self._inventory.link(match["link"], unquoted(match["name"]))
            for terminal in self._toggled(statement, terminals, False):
                bus, power = self._finder.bus_numbered(int(terminal.bus)), terminal.power
                self.units |= dict.fromkeys(self._inventory.stand_in(bus, terminal))
                self.changes += [Change("injection", bus.row, power.real, power.imag)] * bool(power)
                self._deficit -= power.real

    def _amount(self, statement: Statement, match: re.Match[str]) -> None:
        """A load that is given in MW keeps its power factor."""
        bus, kind = self._references.bus(statement, match["bus"]), _QUANTITIES[match["quantity"]]
        verb, amount, present = match["verb"], float(match["amount"]), self._quantity(kind, bus)
        is_share, part = match["unit"] in ("PERCENT", "%"), match["part"]
        is_reactive = part == "REACTIVE" or match["unit"] == "MVAR"
        if (is_reactive and kind == "generation") or (part, match["unit"]) in _CONTRADICTIONS:
            raise statement.unsupported("MVAR goes with shunts and with reactive load")
        to = self._references.bus(statement, match["to"]) if verb == "MOVE" else None
        sign = -1 if verb in ("DECREASE", "REDUCE", "MOVE") else 1
        if is_share and not part:
            size = present.imag if kind == "shunt" else present.real
            # A rise is by a share of the magnitude, so it makes a negative value less so.
            step = sign * amount / 100 * (-1 if size < 0 and verb != "MOVE" else 1)
            return self._scale(kind, bus, amount / 100 if verb == "SET" else 1 + step, to=to)
        old = present.imag if is_reactive else present.real
        if is_share:
            amount *= (old if verb in ("SET", "MOVE") else abs(old)) / 100
        direction = 1j if is_reactive else 1 + 0j
        if kind == "load" and not (part or is_reactive) and present.real:
            direction = present / present.real
        if verb == "SET" and not (part or is_reactive) and kind != "shunt":
            return self._scale(kind, bus, 0.0, amount * direction)
        step = amount - old if verb == "SET" else sign * amount
        return self._scale(kind, bus, 1.0, step * direction, to)

    def _dispatch(self, statement: Statement, shares: list[Statement]) -> None:
        """The generation of the listed buses makes up for the event, in the given proportions."""
        weights, deficit = [], self._deficit
        for share in shares:
            if not (match := _SHARE.fullmatch(share.text)) or float(match[2]) <= 0:
                raise share.unsupported("a dispatch lists buses with positive shares: BUS 101 0.5")
            weights.append((self._references.bus(share, match[1]), float(match[2])))
        if not weights or re.search(" (BRANCH|LINE|THREEWINDING) ", statement.text):
            raise statement.unsupported("DISPATCH lists the buses that make up for a change in MW")
        total = sum(weight for _, weight in weights)
        for bus, weight in weights:
            self._scale("generation", bus, 1.0, deficit * weight / total)

    def _scale(
        self, kind: ChangeKind, bus: Bus, factor: float, extra: complex = 0j, to: Bus | None = None
    ) -> None:
        """Change a bus's own quantity, and leave alone whatever else its row adds up."""
        gain = (factor - 1) * self._quantity(kind, bus) + extra
        self._added[kind, bus] += gain
        if to:
            self._added[kind, to] -= gain
        elif kind != "shunt":
            self._deficit += gain.real if kind == "load" else -gain.real
        extra += (1 - factor) * self._foreign(kind, bus)
        mw, mvar = (part if abs(part) > _ROUNDING else 0.0 for part in (extra.real, extra.imag))
        if factor != 1 or mw or mvar:
            target = to.row if to else None
            self.changes.append(Change(kind, bus.row, mw, mvar, scale=factor, to=target))

    def _quantity(self, kind: str, bus: Bus) -> complex:
        return self._initial(kind, bus) + self._added.get((kind, bus), 0)

    def _initial(self, kind: str, bus: Bus) -> complex:
        if kind == "generation":
            return complex(sum(map(self._output, self._finder.units_at(bus))))
        if kind == "shunt":
            own = self._inventory.shunts[bus.row] - self._inventory.power_at(bus, Kind.LOCKED_SHUNT)
            return complex(own)
        return bus.load

    def _foreign(self, kind: str, bus: Bus) -> complex:
        """What a change's ``scale`` would take along: converters, merged buses, locked shunts."""
        if kind == "shunt":
            locked = self._inventory.at(bus, Kind.LOCKED_SHUNT)
            return sum((d.power for d in locked if self._switched.get(d, d.in_service)), 0j)
        if kind == "generation":
            return 0j
        merged = (key for key in self._added if key[1].row == bus.row and key[1] != bus)
        others = sum((self._added[key] for key in merged if key[0] == kind), 0j)
        return complex(*self._case["bus"][bus.row, [PD, QD]]) - self._initial(kind, bus) + others

    def _output(self, unit: int) -> float:
        runs = self._case["gen"][unit, GEN_STATUS] > 0 or Change("start", unit) in self.changes
        return float(np.nan_to_num(self._case["gen"][unit, PG])) * (runs and unit not in self.units)

    def _toggled(
        self, statement: Statement | None, chosen: list[Device], is_on: bool
    ) -> list[Device]:
        """Those that are not in this state already."""
        found = [one for one in chosen if self._switched.get(one, one.in_service) != is_on]
        self._switched |= dict.fromkeys(found, is_on)
        if statement and not found:
            state = "in" if is_on else "out of"
            self._doubt(statement, f"this is already {state} service, so the event changes nothing")
        return found

    def _doubt(self, statement: Statement, message: str) -> None:
        self._doubts.setdefault(message, []).append(statement.place)


def events_of(
    opening: Statement, rest: Iterator[Statement]
) -> list[tuple[Statement, list[Statement] | None]]:
    """A contingency's statements up to its END, each with the block of its DISPATCH."""
    found = [
        (event, list(block(event, rest, "DISPATCH")) if event.text.endswith(" DISPATCH") else None)
        for event in block(opening, rest, "contingency")
    ]
    if len(found) + sum(len(shares or ()) for _, shares in found) > limits.EVENTS:
        raise opening.error(f"this contingency has more than {limits.EVENTS:,} events")
    return found


def _ratio(part: float, whole: float) -> float:
    return part / whole if abs(whole) > _ROUNDING else 1.0


def _unknown(statement: Statement, fault: str, bus: Bus) -> UnknownName:
    return UnknownName(f"{statement.place}: {fault} at bus {bus.number:.16g}")


_CONTRADICTIONS = {("ACTIVE", "MVAR"), ("REACTIVE", "MW")}
_SWITCH = rf"(?P<verb>{_OPEN}|ADD)"
_AT_BUS = r"(?:FROM|TO|AT) BUS (?P<bus>\S+)"
_Handler = Callable[[Events, Statement, re.Match[str]], None]
_HANDLERS: dict[str, _Handler] = {
    rf"(?P<verb>{_OPEN}|CLOSE) (?:(?:BRANCH|LINE) FROM|(?P<winding>THREEWINDING AT)) {BRANCH}": (
        Events._branch
    ),
    rf"{_SWITCH} (?:UNIT|MACHINE) (?P<id>\S+) {_AT_BUS}": Events._unit,
    rf"{_OPEN} BUS (?P<bus>\S+)": Events._bus,
    rf"{_SWITCH} (?P<quantity>LOAD|SHUNT)(?: (?P<id>\S+))? {_AT_BUS}": Events._device,
    rf"{_OPEN} SWSHUNT(?: (?P<id>\S+))? {_AT_BUS}": Events._switched_shunt,
    rf"(?:BLOCK|{_OPEN}) (?P<link>{'|'.join(_LINKS)}) (?P<name>\S+)": Events._link,
    rf"(?P<verb>SET) BUS (?P<bus>\S+) {_QUANTITY} TO {_AMOUNT}": Events._amount,
    r"(?P<verb>CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE) "
    rf"BUS (?P<bus>\S+) {_QUANTITY} BY {_AMOUNT}": Events._amount,
    rf"(?P<verb>MOVE) {_AMOUNT} {_QUANTITY} FROM BUS (?P<bus>\S+) TO BUS (?P<to>\S+)": (
        Events._amount
    ),
}
_GRAMMAR = [(re.compile(pattern), handle) for pattern, handle in _HANDLERS.items()]
