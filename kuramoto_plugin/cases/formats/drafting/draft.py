"""A case that is put together one piece of equipment at a time."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from pypower.idx_brch import BR_STATUS, F_BUS, T_BUS, TAP
from pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, GS, NONE, PD, PQ, QD, VA, VM, VMAX, VMIN

from kuramoto_plugin.cases.case import Case, bus_rows
from kuramoto_plugin.cases.equipment import FURTHER_CIRCUIT, LINE_SECTIONS, BusDirectory
from kuramoto_plugin.cases.formats.drafting.devices import Shunt, Tap, add_devices
from kuramoto_plugin.cases.formats.drafting.plants import Machine, add_plants
from kuramoto_plugin.cases.formats.drafting.record import Record
from kuramoto_plugin.cases.inventory import OPEN_BRANCH_SHUNTS
from kuramoto_plugin.cases.merged import keep_merged
from kuramoto_plugin.cases.ratings import (
    EMERGENCY_VOLTAGES,
    set_rated_by_current,
)
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import quoted

# A tie stays a branch, so that it can be opened. 1,000 MW turn this reactance by 0.0006°.
TIE_REACTANCE = 1e-6
_MOST_CIRCUITS = 100


@dataclass(frozen=True, slots=True)
class Branch:
    """A branch in per unit. Its ratio stands at the start, and its shunts at the two buses."""

    start: int
    end: int
    circuit: str
    closed: bool
    impedance: complex
    ratings: Sequence[float]
    charging: float = 0.0
    ratio: float = 0.0
    shift: float = 0.0
    shunts: tuple[complex, complex] = (0j, 0j)
    tap: Tap | None = None
    own_ends: tuple[float, float] = (math.nan, math.nan)
    """Its buses before closed switches merged any."""

    @property
    def series(self) -> complex:
        """The impedance, or that of a tie."""
        return self.impedance if abs(self.impedance) >= TIE_REACTANCE else TIE_REACTANCE * 1j

    def one_of(self, circuits: int) -> "Branch":
        """One of so many equal circuits, which together are this branch."""
        return replace(
            self,
            impedance=self.series * circuits,
            ratings=[rating / circuits for rating in self.ratings],
            charging=self.charging / circuits,
            shunts=(self.shunts[0] / circuits, self.shunts[1] / circuits),
        )


class Draft:
    """Buses go by their numbers. Powers are in MW and MVAr, and shunts are theirs at 1 p.u."""

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.frequency = 0.0
        self.lines_by_current = self.transformers_by_current = False
        """Whether their ratings are currents."""
        self.machines: list[Machine] = []
        self.shunts: list[Shunt] = []
        """The controls of shunts whose present values are in the buses' already."""
        self.notes: list[str] = []
        self._buses: dict[int, list[float]] = {}
        self._names: list[str] = []
        self._emergency: dict[int, list[float]] = {}
        self._branches: list[Branch] = []
        self._further_circuits: list[Branch] = []
        self._stars: list[tuple[str, Sequence[Branch]]] = []
        self._lines: list[tuple[Sequence[int], str]] = []
        self._varying: defaultdict[int, list[complex]] = defaultdict(lambda: [0j, 0j])
        self._told: defaultdict[tuple[str, str], list[float]] = defaultdict(list)

    def add_bus(
        self,
        number: int,
        name: str,
        kind: int,
        *,
        kv: float,
        area: int,
        zone: int,
        vm: float,
        va: float,
        vmax: float,
        vmin: float,
        emergency: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        """A limit of 0 is one that the file does not give. ``emergency`` begins with the lower."""
        if number in self._buses:
            raise InputError(f"bus {number} appears twice")
        vmax, vmin = vmax if vmax > 0 else 1.1, vmin if vmin > 0 else 0.9
        self._buses[number] = [number, kind, 0, 0, 0, 0, area, vm, va, kv, zone, vmax, vmin]
        self._names.append(name)
        if emergency != (vmin, vmax) and any(emergency):
            pairs = zip(emergency, (vmin, vmax), strict=True)
            self._emergency[number] = [
                own if 0 < own != usual else math.nan for own, usual in pairs
            ]

    def bus(self, number: int) -> list[float]:
        """A bus's row of the bus table."""
        if number not in self._buses:
            raise InputError(f"there is no bus {number:.16g}")
        return self._buses[number]

    def bus_named(self, name: str) -> list[int]:
        """The numbers of the buses that fit a name, once all have been added."""
        numbers, directory = self._directory
        return [numbers[index] for index in directory.find(name)]

    @cached_property
    def _directory(self) -> tuple[list[int], BusDirectory]:
        levels = [bus[BASE_KV] for bus in self._buses.values()]
        return list(self._buses), BusDirectory(self._names, levels)

    def is_stray(self, is_on: bool, *buses: int) -> bool:
        """Whether equipment is out of service at a bus that is missing. That is told of here."""
        if is_on or all(bus in self._buses for bus in buses):
            return False
        self.leave_out("branches and machines that are out of service at a missing bus")
        return True

    def ratings(self, record: Record, prefix: str = "rate") -> list[float]:
        """RATE_A to RATE_C. A case has no room for the further ratings that a record may have."""
        first = [record.number(f"{prefix}{n}", 0.0) for n in (1, 2, 3)]
        if not any(first) and any(record.setting(f"{prefix}{n}", 0.0) > 0 for n in range(4, 13)):
            self.tell_of("branches that have only a fourth or later rating", "count as unrated")
        return first

    def kv(self, number: int) -> float:
        if (kv := self.bus(number)[BASE_KV]) <= 0:
            raise InputError(f"it needs the base voltage of bus {number}, which has none")
        return kv

    def magnitude(self, number: int) -> float:
        """The stored voltage, or 1 for one that no running grid has."""
        stored = self.bus(number)[VM]
        return stored if 0.5 < stored < 1.5 else 1.0

    def phasor(self, number: int) -> complex:
        return cmath.rect(self.magnitude(number), math.radians(self.bus(number)[VA]))

    def add_load(
        self, number: int, power: complex, current: complex = 0j, admittance: complex = 0j
    ) -> None:
        """The last two are the parts that grow with the voltage and with its square."""
        if current or admittance:
            voltage, varying = self.magnitude(number), self._varying[number]
            power += (current + admittance * voltage) * voltage
            varying[:] = varying[0] + current, varying[1] + admittance
        bus = self.bus(number)
        bus[PD] += power.real
        bus[QD] += power.imag

    def add_shunt(self, number: int, admittance: complex) -> None:
        bus = self.bus(number)
        bus[GS] += admittance.real
        bus[BS] += admittance.imag

    def add_machine(self, machine: Machine) -> None:
        if not self.is_stray(machine.running, machine.bus):
            self.bus(machine.bus)
            self.machines.append(machine)

    def add_branch(self, branch: Branch, circuits: int = 1) -> None:
        """A branch of several equal circuits gets a row for each. The further ones go last."""
        if self.is_stray(branch.closed, branch.start, branch.end):
            return
        self.bus(branch.start), self.bus(branch.end)
        if circuits > _MOST_CIRCUITS:
            raise InputError(f"{quoted(branch.circuit)} has more than {_MOST_CIRCUITS} circuits")
        if circuits > 1:
            branch = branch.one_of(circuits)
            names = (f"{branch.circuit}{FURTHER_CIRCUIT}{n}" for n in range(2, circuits + 1))
            self._further_circuits += [replace(branch, circuit=name) for name in names]
        self._branches.append(branch)

    def add_star(self, name: str, windings: Sequence[Branch]) -> None:
        """A three-winding transformer. Its windings will end at a new bus."""
        for winding in windings:
            self.bus(winding.start)
        self._stars.append((name, windings))

    def add_multi_section_line(self, buses: Sequence[int], circuit: str) -> None:
        """The branches between these buses in turn form one line."""
        self._lines.append((buses, circuit))

    def leave_out(self, kind: str, mw: float = 0.0) -> None:
        self.tell_of(kind, "are left out", mw)

    def tell_of(self, kind: str, fate: str, mw: float = 0.0) -> None:
        """Each kind gets one note, with its count and MW."""
        self._told[kind, fate].append(abs(mw))

    def finish(self) -> Case:
        """The unchecked case. ``notes`` then holds what its reader should be told."""
        if not self._buses:
            raise InputError("it holds no buses")
        stars = range(first := max(self._buses) + 1, first + len(self._stars))
        for number, (name, windings) in zip(stars, self._stars, strict=True):
            self._place_star(number, name, windings)
        self._branches += self._further_circuits
        case: Case = {
            "version": "2",
            "baseMVA": self.base_mva,
            "bus": np.array(list(self._buses.values()), dtype=np.float64),
            "bus_name": self._names,
        }
        with np.errstate(all="ignore"):  # check_case names whatever is not finite
            self._add_branches(case)
            add_devices(case, self.shunts, [branch.tap for branch in self._branches])
            self.notes += add_plants(case, self.machines)
        self._add_sections(case)
        usual = [math.nan] * 2
        EMERGENCY_VOLTAGES.write(case, [self._emergency.get(bus, usual) for bus in self._buses])
        if 0 < self.frequency < math.inf:
            case["base_frequency"] = self.frequency
        if stars:
            case["star_bus"] = np.array(stars, dtype=np.float64).reshape(-1, 1)
        if self._varying:
            loads = self._varying.items()
            table = np.array([[n, self.magnitude(n), *parts] for n, parts in loads])
            case["zip_load"] = table.view(np.float64)[:, [0, 2, 4, 5, 6, 7]]
            case["unapplied_controls"] = "within limits"
        for (kind, fate), powers in self._told.items():
            power = f", with {sum(powers):,.1f} MW" if any(powers) else ""
            self.notes.append(f"{kind} ({len(powers):,}{power}) {fate}")
        return case

    def keep_merged(self, case: Case, buses: Floats, names: Sequence[str]) -> None:
        """Add to the finished case the buses before any were merged, as ``merged_bus`` has them."""
        ends = [branch.own_ends for branch in self._branches]
        keep_merged(case, buses, names, ends, [machine.own_bus for machine in self.machines])

    def _place_star(self, number: int, name: str, windings: Sequence[Branch]) -> None:
        """Add a star bus. Its voltage follows from its windings', since many files store none."""
        current = admittance = 0j
        for winding in windings:
            bus = self.bus(winding.start)
            if winding.closed and bus[BUS_TYPE] != NONE:
                inner = cmath.rect(bus[VM] / winding.ratio, math.radians(bus[VA] - winding.shift))
                current += inner / winding.series
                admittance += 1 / winding.series
            self._branches.append(replace(winding, end=number))
        voltage = current / admittance if admittance else 1.0
        star = self._buses[number] = self.bus(windings[0].start).copy()
        star[BUS_I], star[BUS_TYPE], star[PD : BS + 1] = number, PQ, [0.0] * 4
        star[VM], star[VA] = abs(voltage), math.degrees(cmath.phase(voltage))
        star[VMAX], star[VMIN] = 2.0, 0.0  # it is inside the transformer
        self._names.append(name)

    def _add_sections(self, case: Case) -> None:
        if not self._lines:
            return
        rows_between = defaultdict(list)
        for row, branch in enumerate(self._branches):
            rows_between[frozenset((branch.start, branch.end))].append(row)
        table, circuits = np.zeros((len(self._branches), 3)), []
        for buses, circuit in self._lines:
            found = [rows_between[frozenset(pair)] for pair in pairwise(buses)]
            if len(found) < 2 or any(len(rows) != 1 or table[rows[0], 0] for rows in found):
                self.tell_of("multi-section lines with unclear sections", "stay separate branches")
                continue
            circuits.append(circuit)
            for section, (row,) in enumerate(found):
                table[row] = len(circuits), section, buses[section]
        LINE_SECTIONS.write(case, table)
        if circuits:
            case["line_circuit"] = circuits

    def _add_branches(self, case: Case) -> None:
        bus = case["bus"]
        branch = case["branch"] = np.empty((len(self._branches), 13))
        for row, b in zip(branch, self._branches, strict=True):
            z, settings = b.series, (b.ratio, b.shift, b.closed, -360, 360)
            row[:] = b.start, b.end, z.real, z.imag, b.charging, *b.ratings, *settings
        case["branch_circuit"] = [b.circuit for b in self._branches]
        kinds = np.where(branch[:, TAP] > 0, self.transformers_by_current, self.lines_by_current)
        set_rated_by_current(case, kinds)
        ends = bus_rows(case, branch[:, [F_BUS, T_BUS]])
        live = (branch[:, BR_STATUS] > 0) & (bus[ends, BUS_TYPE] != NONE).all(axis=1)
        shunts = np.array([b.shunts for b in self._branches], dtype=np.complex128).reshape(-1, 2)
        OPEN_BRANCH_SHUNTS.write(case, (shunts * self.base_mva * ~live[:, None]).view(np.float64))
        shunts *= self.base_mva * live[:, None]
        if shunts.any():
            np.add.at(bus[:, GS], ends, shunts.real)
            np.add.at(bus[:, BS], ends, shunts.imag)
            case["branch_shunt"] = shunts.view(np.float64)
        # A bus with no branch and no load is spare, and no island.
        is_spare = (bus[:, BUS_TYPE] == PQ) & ~bus[:, [PD, QD]].any(axis=1)
        is_spare[ends[live]] = False
        bus[is_spare, BUS_TYPE] = NONE
