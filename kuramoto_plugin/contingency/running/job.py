"""Everything that is to be screened, in a form that can be sent to a worker."""

import hashlib

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.cases.inventory import OPEN_BRANCH_SHUNTS, fixed_shunts
from kuramoto_plugin.contingency.engines.solver import Solver, mode_of, prefers_compiled
from kuramoto_plugin.contingency.inputs import scenarios as patterns
from kuramoto_plugin.contingency.inputs.outages import OutageList, Pairs, takes_anything
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.contingency.rule.records import (
    EXCEEDS_GAMMA,
    SYNCHRONIZED,
    UNDECIDED,
    Outcomes,
)
from kuramoto_plugin.contingency.running.ac_scenarios import AcScenarios
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.criteria import is_rated_by_current
from kuramoto_plugin.grid.equations.system import System
from kuramoto_plugin.lists.scenarios import ScenarioTable

# A chunk of this many outages times buses takes about a second to screen.
_WORK_PER_CHUNK = 10**8
_LARGEST_CHUNK = 2**15
_SMALLEST_CHUNK = 256
_CHUNKS_TO_SHARE = 16
# The numbers in the states of one chunk, in process and if it is shared.
_STATES_PER_CHUNK = {False: 2**25, True: 2**23}
_LEAST_WITH_STATES = 32
_DEVICE_TABLES = (
    *("switched_shunt", "tap_changer", "tap_position", "locked_bus"),
    *("zip_load", "remote_regulation"),
)


class Job:
    """Each outage under each scenario, numbered with the outages running fastest."""

    def __init__(
        self,
        baseline: Baseline,
        case: Case,
        outages: OutageList | Pairs,
        scenarios: ScenarioTable | None,
        skipped: tuple[str, ...] = (),
    ) -> None:
        """``skipped`` tells of the entries that were left out of the lists."""
        self.skipped = skipped
        self.baseline, self.solution, self.options = baseline, baseline.solution, baseline.options
        self.case, self.outages, self.scenarios = case, outages, scenarios
        self.ac, self.slack = self.options.ac, self.options.settings.slack
        self.has_ac_scenarios = self.ac and scenarios is not None
        # Chosen here and not on each worker, so that all give the same digits.
        compiled = prefers_compiled(mode_of(baseline), len(self), self.solution.system.size)
        self._solver = Solver(baseline, compiled)
        self._in_ac = None
        if self.ac and scenarios:
            self._in_ac = AcScenarios(self._solver, case, outages, scenarios)

    def __len__(self) -> int:
        return len(self.outages) * (len(self.scenarios) if self.scenarios else 1)

    @property
    def has_outages(self) -> bool:
        return takes_anything(self.outages)

    def moved_references(self) -> Indices:
        """The scenarios that switch off the reference, so that a PV bus takes its place."""
        commitments = self._in_ac and self._in_ac.commitments
        return commitments.moved_references() if commitments else np.empty(0, dtype=np.intp)

    def split(self, index: Indices) -> tuple[Indices, OutageList]:
        """The scenario and the outage of each item."""
        scenario, outage = np.divmod(index, len(self.outages))
        return scenario, self.outages.take(outage)

    def solve(self, entries: range | Indices, threads: int) -> Outcomes:
        """Some entries of one chunk, in rising order."""
        index = np.arange(entries.start, entries.stop) if isinstance(entries, range) else entries
        if self._in_ac:
            return self._in_ac.solve(index, threads)
        found = self._solved_on_base(index, threads)
        if not self.solution.found:
            # The model then stands on voltages that the grid cannot hold. A scenario may hold them.
            rows = found.rows
            has_manifold = np.isin(rows["verdict"], (SYNCHRONIZED, EXCEEDS_GAMMA))
            rows["certified"][has_manifold] = False
            if not self.scenarios:
                rows["verdict"][has_manifold] = UNDECIDED
        return found

    def _solved_on_base(self, index: Indices, threads: int) -> Outcomes:
        scenario, outages = self.split(index)
        if not self.scenarios:
            return self._solver.run(outages, threads)
        changes = self.scenarios.injections(scenario[0], scenario[-1] + 1)
        if self.slack == "distributed":
            patterns.share_imbalance(System.of(self.case, self.slack), changes)
        return self._solver.run(outages, threads, (scenario - scenario[0], changes))

    def chunk_size(self, shared: bool) -> int:
        """If chunks are ``shared`` among workers or stored, even a short job gets several."""
        size = min(
            max(_WORK_PER_CHUNK // self.solution.system.size, _SMALLEST_CHUNK), _LARGEST_CHUNK
        )
        if shared:
            size = min(size, max(-(-len(self) // _CHUNKS_TO_SHARE), _SMALLEST_CHUNK))
        if width := self.baseline.keeping.width:
            size = min(size, max(_STATES_PER_CHUNK[shared] // width, _LEAST_WITH_STATES))
        if self.scenarios:
            size = min(
                size, patterns.most_at_once(self.scenarios, self.ac) * max(len(self.outages), 1)
            )
        return size

    def fingerprint(self) -> str:
        """Equal for jobs whose results can stand in for each other's."""
        tables = [self.case[name] for name in ("bus", "gen", "branch")]
        settings = self.options.gamma, self.ac, self.slack, float(self.case["baseMVA"])
        shapes, extras = (table.shape for table in tables), self.options.extras().items()
        found = hashlib.sha256(ascii([*settings, *shapes, *extras]).encode())
        for table in tables:
            found.update(table.astype("<f8").tobytes())
        if self.ac and (currents := is_rated_by_current(self.solution.system)).any():
            found.update(b"currents" if currents.all() else np.packbits(currents).tobytes())
        for key in _DEVICE_TABLES if self.options.settings.controls else ():
            found.update(np.asarray(self.case.get(key, ()), dtype="<f8").tobytes())
        found.update(self.outages.digest())
        if isinstance(self.outages, OutageList) and self.outages.changes is not None:
            for values in (OPEN_BRANCH_SHUNTS.read(self.case), fixed_shunts(self.case)):
                found.update(values.astype("<c16").tobytes())
        found.update(patterns.digest(self.scenarios, self.ac) if self.scenarios else b"")
        return found.hexdigest()


def chunks(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
