"""A PyPSA folder as a case that solves as its ``pf`` does."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
from pypower.idx_bus import BUS_TYPE, PQ, PV, REF

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.drafting.draft import Branch, Draft
from kuramoto_plugin.cases.formats.drafting.plants import UNLIMITED, Machine
from kuramoto_plugin.cases.formats.pypsa.branches import (
    circuit_count,
    line_branch,
    transformer_branch,
    types_of,
)
from kuramoto_plugin.cases.formats.pypsa.folder import Component, Folder
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.trees import components
from kuramoto_plugin.files.text import quoted
from kuramoto_plugin.files.warning import warn_about

_BASE_MVA = 100.0
_ANGLE_LIMITS = ("v_ang_min", "v_ang_max")


def read_pypsa(path: Path) -> Case:
    """The unchecked case of the first snapshot."""
    try:
        network = _Network(Folder(path))
        case = network.case()
    except ArithmeticError:
        raise InputError(f"{path}: its values are out of range") from None
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    for note in network.draft.notes:
        warn_about(str(path), note)
    return case


def _control(generator: Component) -> int:
    """The bus type that it asks for. An island's further "Slack" generators hold their voltage."""
    if (control := generator.text("control", "PQ")) not in ("PQ", "PV", "Slack"):
        raise generator.error(f"has control {quoted(control)}, which is not PQ, PV or Slack")
    return PQ if control == "PQ" else PV


class _Network:
    def __init__(self, folder: Folder) -> None:
        self.draft = Draft(_BASE_MVA)
        self._folder = folder
        self._buses = {bus.name: bus for bus in folder.components("buses")}
        self._numbers: dict[str, int] = {}  # of the AC buses
        self._follows_results = False
        settings = folder.components("network")
        self._is_from_powerio = any("powerio_base_mva" in row.cells for row in settings)
        if any(row.text("_multi_invest") in ("1", "True") for row in settings):
            self.draft.notes.append(
                "it has investment periods, and the assets of all are in service"
            )

    def case(self) -> Case:
        draft, folder = self.draft, self._folder
        passive = {kind: folder.components(f"{kind}s") for kind in ("line", "transformer")}
        self._add_buses([*passive["line"], *passive["transformer"]])
        branches = []
        for kind, convert in ("line", line_branch), ("transformer", transformer_branch):
            types = types_of(folder, kind)
            for source in passive[kind]:
                ends = [
                    n for port in ("bus0", "bus1") if (n := self._bus(source, port)) is not None
                ]
                if len(ends) == 2:
                    branches.append(convert(source, types, draft, ends))
                    draft.add_branch(branches[-1], circuit_count(source, draft))
                    if any(0 < abs(source.number(name)) < 180 for name in _ANGLE_LIMITS):
                        draft.leave_out("limits on the angles of branches")
                elif ends:
                    raise source.error("joins an AC bus to a DC bus, which takes a link")
                elif source.is_active and source.capacity("s_nom"):
                    draft.leave_out("ratings of the lines of DC grids")
        if ties := [b.circuit for b in branches if b.closed and not b.impedance]:
            draft.notes.append(
                f"branches with no impedance ({len(ties):,}, first {quoted(ties[0])}) are ties"
            )
        self._add_generators(branches)
        self._add_others()
        if folder.snapshots > 1:
            draft.notes.append(f"the case is the first of its {folder.snapshots:,} snapshots")
        if self._follows_results:
            draft.notes.append("where there is no p_set, the stored results give the dispatch")
        return draft.finish()

    def _add_buses(self, branches: list[Component]) -> None:
        """A name that is a whole number is the bus's number, and the other buses count on."""
        wired = {branch.text(port) for branch in branches for port in ("bus0", "bus1")}
        buses = [
            bus
            for bus in self._buses.values()
            if (carrier := bus.text("carrier", "AC")) == "AC"
            or (bus.name in wired and carrier != "DC")
        ]
        if not buses:
            raise InputError("it holds no AC grid: no bus has the carrier AC or a line")
        own = {
            bus.name: int(bus.name) for bus in buses if re.fullmatch("0|[1-9][0-9]{0,8}", bus.name)
        }
        others = itertools.count(max(own.values(), default=0) + 1)
        is_solved = any("v_mag_pu" in bus.cells for bus in buses)  # a linear flow has only angles
        for bus in buses:
            number = self._numbers[bus.name] = own[bus.name] if bus.name in own else next(others)
            highest = bus.number("v_mag_pu_max", math.inf)
            self.draft.add_bus(
                number,
                bus.name,
                PQ,
                kv=bus.number("v_nom", 1),
                area=1,
                zone=1,
                vm=bus.number("v_mag_pu", 1),
                va=math.degrees(bus.number("v_ang")) if is_solved else 0.0,
                vmax=highest if math.isfinite(highest) else 0.0,
                vmin=bus.number("v_mag_pu_min"),
            )

    def _bus(self, component: Component, port: str = "bus") -> int | None:
        """A bus's number, or None for another carrier's, which reaches the grid only by links."""
        if (name := component.text(port)) not in self._buses:
            raise component.error(f"is connected to bus {quoted(name)}, which is missing")
        return self._numbers.get(name)

    def _scheduled(self, component: Component, result: str, is_slack: bool = False) -> float:
        """An optimization leaves ``p_set`` empty."""
        power = component.number("p_set", math.nan)
        if math.isnan(power):
            power = component.number(result)
            self._follows_results |= bool(power) and component.is_active and not is_slack
        return power

    def _add_generators(self, branches: list[Branch]) -> None:
        """In each island the first "Slack" generator is the reference, or else the first."""
        rows = {number: row for row, number in enumerate(self._numbers.values())}
        ends = [(rows[branch.start], rows[branch.end]) for branch in branches if branch.closed]
        islands = components(len(rows), *np.array(ends, dtype=np.intp).reshape(-1, 2).T)
        found = ((unit, self._bus(unit)) for unit in self._folder.components("generators"))
        units = [(unit, bus) for unit, bus in found if bus is not None]
        slacks: dict[int, str] = {}
        for unit, bus in sorted(units, key=lambda pair: pair[0].text("control") != "Slack"):
            if unit.is_active:
                slacks.setdefault(islands[rows[bus]], unit.name)
        kinds = {unit.name: _control(unit) for unit, _ in units}
        kinds |= dict.fromkeys(slacks.values(), REF)
        for unit, bus in units:
            if unit.is_active:
                row = self.draft.bus(bus)
                row[BUS_TYPE] = max(row[BUS_TYPE], kinds[unit.name])
        # In PYPOWER the first unit of a reference takes the imbalance.
        for unit, bus in sorted(units, key=lambda pair: kinds[pair[0].name] != REF):
            self._add_unit(unit, bus, 0.0, kinds[unit.name])
        if len(units) > len(slacks) and not any(unit.output.real for unit in self.draft.machines):
            self.draft.notes.append("no generator has a p_set, so the slack supplies all load")

    def _add_unit(self, unit: Component, bus: int, least: float, kind: int = PQ) -> None:
        """``least`` is the default of ``p_min_pu``. Without ``p_nom`` it has no known limits."""
        sign, size, is_slack = unit.number("sign", 1), unit.capacity("p_nom"), kind == REF
        output = sign * complex(self._scheduled(unit, "p", is_slack), unit.number("q_set"))
        shares = unit.number("p_min_pu", least), unit.number("p_max_pu", 1)
        low, high = sorted(sign * size * share if share else 0.0 for share in shares)
        if not size:
            low, high = (-math.inf, math.inf) if is_slack else sorted((0.0, output.real))
        q_range = (output.imag, output.imag) if kind == PQ else (-UNLIMITED, UNLIMITED)
        voltage = self._buses[unit.text("bus")].number("v_mag_pu_set", 1)
        if self._is_from_powerio:  # which keeps set points where PyPSA does not look
            voltage = unit.number("v_mag_pu_set", voltage)
        ranges = q_range, (low, high)
        self._add_machine(
            Machine(bus, unit.name, unit.is_active, output, *ranges, _BASE_MVA, voltage, bus, 0.0)
        )

    def _add_machine(self, machine: Machine) -> None:
        """A fixed injection beside a voltage controller is load, lest it take over from that."""
        is_fixed = machine.running and machine.q_range[0] == machine.q_range[1]
        if is_fixed and self.draft.bus(machine.bus)[BUS_TYPE] == PV:
            self.draft.add_load(machine.bus, -machine.output)
        else:
            self.draft.add_machine(machine)

    def _add_others(self) -> None:
        draft, folder = self.draft, self._folder
        for unit in (*folder.components("storage_units"), *folder.components("stores")):
            if (bus := self._bus(unit)) is not None:
                self._add_unit(unit, bus, -1.0)
        for load in folder.components("loads"):
            if (bus := self._bus(load)) is not None and load.is_active:
                power = complex(load.number("p_set"), load.number("q_set"))
                draft.add_load(bus, -load.number("sign", -1) * power)
        for shunt in folder.components("shunt_impedances"):
            if (bus := self._bus(shunt)) is not None and shunt.is_active:
                siemens = complex(shunt.number("g"), shunt.number("b"))
                draft.add_shunt(bus, siemens * draft.kv(bus) ** 2)
        for link in folder.components("links"):
            self._add_link(link)
        for process in folder.components("processes"):
            if process.is_active:
                draft.leave_out("processes", process.number("p_set"))

    def _add_link(self, link: Component) -> None:
        """Each of its AC ports is a unit with a fixed output."""
        for port in sorted(link.cells):
            if (match := re.fullmatch("bus([0-9]+)", port)) and link.text(port):
                if (bus := self._bus(link, port)) is None:
                    continue
                efficiency = "efficiency" if port == "bus1" else f"efficiency{match[1]}"
                share = -1 if port == "bus0" else link.number(efficiency, 1)
                power, name = share * self._scheduled(link, "p0"), f"{link.name} {port}"
                voltage = self._buses[link.text(port)].number("v_mag_pu_set", 1)
                fixed = (0, 0), (power, power), _BASE_MVA, voltage, bus, 0.0
                self._add_machine(Machine(bus, name, link.is_active, power, *fixed, is_static=True))
