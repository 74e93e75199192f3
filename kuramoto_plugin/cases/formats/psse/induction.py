"""Induction machines, as the power that their equivalent circuit draws at the stored voltage."""

from dataclasses import dataclass, fields

import numpy as np
from pypower.idx_bus import BASE_KV

from kuramoto_plugin.cases.formats.drafting.draft import Draft
from kuramoto_plugin.cases.formats.drafting.record import Record
from kuramoto_plugin.core.arrays import Complexes, Floats

_SLIPS = np.geomspace(1e-6, 0.5, 400)
_MECHANICAL = 1
# The format's default for a cage's resistance and reactance.
_NO_CAGE = 999.0


@dataclass(frozen=True)
class _Circuit:
    """An induction machine's circuit in per unit. The defaults are those of a NEMA design B."""

    ra: float = 0.03
    xa: float = 0.09
    xm: float = 2.8
    r1: float = 0.025
    x1: float = 0.11
    r2: float = 0.15
    x2: float = 0.04
    x3: float = 0.0

    def powers(self, slips: Floats, voltage: float) -> tuple[Complexes, Floats]:
        """What the terminals draw, and what the shaft gives."""
        cages = 1 / (self.r1 / slips + 1j * self.x1)
        if self.r2:
            cages += 1 / (self.r2 / slips + 1j * self.x2)
        rotor = 1 / (1 / cages + 1j * self.x3)
        inner = 1 / (rotor + 1 / (1j * self.xm))
        current = voltage / (complex(self.ra, self.xa) + inner)
        return voltage * current.conj(), np.abs(current * inner) ** 2 * rotor.real * (1 - slips)


def _circuit(record: Record) -> _Circuit:
    """A writer may fill in the format's defaults, which describe no rotor."""
    given = _Circuit(*(record.number(field.name, 0.0) for field in fields(_Circuit)))
    has_rotor = any(cage not in (0, _NO_CAGE) for cage in (given.r1, given.r2))
    return given if given.xm and has_rotor else _Circuit()


def read_induction_machine(draft: Draft, record: Record) -> None:
    if not record.is_on():
        return
    bus, power = record.whole("ibus"), record.number("pset")
    circuit = _circuit(record)
    rated, base = record.number("ratekv", 0.0), draft.bus(bus)[BASE_KV]
    voltage = draft.magnitude(bus) * (base / rated if rated > 0 and base > 0 else 1.0)
    rating = record.positive("mbase", draft.base_mva)
    with np.errstate(all="raise", under="ignore"):
        if record.code("bc", _MECHANICAL, 1, 2) == _MECHANICAL:
            drawn, shaft = circuit.powers(_SLIPS, 1.0)
            rating /= np.interp(1.0, np.abs(drawn), shaft)
        drawn, shaft = circuit.powers(np.concatenate([-_SLIPS[::-1], _SLIPS]), voltage)
        scheduled = shaft if record.code("pcode", _MECHANICAL, 1, 2) == _MECHANICAL else drawn.real
        stable = slice(scheduled.argmin(), scheduled.argmax() + 1)
        if not scheduled.min() <= power / rating <= scheduled.max():
            draft.add_load(bus, power)
            draft.leave_out("reactive loads and losses of stalled induction machines", power)
            return
        load = np.interp(power / rating, scheduled[stable], drawn[stable]) * rating
    draft.add_load(bus, complex(load))
    draft.tell_of("induction machines", "are fixed loads, with estimated MVAr and losses", power)
