"""lightsim2grid at its fastest settings and at our tolerance, and a check of its answers."""

import itertools
import warnings
from functools import partial

import numpy as np
from lightsim2grid.algorithm import ReactiveLimits
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_matpower, init_from_pypowsybl
from lightsim2grid.scenarioSweep import ScenarioSweepCPP
from pypower.idx_brch import F_BUS, SHIFT, T_BUS, TAP
from pypower.idx_bus import BUS_I, BUS_TYPE, REF

from benchmarks.measure import best_times
from kuramoto_plugin import apply_outage
from kuramoto_plugin.cases import bus_rows
from kuramoto_plugin.contingency.engines.ac.base_circuit import TOLERANCE
from kuramoto_plugin.grid.equations.state import State
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.grid.solution import stored_voltages
from kuramoto_plugin.grid.solvers.operating_point import is_operable

ITERATIONS = 60
TRIAL_ENTRIES = 160
ALGORITHMS = ("NRSing_KLU", "NRSing_KLUStaticPivot")
# Entries 1 and 3 of its int_params. The fast-decoupled methods solve fewer outages, and later.
REFACTORING = {"Newton": (0, 4), "every 4th": (1, 4), "every 8th": (1, 8), "chord": (2, 4)}


class Peer:
    """Its model and base solution are made beforehand, while our calls include both."""

    algorithms, trial_entries = ALGORITHMS, TRIAL_ENTRIES

    def __init__(self, case, threads):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._grid = init_from_matpower(case)
        self._case, self._threads = case, threads
        self._tolerance = TOLERANCE * case["baseMVA"]  # it takes MVA
        self._start = self._grid.ac_pf(stored_voltages(case), 30, 1e-6)
        assert len(self._start), "the peer's base case did not converge"
        is_transformer = case["branch"][:, [TAP, SHIFT]].any(axis=1)
        self._rows = np.argsort(is_transformer, kind="stable")  # it numbers the lines first

    def fastest(self, call):
        """The name of the setting that is fastest on a sample, and ``call`` with it.

        It has to solve as much of the sample as any other does.
        """
        settings = list(itertools.product(self.algorithms, REFACTORING))
        trials = [partial(call, *setting, count=self.trial_entries) for setting in settings]
        times, found = best_times(trials, 2)
        best = np.lexsort((times, [-one.nb_converged() for one in found]))[0]
        return ", ".join(settings[best]), partial(call, *settings[best])

    def outages(self, algorithm, refactoring, count=None):
        analysis = ContingencyAnalysisCPP(self._grid)
        analysis.init_from_n_powerflow = algorithm.startswith("NROuter")
        analysis.handle_disconnected_grid = True
        analysis.add_multiple_n1(_evenly(len(self._rows), count))
        return self._computed(analysis, algorithm, refactoring)

    def linear_outages(self):
        """It skips the outages that strand buses, which would make it three times as slow."""
        analysis = ContingencyAnalysisCPP(self._grid)
        analysis.add_all_n1()
        self._computed(analysis, "DC_KLU", None)

    def scenarios(self, factors, outputs=None, running=None):
        """A call like ``outages``, for all load and generation times each factor.

        ``outputs`` and ``running`` give each scenario's dispatch and commitment instead.
        """
        units, loads = self._grid.get_generators(), self._grid.get_loads()
        columns = [(units, "target_p_mw"), (loads, "target_p_mw"), (loads, "target_q_mvar")]
        powers = [np.outer(factors, [getattr(one, name) for one in of]) for of, name in columns]
        stopped = None if running is None else ~running & [unit.connected for unit in units]
        powers[0] = powers[0] if outputs is None else outputs

        def call(algorithm, refactoring, count=None):
            sweep = (InjectionSweepCPP if running is None else ScenarioSweepCPP)(self._grid)
            setters = sweep.modify_gen_p, sweep.modify_load_p, sweep.modify_load_q
            for modify, power in zip(setters, powers, strict=True):
                modify(power[:count])
            if running is not None:
                sweep.set_contingency_gens(stopped[:count])
            return self._computed(sweep, algorithm, refactoring)

        return call

    def readings(self, found):
        """Each entry's lowest voltage and widest angle, in our order, and NaN if it is unsolved."""
        branch, are_outages = self._case["branch"], isinstance(found, ContingencyAnalysisCPP)
        tails, heads = (bus_rows(self._case, branch[:, end]) for end in (F_BUS, T_BUS))
        unshifts, solutions = np.exp(-1j * np.radians(branch[:, SHIFT])), found.get_voltages()
        lowest, widest = np.full((2, len(self._rows) if are_outages else len(solutions)), np.nan)
        rows = self._rows[_evenly(len(self._rows), len(solutions))]
        for place in np.flatnonzero(found.converged_mask()):
            voltages, entry = solutions[place], rows[place] if are_outages else place
            across = voltages[tails] * voltages[heads].conj() * unshifts
            if are_outages:
                across[entry] = 0
            lowest[entry] = np.abs(voltages[voltages != 0]).min()
            widest[entry] = np.abs(np.angle(across[across != 0])).max()
        return lowest, widest

    def is_on_the_lower_half(self, found, row):
        """Is its solution for this branch's outage one at which no grid runs?"""
        voltages = found.get_voltages()[np.flatnonzero(self._rows == row)[0]]
        system = System.of(apply_outage(self._case, int(row)))
        at = voltages[system.bus_rows]
        return not is_operable(
            system, State(np.angle(at), np.abs(at), np.zeros(len(system.leaders)))
        )

    def _computed(self, batch, algorithm, refactoring):
        batch.change_algorithm(algorithm)
        if refactoring:
            config = batch.get_algo_config()
            numbers = list(config.int_params)
            numbers[1], numbers[3] = REFACTORING[refactoring]
            config.int_params = numbers
            batch.set_algo_config(config)
        batch.nb_thread = self._threads
        batch.compute(self._start, ITERATIONS, self._tolerance)
        batch.compute_flows()
        return batch


class LimitedPeer(Peer):
    """With its outer loop for reactive limits, each outage starting from the base case's end."""

    algorithms, trial_entries = ("NROuter_KLU", "NROuter_KLUStaticPivot"), 32

    def __init__(self, case, threads):
        super().__init__(case, threads)
        self._grid.change_algorithm(self.algorithms[0])
        self._grid.clear_outer_loops()
        self._grid.add_outer_loop(ReactiveLimits(max_reactive_power_mismatch=TOLERANCE))
        self._start = self._grid.ac_pf(self._start, 30, 1e-6)
        assert len(self._start), "the peer's base case did not converge within its limits"


class ControlledPeer(LimitedPeer):
    """With its outer loops for shunts and taps too, on the network of an ``OpenLoadFlow``.

    It cannot read remote regulation from there, so such plants hold their own bus where it rests.
    """

    def __init__(self, flow, case, threads):
        network, units = flow.network, flow.network.get_generators()
        own = network.get_buses()["v_mag"].reindex(units["bus_id"]).set_axis(units.index)
        remote = own[units["regulated_element_id"] != units.index].dropna()
        were_on = units.loc[remote.index, "voltage_regulator_on"].to_numpy()
        for change in (
            {"voltage_regulator_on": were_on & False},
            {"regulated_element_id": remote.index},
            {"target_v": remote.to_numpy()},
            {"voltage_regulator_on": were_on},
        ):
            network.update_generators(id=remote.index, **change)
        flow.parameters.provider_parameters |= {
            "transformerVoltageControlMode": "AFTER_GENERATOR_VOLTAGE_CONTROL",
            "shuntVoltageControlMode": "WITH_GENERATOR_VOLTAGE_CONTROL",
        }
        reference = case["bus"][case["bus"][:, BUS_TYPE] == REF, BUS_I][0]
        slack = units.index[units["connected"] & units.index.str.startswith(f"B{reference:.0f}-")]
        self._grid = grid = init_from_pypowsybl(
            network, slack[0], buses_for_sub=False, olf_rules=True, olf_parameters=flow.parameters
        )
        self._threads, self._tolerance = threads, TOLERANCE * case["baseMVA"]
        grid.change_algorithm(self.algorithms[0])
        angles = np.angle(grid.dc_pf(np.ones(grid.total_bus(), dtype=complex), 1, 1e-6))
        self._start = grid.ac_pf(np.exp(1j * angles), ITERATIONS, 1e-6)
        assert len(self._start), "the peer's base case did not converge with its controls"
        row_of = {name: row for row, name in enumerate(flow.branches)}
        self._rows = np.array([row_of[one.name] for one in (*grid.get_lines(), *grid.get_trafos())])

    def sampled_rows(self, count):
        return self._rows[_evenly(len(self._rows), count)]

    def lowest_voltages(self, found):
        """By branch row, and NaN for an outage that was not solved."""
        magnitudes, lowest = np.abs(found.get_voltages()), np.full(len(self._rows), np.nan)
        solved = np.flatnonzero(found.converged_mask())
        least = magnitudes.min(axis=1, initial=np.inf, where=magnitudes > 0)
        lowest[self.sampled_rows(len(magnitudes))[solved]] = least[solved]
        return lowest


def _evenly(size, count):
    return np.linspace(0, size - 1, count or size).round().astype(int).tolist()


def check_answers(table, lowest, widest):
    """Cells for a table: how many both solve, how many only we do, and the largest differences."""
    both = np.isfinite(lowest)
    assert table.converged[both].all(), "the peer solves an entry that we do not"
    voltage = np.abs(table.min_voltage - lowest)[both].max()
    angle = np.degrees(np.abs(table.max_angle - widest)[both].max())
    assert voltage < 1e-4, voltage
    assert angle < 0.01, angle
    return (
        f"{both.sum():,}",
        table.converged.sum() - both.sum(),
        f"{voltage:.0e} p.u., {angle:.0e}°",
    )
