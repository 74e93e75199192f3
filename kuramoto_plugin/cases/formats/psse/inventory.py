"""Note the equipment that contingency files name, as a RAW file's records go into a draft."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from pypower.idx_bus import BUS_I, PD, QD

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.record import Record
from kuramoto_plugin.cases.inventory import OWNERS, Device, Kind, keep_devices
from kuramoto_plugin.core.errors import InputError

_LINKS = {
    "twotermdc": (Kind.TWO_TERMINAL_DC, ("ipr", "ipi")),
    "vscdc": (Kind.VSC_DC, ("ibus1", "ibus2")),
    "ntermdc": (Kind.MULTI_TERMINAL_DC, ("ib",)),
    "facts": (Kind.FACTS, ("ibus", "jbus")),
}


class Inventory:
    """It refuses nothing: a field that the power flow does not read is taken for zero if faulty."""

    def __init__(self) -> None:
        self._devices: list[Device] = []
        self._owners: dict[float, float] = {}
        self._stand_ins = Counter[int]()

    def note(self, draft: Draft, section: str, record: Record) -> None:
        """A bus, a load or a shunt, once the draft has it."""
        bus, get = record.setting("ibus", 0), record.setting
        if section == "bus":
            self._owners[bus] = get("owner", 1)
            if power := record.pair("gl", "bl"):  # the oldest revisions have no other shunts
                self._devices.append(Device(Kind.SHUNT, bus, "1", True, power))
            return
        if section == "load":
            kind, power = Kind.LOAD, complex(get("pl", 0), get("ql", 0))
            power -= complex(get("dgenp", 0), get("dgenq", 0)) if get("dgenm", 0) else 0
            parts = complex(get("ip", 0), get("iq", 0)), complex(get("yp", 0), -get("yq", 0))
            if any(parts) and bus in self._owners:
                voltage = draft.magnitude(int(bus))
                power += (parts[0] + parts[1] * voltage) * voltage
        elif section == "fixshunt":
            kind, power = Kind.SHUNT, complex(get("gl", 0), get("bl", 0))
        elif section == "swshunt" and not (record.is_on() and get("modsw", 1)):
            kind, power = Kind.LOCKED_SHUNT, complex(0, get("binit", 0))
        else:
            return
        name = record.text("loadid" if section == "load" else "shntid", "1")
        self._devices.append(Device(kind, bus, name, record.is_on(), power))

    @contextmanager
    def noting_link(
        self, draft: Draft, section: str, record: Record, terminals: Sequence[Record] = ()
    ) -> Iterator[None]:
        """Note what a DC link or a FACTS device adds to each of its buses, while it is read."""
        kind, fields = _LINKS[section]
        before, first = {}, len(draft.machines)
        for terminal in terminals or [record]:
            for field in fields:
                with suppress(InputError):
                    bus = terminal.whole(field)
                    before[bus] = _load_at(draft, bus)
        yield
        for bus, load in before.items():
            has_unit = any(machine.bus == bus for machine in draft.machines[first:])
            self._stand_ins[bus] += has_unit
            power, unit = _load_at(draft, bus) - load, self._stand_ins[bus] * has_unit
            is_on = bool(power or unit)
            self._devices.append(Device(kind, bus, record.text("name"), is_on, power, unit))

    def kept_in(self, case: Case) -> Case:
        keep_devices(case, self._devices)
        owners = [self._owners.get(number, 0) for number in case["bus"][:, BUS_I].tolist()]
        OWNERS.write(case, np.nan_to_num(owners))
        return case


def _load_at(draft: Draft, bus: int) -> complex:
    return complex(draft.bus(bus)[PD], draft.bus(bus)[QD])
