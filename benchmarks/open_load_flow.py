"""Open Load Flow on a RAW file, with the same controls as ours and a single slack."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl as pp
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, PD, QD, REF

from kuramoto_plugin import cases

logging.getLogger("powsybl").setLevel(logging.CRITICAL)


class OpenLoadFlow:
    """Its importer snaps a shunt to a step, steps a continuous one, and guesses a converter's MVAr.

    So the shunts that switch and the converters' power factors are set from our case. It also
    takes a load's YQ with the wrong sign, which puts WECC 240 0.12 p.u. off its stored solution.
    """

    def __init__(self, path, case, tolerance=1e-6):
        self._case = case
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "case.raw")).write_text(_with_yq_negated(path), "latin-1")
            self.network = pp.network.load(str(copy))
        self._buses = [f"B{number:.0f}" for number in case["bus"][:, BUS_I]]
        self._levels = self.network.get_bus_breaker_view_buses()["voltage_level_id"]
        self._replace_shunts()
        self._set_converters()
        known = {name.replace(" ", ""): name for name in self.network.get_branches().index}
        ends = case["branch"][:, [F_BUS, T_BUS]].astype(int).tolist()
        self.branches = [
            known.get(f"L-{start}-{end}-{circuit}") or known.get(f"T-{start}-{end}-{circuit}")
            for (start, end), circuit in zip(ends, cases.circuits(case), strict=True)
        ]
        """The peer's name for each branch row, or None for a winding of three."""
        slack = self._buses[np.flatnonzero(case["bus"][:, BUS_TYPE] == REF)[0]]
        self.parameters = pp.loadflow.Parameters(
            voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
            transformer_voltage_control_on=True,
            shunt_compensator_voltage_control_on=True,
            distributed_slack=False,
            read_slack_bus=False,
            provider_parameters={
                "slackBusSelectionMode": "NAME",
                "slackBusesIds": self.network.get_bus_breaker_view_buses().loc[slack, "bus_id"],
                "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
                "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
                "incrementalTransformerRatioTapControlOuterLoopMaxTapShift": "1",
                "useLoadModel": "true",
                "maxOuterLoopIterations": "100",
                "newtonRaphsonConvEpsPerEq": str(tolerance),
                "minPlausibleTargetVoltage": "0.5",
                "generatorsWithZeroMwTargetAreNotStarted": "false",
            },
        )
        self._fix_base_positions()

    def solve(self, row=None):
        """Voltages by bus row and MVA by branch row, after a branch's outage; None if it fails."""
        network = self.network
        network.clone_variant("InitialState", "outage")
        network.set_working_variant("outage")
        if row is not None:
            network.update_branches(id=self.branches[row], connected1=False, connected2=False)
        found = self._readings() if self._converges() else None
        network.set_working_variant("InitialState")
        return found

    def analyse(self, rows, threads):
        """How many of these branches' outages its security analysis solves."""
        analysis = pp.security.create_analysis()
        analysis.add_single_element_contingencies([self.branches[row] for row in rows])
        settings = pp.security.Parameters(
            self.parameters, provider_parameters={"threadCount": str(threads)}
        )
        found = analysis.run_ac(self.network, settings).post_contingency_results.values()
        return sum(one.status.name == "CONVERGED" for one in found)

    def _converges(self):
        status = pp.loadflow.run_ac(self.network, self.parameters)[0].status
        return status == pp.loadflow.ComponentStatus.CONVERGED

    def _readings(self):
        kv = self.network.get_bus_breaker_view_buses()["v_mag"].reindex(self._buses).to_numpy()
        flows = self.network.get_branches().reindex(self.branches)
        mva = np.maximum(np.hypot(flows["p1"], flows["q1"]), np.hypot(flows["p2"], flows["q2"]))
        return kv / self._case["bus"][:, BASE_KV], mva.to_numpy()

    def _fix_base_positions(self):
        """Each outage starts from the positions at which the base case rests."""
        assert self._converges()
        taps = self.network.get_ratio_tap_changers()["solved_tap_position"].dropna()
        if len(taps):
            self.network.update_ratio_tap_changers(id=taps.index, tap=taps.astype(int).tolist())
        counts = self.network.get_shunt_compensators()["solved_section_count"].dropna()
        self.network.update_shunt_compensators(
            id=counts.index, section_count=counts.astype(int).tolist()
        )

    def _replace_shunts(self):
        shunts, network = cases.switched_shunts(self._case), self.network
        theirs = network.get_shunt_compensators().index
        for k, row in enumerate(shunts.buses):
            bus, kv = self._buses[row], self._case["bus"][row, BASE_KV]
            if old := [name for name in theirs if name.startswith(f"{bus}-SwSH")]:
                network.remove_elements(old)
                theirs = theirs.drop(old)
            place = {"voltage_level_id": self._levels[bus], "bus_id": bus}
            target, width = (shunts.low[k] + shunts.high[k]) / 2, shunts.high[k] - shunts.low[k]
            siemens = np.union1d(shunts.levels[k], shunts.present[k]) / kv**2
            if shunts.is_continuous[k] and self._case["bus"][row, BUS_TYPE] == 1:
                limits = {"b_min": siemens[0], "b_max": siemens[-1], "target_v": target * kv}
                network.create_static_var_compensators(
                    id=f"S{k}", regulation_mode="VOLTAGE", regulating=True, **place, **limits
                )
                continue
            # Its section 0 gives nothing, so the lowest level is a fixed shunt of its own.
            section = int(np.searchsorted(siemens, shunts.present[k] / kv**2))
            self._add_shunt(f"F{k}", place, siemens[:1], 1)
            self._add_shunt(f"S{k}", place, siemens[1:] - siemens[0], section)
            if not shunts.is_continuous[k]:
                network.update_shunt_compensators(
                    id=f"S{k}", target_v=target * kv, target_deadband=width * kv
                )
                network.update_shunt_compensators(id=f"S{k}", voltage_regulation_on=True)

    def _add_shunt(self, name, place, siemens, section):
        shunt = pd.DataFrame(
            [place | {"model_type": "NON_LINEAR", "section_count": section}], [name]
        )
        sections = pd.DataFrame({"g": 0.0, "b": siemens}, [name] * len(siemens))
        self.network.create_shunt_compensators(
            shunt.rename_axis("id"), None, sections.rename_axis("id")
        )

    def _set_converters(self):
        loads = self.network.get_loads(all_attributes=True)
        for name in self.network.get_lcc_converter_stations().index:
            bus = f"B{name.split('-')[1]}"
            others = loads.loc[loads["bus_breaker_bus_id"] == bus, ["p0", "q0"]].sum().to_numpy()
            active, reactive = self._case["bus"][self._buses.index(bus), [PD, QD]] - others
            factor = abs(active) / np.hypot(active, reactive)
            self.network.update_lcc_converter_stations(id=name, power_factor=factor)


def _with_yq_negated(path):
    """The text of a RAW file whose second section holds the loads."""
    lines, section = Path(path).read_text("latin-1").splitlines(), 0
    for number, line in enumerate(lines[3:], start=3):
        if line.split("/")[0].strip() == "0":
            section += 1
        elif section == 1:
            fields = line.split(",")
            lines[number] = ",".join([*fields[:10], str(-float(fields[10])), *fields[11:]])
    return "\n".join(lines) + "\n"
