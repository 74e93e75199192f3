"""One result for each outage, as the kernels write it and as workers send it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.core.arrays import Indices, Mask
from kuramoto_plugin.core.results import Result
from kuramoto_plugin.core.screening import Verdict

VERDICTS = tuple(Verdict)
SYNCHRONIZED, EXCEEDS_GAMMA, NO_SYNC, ISLANDED, UNDECIDED = range(len(VERDICTS))

LIMITS = ("angle", "loading", "voltage")
ANGLE, LOADING, VOLTAGE = range(len(LIMITS))

Records = NDArray[np.void]

_FIELDS = {
    "max_angle": (np.float64, np.nan),
    "max_loading": (np.float64, np.nan),
    "min_voltage": (np.float64, np.nan),
    "severity": (np.float64, np.nan),
    "lost_mw": (np.float64, 0.0),
    "critical_edge": (np.int32, -1),
    # The branch or bus whose limit sets the severity, and which of LIMITS that is.
    "limit_row": (np.int32, -1),
    "limit": (np.int8, -1),
    "verdict": (np.int8, UNDECIDED),
    "islanded": (np.bool_, False),
    "certified": (np.bool_, False),
    "converged": (np.bool_, False),
}
_RECORD = np.dtype([(name, kind) for name, (kind, _) in _FIELDS.items()], align=True)


@dataclass(frozen=True, repr=False, eq=False)
class BaseViolations(Result):
    """The rows of the branches and buses that are past a limit before any outage."""

    angle: Indices
    loading: Indices
    voltage: Indices


def blank_records(count: int) -> Records:
    """Undecided, and with no numbers."""
    return np.full(count, np.array(tuple(blank for _, blank in _FIELDS.values()), dtype=_RECORD))


def count_verdicts(rows: Records) -> dict[Verdict, int]:
    counts = np.bincount(rows["verdict"], minlength=len(VERDICTS))
    return dict(zip(VERDICTS, counts.tolist(), strict=True))


def is_new_violation(rows: Records) -> Mask:
    return ~(rows["severity"] <= 1)


def ranking(rows: Records) -> Indices:
    """Worst first, and in the given order where they tie."""
    severity = np.nan_to_num(rows["severity"], nan=np.inf)
    is_new = severity > 1
    is_island = rows["islanded"] & ~is_new
    return np.lexsort((-severity, -rows["lost_mw"] * is_island, ~is_island, ~is_new))
