"""Everything that is to be screened, in a form that can be sent to a worker."""

import hashlib
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency import scenarios as patterns
from kuramoto_plugin.contingency.baseline import Baseline
from kuramoto_plugin.contingency.options import Options
from kuramoto_plugin.contingency.outages import OutageList, Pairs
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.grid.system import Slack, System
from kuramoto_plugin.lists.scenarios import ScenarioTable

if TYPE_CHECKING:
    from kuramoto_plugin.contingency.engine import Engine

# A chunk of this many outages times buses takes about a second to screen.
_WORK_PER_CHUNK = 10**8
_LARGEST_CHUNK = 2**15
_SMALLEST_CHUNK = 256
_CHUNKS_TO_SHARE = 16

_BUILDING = threading.Lock()


class Job:
    """Each outage under each scenario, numbered with the outages running fastest."""

    def __init__(
        self,
        case: Case,
        outages: OutageList | Pairs,
        scenarios: ScenarioTable | None,
        options: Options,
        slack: Slack,
    ) -> None:
        if options.ac and scenarios:
            raise InputError("scenarios change only active power, so they cannot be solved in AC")
        self.case, self.outages, self.scenarios = case, outages, scenarios
        self.gamma, self.ac = options.gamma, options.ac
        self.baseline = Baseline.of(case, slack, options)
        self.grid, self._as_given = self.baseline.grid, System.of(case, slack)
        if options.ac and not self.grid.settled:
            raise SolveError(
                "the base case has no AC solution to start from; solve it to learn the cause"
            )
        self._engine: Engine | None = None

    def __len__(self) -> int:
        return len(self.outages) * (len(self.scenarios) if self.scenarios else 1)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engine": None}

    @property
    def engine(self) -> "Engine":
        """The factored grid, built once in each process that needs it."""
        from kuramoto_plugin.contingency.engine import Engine  # numba is slow to import

        with _BUILDING:
            self._engine = self._engine or Engine(self.baseline)
            return self._engine

    def split(self, index: Indices) -> tuple[Indices, OutageList]:
        """The scenario and the outage of each item."""
        scenario, outage = np.divmod(index, len(self.outages))
        return scenario, self.outages.take(outage)

    def solve(self, chunk: range, threads: int) -> Records:
        scenario, outages = self.split(np.arange(chunk.start, chunk.stop))
        changes = np.empty((0, len(self.case["bus"])))
        if self.scenarios:
            changes = self.scenarios.injections(scenario[0], scenario[-1] + 1)
            if self._as_given.slack == "distributed":
                patterns.share_imbalance(self._as_given, changes)
        outages = self.baseline.rule.expanded(outages)
        found = self.engine.run(outages, scenario - scenario[0], changes, threads)
        return self.baseline.finish(found).rows

    def chunk_size(self, shared: bool) -> int:
        """If chunks are ``shared`` among workers or stored, even a short job gets several."""
        size = min(max(_WORK_PER_CHUNK // self.grid.system.size, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        if shared:
            size = min(size, max(-(-len(self) // _CHUNKS_TO_SHARE), _SMALLEST_CHUNK))
        if self.scenarios:
            size = min(size, patterns.most_at_once(self.scenarios) * max(len(self.outages), 1))
        return size

    def fingerprint(self) -> str:
        """Equal for jobs whose results can stand in for each other's."""
        tables = [self.case[name] for name in ("bus", "gen", "branch")]
        settings = self.gamma, self.ac, self._as_given.slack, float(self.case["baseMVA"])
        found = hashlib.sha256(ascii([*settings, *(table.shape for table in tables)]).encode())
        for table in tables:
            found.update(table.astype("<f8").tobytes())
        found.update(self.outages.digest())
        found.update(patterns.digest(self.scenarios) if self.scenarios else b"")
        return found.hexdigest()


def chunks(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
