"""Run a batch of disturbances, one in each lane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kuramoto_plugin.core.arrays import Complexes, Floats

from ..equations import Equations
from ..measures import Ending, Findings, Horizon, Samples, slipping
from ..network import Change, Disturbance, Network
from . import kernels
from .kernels import Row
from .network_sums import Sums, corrections
from .vector_code import LANES

# After a switching, regulators race to their limits within a few of these.
_FIRST_STEP = 0.002
_LONGEST_STEP = 1 / 30
# The method is stable up to 2.78 times the time constant of a decay, or 2.6 with an oscillation.
_STABLE_REACH = 2.5
_POWER_ITERATIONS, _NUDGE = 40, 1e-4
_CACHE_LINE = 64


class Engine:
    """It holds nothing that a batch changes, so threads can share it.

    ``refinement`` divides the steps, as a check on them.
    """

    lanes = LANES

    def __init__(self, equations: Equations, network: Network, refinement: float = 1.0) -> None:
        self._equations, self._network, self._refinement = equations, network, refinement
        sums = Sums(network, equations)
        self._wires = np.zeros(sums.wire_count)
        self._wires[: len(equations.wires)] = equations.wires
        programs = [*equations.sources, *equations.responses]
        self._rows = [program.rows.astype(np.uint32) for program in programs]
        table = [
            (
                kernels.program_kernel(one.code),
                len(rows),
                rows.ctypes.data,
                one.constants.ctypes.data,
            )
            for one, rows in zip(programs, self._rows, strict=True)
        ]
        self._fields = sums.fields() | {
            "programs": np.array(table, dtype=np.int64),
            "source_count": len(equations.sources),
            "program_count": len(programs),
            "state_count": len(equations.states),
            "machine_count": equations.count,
            "terminal_count": len(equations.terminals),
            "start": equations.states,
            "weights": refinement**4 / equations.tolerances,
            "inertias": equations.inertias,
            "current_wires": equations.current_wires.astype(np.uint32),
            "voltage_wires": equations.voltage_wires.astype(np.uint32),
            "evaluate": kernels.evaluate_kernel(),
        }
        self._advance_kernel = kernels.advance_kernel()
        stable = _STABLE_REACH / max(self._fastest_rate(), 1.0)
        self.longest_step = min(stable, _LONGEST_STEP) / refinement

    def run(self, batch: Sequence[Disturbance], horizon: Horizon, brief: bool) -> list[Findings]:
        """At most ``LANES`` runs. ``brief`` findings have no samples, and name no machine."""
        equations, padded = self._equations, [*batch, *[batch[0]] * (LANES - len(batch))]
        fields = self._at_rest()
        lanes = fields["lanes"]
        lanes[Row.LONGEST_STEP], lanes[Row.MAX_SPREAD] = self.longest_step, horizon.max_spread
        clearings = np.array([min(one.clearing, horizon.t_end) for one in padded])
        if clearings.any():
            self._switch(fields, [one.during for one in padded])
            self._advance(fields, clearings)
        outlasted = lanes[Row.ENDING] == Ending.STABLE
        self._switch(fields, [one.after for one in padded])
        speeds = self._advance(fields, horizon.t_end, horizon.sample_count(clearings.min()))

        motions = fields["state"][: equations.count].T - equations.states[: equations.count]
        findings = []
        for lane, (one, row) in enumerate(zip(batch, lanes.T.tolist(), strict=False)):
            islands = (one.after if outlasted[lane] else one.during).islands
            ending = Ending(int(row[Row.ENDING])) if islands.max() >= 0 else Ending.NO_MACHINE
            lost = () if brief else slipping(ending, motions[lane], equations.inertias, islands)
            samples = None
            if ending is Ending.STABLE and not brief:
                samples = Samples(speeds[: horizon.sample_count(one.clearing), :, lane], islands)
            seen = row[Row.TIME], row[Row.PEAK_SPREAD], row[Row.LOWEST_SPEED]
            findings.append(Findings(ending, *seen, lost, samples))
        return findings

    def _at_rest(self) -> dict[str, Any]:
        states = self._equations.states
        fields = self._fields | {"state": _in_lanes(states), "wire": _in_lanes(self._wires)}
        fields |= {name: _in_lanes(states) for name in ("probe", "rate", "first_rate", "total")}
        return fields | {"lanes": _in_lanes(np.zeros(len(Row))), "samples": 0, "sample_count": 0}

    def _switch(self, fields: dict[str, Any], changes: Sequence[Change]) -> None:
        gather, scatter = corrections(self._network, self._equations, changes)
        islands = np.column_stack([change.islands for change in changes])
        fields["wire"][self._equations.online_wires] = islands >= 0
        fields.update(gather=_phasor_lanes(gather), scatter=_phasor_lanes(scatter))
        fields.update(rank=gather.shape[1], island_count=islands.max() + 1)
        fields["islands"] = _aligned(islands)
        fields["lanes"][Row.STEP] = _FIRST_STEP / self._refinement

    def _advance(self, fields: dict[str, Any], ends: Floats | float, count: int = 0) -> Floats:
        """Run to the ends, and return the first ``count`` samples of the speeds."""
        fields["samples"] = np.empty((count + 1, self._equations.count, LANES))
        fields["sample_count"], fields["lanes"][Row.END] = count, ends
        kernels.call(self._advance_kernel, fields)
        return fields["samples"]

    def _fastest_rate(self) -> float:
        """The spectral radius of the Jacobian at rest, by power iteration on differences."""
        fields, scales = self._at_rest(), self._equations.tolerances[:, np.newaxis]
        self._switch(fields, [self._network.intact] * LANES)
        kernels.call(fields["evaluate"], fields)
        at_rest, growths = fields["rate"].copy(), []
        direction = np.random.default_rng(0).standard_normal(at_rest.shape)
        for _ in range(_POWER_ITERATIONS):
            direction /= np.maximum(np.abs(direction).max(axis=0), np.finfo(float).tiny)
            fields["probe"][:] = fields["state"] + _NUDGE * scales * direction
            kernels.call(fields["evaluate"], fields)
            direction = (fields["rate"] - at_rest) / (_NUDGE * scales)
            growths.append(np.abs(direction).max(axis=0))
        later = np.maximum(growths[_POWER_ITERATIONS // 2 :], np.finfo(float).tiny)
        return float(np.median(np.exp(np.log(later).mean(axis=0))))


def _aligned(values: Any) -> Floats:
    """A copy that starts on a cache line, as a vector that straddles two is slow to load."""
    memory = np.empty(values.size + _CACHE_LINE // 8)
    copy = memory[-memory.ctypes.data % _CACHE_LINE // 8 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


def _in_lanes(values: Floats) -> Floats:
    return _aligned(np.broadcast_to(values[:, np.newaxis], (len(values), LANES)))


def _phasor_lanes(values: Complexes) -> Floats:
    """With the first axis last, and before it one for the real and the imaginary part."""
    return _aligned(np.moveaxis(np.stack([values.real, values.imag], axis=-1), 0, -1))
