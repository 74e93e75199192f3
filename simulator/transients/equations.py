"""The differential equations of a fleet, as programs on three arrays: states, rates and wires.

Wires carry signals between programs. The *sources* turn states into the machines' Norton currents,
the network turns those into voltages, and the *responses* turn both into rates.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices
from kuramoto_plugin.core.errors import InputError

from .fleet import Fleet
from .models.machines import Stator, accelerating_torque
from .models.model import Model, Parameters, Role, Unit
from .programs import Program, Write
from .signals import Signal, State, Stored, Value, Widened, as_signal, cos, sin, sqrt, upstream

_ANGLE_TOLERANCE = 3e-5
# In a swing of this many radians a second, an error in a speed weighs as much as one in an angle.
_TYPICAL_SWING = 8.0
_STIFF_INERTIA = 1e15
_AT_REST = 1e-6
_OUTPUTS = {
    Role.GOVERNOR: "mechanical_power",
    Role.COMPENSATOR: "sensed_voltage",
    Role.STABILIZER: "stabilizing",
    Role.EXCITER: "field_voltage",
}


@dataclass(frozen=True)
class Equations:
    """Arrays are by machine unless they say otherwise. A phasor takes two wires in a row."""

    sources: list[Program]
    responses: list[Program]
    states: Floats
    """At rest. The rotors' angles come first, and then their deviations from nominal speed."""
    tolerances: Floats
    """For each state."""
    wires: Floats
    """At rest."""
    current_wires: Indices
    online_wires: Indices
    """They hold 1, or 0 once the machine has tripped."""
    terminals: Indices
    """The buses that have a machine."""
    voltage_wires: Indices
    """For each terminal."""
    units: Indices
    admittances: Complexes
    """As the bus sees them, on the system's base."""
    inertias: Floats
    """H times the machine's base."""
    nominal_frequency: float

    @classmethod
    def of(cls, fleet: Fleet, nominal_frequency: float) -> "Equations":
        """Models that start outside their limits are added to the fleet's warnings."""
        with np.errstate(all="ignore"):  # what is not finite is refused by name
            return _Assembly(fleet, nominal_frequency).equations()

    @property
    def count(self) -> int:
        return len(self.units)


class _Assembly:
    """Runs each model on each group of machines, and gives out the rows of states and wires."""

    def __init__(self, fleet: Fleet, nominal_frequency: float) -> None:
        self._fleet, self._units, base = fleet, fleet.machines, fleet.base
        self._hertz, self._speed = nominal_frequency, 2 * math.pi * nominal_frequency
        units, count = self._units, len(self._units)
        self._states, self._tolerances = [0.0] * 2 * count, [0.0] * 2 * count
        self._wires: list[float] = []
        self._sources: list[list[Write]] = []
        self._measurements: list[list[Write]] = []
        self._controls: list[list[Write]] = []
        self._rotors: list[list[Write]] = []
        self._inertias = np.zeros(count)

        self._terminals, terminal = np.unique(base.unit_buses[units], return_inverse=True)
        self._voltage_wires = self._new_phasors(base.voltages[self._terminals])
        self._rows = defaultdict[str, Indices](lambda: self._new_wires(np.zeros(count)))
        self._rows["bus_real"] = self._voltage_wires[terminal]
        self._rows["bus_imaginary"] = self._voltage_wires[terminal] + 1
        self._rows["current_real"] = self._new_phasors(np.zeros(count, dtype=np.complex128))
        self._rows["current_imaginary"] = self._rows["current_real"] + 1
        self._rows["online"] = self._new_wires(np.ones(count))
        self._rows["sensed_voltage"] = self._rows["voltage"].copy()

        # All of these are on the machine's base, and on its side of any step-up transformer.
        self._scale = fleet.base_mva[units] / base.case["baseMVA"]
        self._ratios = fleet.step_up_ratios[units]
        self._impedances = (fleet.source_impedances + fleet.step_up_impedances)[units]
        voltages = base.voltages[base.unit_buses[units]] / self._ratios
        self._currents = (base.outputs[units] / self._scale / voltages).conj()
        self._internal = voltages + self._impedances * self._currents

    def equations(self) -> Equations:
        outside = defaultdict[str, list[int]](list)
        for role in Role:
            for model, group, p in self._groups(role):
                add = self._add_machines if role is Role.MACHINE else self._add_controls
                signals = list(upstream(add(model, group, p)))
                self._check_rest(role, group, signals)
                for signal in signals:
                    if isinstance(signal, Widened):
                        beyond = self._units[group][np.broadcast_to(signal.outside, len(group))]
                        outside[f"{model.name}'s {signal.name}"] += beyond.tolist()
        for what, units in outside.items():
            named = self._fleet.named(sorted(set(units)))
            text = f"{what} starts outside its limits, which are widened to hold it, in {named}."
            self._fleet.warnings.append(text)

        responses = [Program.of(writes) for writes in self._controls + self._rotors]
        return Equations(
            sources=[Program.of(writes) for writes in self._sources],
            responses=[*self._measuring(responses), *responses],
            states=np.array(self._states),
            tolerances=np.array(self._tolerances),
            wires=np.array(self._wires),
            current_wires=self._rows["current_real"],
            online_wires=self._rows["online"],
            terminals=self._terminals,
            voltage_wires=self._voltage_wires,
            units=self._units,
            admittances=self._scale / (self._impedances * self._ratios**2),
            inertias=self._inertias,
            nominal_frequency=self._hertz,
        )

    def _groups(self, role: Role) -> Iterator[tuple[Model, Indices, Parameters]]:
        groups = defaultdict[Hashable, list[int]](list)
        fitted = [self._fleet.models[unit].get(role) for unit in self._units]
        for machine, one in enumerate(fitted):
            if one:
                groups[one.model.structure(one.values)].append(machine)
        for group in groups.values():
            members = [one for machine in group if (one := fitted[machine])]
            model = members[0].model
            yield model, np.array(group), model.table([one.values for one in members])

    def _add_machines(self, model: Model, group: Indices, p: Parameters) -> list[Signal]:
        admittance, ratio = 1 / self._impedances[group], self._ratios[group]
        made: dict[str, Any] = {}

        def connect(start: Floats, e_d: Value, e_q: Value) -> tuple[Signal, Signal]:
            angle = State(start, tolerance=_ANGLE_TOLERANCE)
            angle.stored.rows = group
            sine, cosine = sin(angle), cos(angle)
            to_norton = admittance * self._scale[group] / ratio
            norton = _times(to_norton, sine * e_d + cosine * e_q, sine * e_q - cosine * e_d)
            online = self._read("online", group)
            writes = {"current_real": norton[0] * online, "current_imaginary": norton[1] * online}
            self._sources.append(self._written(group, sine=sine, cosine=cosine, **writes))

            sine, cosine = self._read("sine", group), self._read("cosine", group)
            real, imaginary = (self._read(f"bus_{x}", group) / ratio for x in ("real", "imaginary"))
            v_d, v_q = real * sine - imaginary * cosine, real * cosine + imaginary * sine
            i_d, i_q = _times(admittance, e_d - v_d, e_q - v_q)
            made.update(angle=angle, e_d=e_d, e_q=e_q, i_d=i_d, i_q=i_q)
            return i_d, i_q

        def field_voltage(current: Signal) -> Signal:
            self._written(group, field_voltage=current)
            return self._read("field_voltage", group)

        stator = Stator(self._internal[group], self._currents[group], connect, field_voltage)
        field_current = model.equations(p, stator)
        angle, e_d, e_q, i_d, i_q = made.values()
        drop_d, drop_q = _times(self._fleet.source_impedances[self._units[group]], i_d, i_q)
        v_d, v_q, torque = e_d - drop_d, e_q - drop_q, i_d * e_d + i_q * e_q
        self._measurements.append(
            self._written(
                group,
                voltage=sqrt(v_d * v_d + v_q * v_q),
                power=v_d * i_d + v_q * i_q,
                reactive_power=v_q * i_d - v_d * i_q,
                field_current=field_current,
            )
        )
        self._written(group, mechanical_power=torque)

        speed = State(0 * p.H, tolerance=_ANGLE_TOLERANCE * _TYPICAL_SWING / self._speed)
        speed.stored.rows = len(self._units) + group
        angle.rate = speed * self._speed
        if p.H.all():  # an H of zero stands for a bus that nothing moves
            power = self._read("mechanical_power", group)
            speed.rate = accelerating_torque(p, power, torque, speed) / (2 * p.H)
        self._inertias[group] = np.where(p.H, p.H * self._scale[group], _STIFF_INERTIA)
        outputs = [angle, i_d, i_q]
        self._rotors.append(self._integrated(group, outputs))
        return outputs

    def _add_controls(self, model: Model, group: Indices, p: Parameters) -> list[Signal]:
        given: dict[str, Any] = {
            "speed": Stored("state", np.zeros(len(group)), len(self._units) + group),
            "base_mva": self._fleet.base_mva[self._units[group]],
            "nominal_speed": self._speed,
        }
        given |= {f.name: self._read(f.name, group) for f in fields(Unit) if f.name not in given}
        output = model.equations(p, Unit(**given))
        if model.role is Role.COMPENSATOR:
            self._rows["sensed_voltage"][group] = self._new_wires(np.zeros(len(group)))
        writes = self._written(group, **{_OUTPUTS[model.role]: output})
        self._controls.append(writes + self._integrated(group, [output]))
        return [output]

    def _integrated(self, group: Indices, outputs: list[Signal]) -> list[Write]:
        """Rows for the states behind ``outputs``, and what is written for them."""
        writes, online = [], self._read("online", group)
        for state in upstream(outputs):
            if not isinstance(state, State):
                continue
            if state.stored.rows is None:
                state.stored.rows = len(self._states) + np.arange(len(group))
                self._states += [0.0] * len(group)
                self._tolerances += [0.0] * len(group)
            rows = state.stored.rows
            for row, start in zip(rows, np.broadcast_to(state.start, len(group)), strict=True):
                self._states[row], self._tolerances[row] = start, state.tolerance
            writes.append(Write("rate", rows, online * state.rate))
            writes += [Write("state", rows, state)] if state.is_limited else []
        return writes

    def _measuring(self, readers: list[Program]) -> Iterator[Program]:
        """Only what a control reads is measured."""
        wanted = {row for program in readers for row in program.rows_of("wire").tolist()}
        for writes in self._measurements:
            if kept := [write for write in writes if not wanted.isdisjoint(write.rows.tolist())]:
                yield Program.of(kept)

    def _check_rest(self, role: Role, group: Indices, signals: list[Signal]) -> None:
        sound = np.ones(len(group), dtype=bool)
        for signal in signals:
            sound &= np.isfinite(signal.start)
            if isinstance(signal, State):
                sound &= np.abs(as_signal(signal.rate).start) < _AT_REST
        if not sound.all():
            place = self._fleet.models[self._units[group[sound.argmin()]]][role].place
            raise InputError(f"{place}: with these parameters it has no state of rest")

    def _read(self, name: str, group: Indices) -> Signal:
        rows = self._rows[name][group]
        return Stored("wire", np.array([self._wires[row] for row in rows]), rows)

    def _written(self, group: Indices, **signals: Signal) -> list[Write]:
        """Set these wires' values at rest, and return the writes that would keep them current."""
        writes = [Write("wire", self._rows[name][group], one) for name, one in signals.items()]
        for _, rows, signal in writes:
            for row, start in zip(rows, np.broadcast_to(signal.start, len(rows)), strict=True):
                self._wires[row] = start
        return writes

    def _new_wires(self, starts: Floats) -> Indices:
        self._wires += starts.tolist()
        return np.arange(len(self._wires) - len(starts), len(self._wires))

    def _new_phasors(self, starts: Complexes) -> Indices:
        return self._new_wires(starts.view(np.float64))[::2]


def _times(factor: Complexes, real: Signal, imaginary: Signal) -> tuple[Signal, Signal]:
    a, b = factor.real, factor.imag
    return real * a - imaginary * b, imaginary * a + real * b
