"""The hooks. The built-in readers, screening and warm start implement them like any plugin."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pluggy
from numpy.typing import ArrayLike

from kuramoto_plugin.cases import Case
from kuramoto_plugin.contingency.inputs.listing import OutagesLike
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.core.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typer import Typer

PROJECT = "kuramoto"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@dataclass(frozen=True, repr=False)
class Finding(Result):
    """What a check has to say before a solve. ``on_fail`` decides what a failed one does."""

    message: str
    failed: bool = False


class Confirmation(Protocol):
    """The outcome of checking a screening in the time domain."""

    @property
    def confirmed(self) -> bool: ...

    @property
    def reason(self) -> str: ...

    def to_dict(self) -> dict[str, Any]: ...

    def figure(self) -> "Figure": ...


class OutageConfirmation(Confirmation, Protocol):
    """The outcome of following one outage in the time domain."""

    @property
    def peak_angle(self) -> float: ...


class StabilityAssessment(Protocol):
    """The outcome of following a list of outages with the real machines, as the report shows it."""

    @property
    def unstable(self) -> int:
        """How many outages lose synchronism."""

    @property
    def doubts(self) -> Sequence[str]:
        """Why the others are not known to be stable, as clauses. A solver may have failed."""

    @property
    def findings(self) -> Sequence[str]:
        """Sentences that sum it up, the verdict first."""

    @property
    def remarks(self) -> Sequence[str]:
        """Sentences on how the machines' data were taken."""

    @property
    def shortest(self) -> tuple[Sequence[str], Sequence[Sequence[str]]]:
        """A header, and a row of texts for each of the outages with the shortest clearing times."""

    def to_dict(self) -> dict[str, Any]: ...

    def worst_swing(self) -> "tuple[str, Figure] | None":
        """A caption and a picture of the worst run, if one can be drawn."""


@hookspec(firstresult=True)
def kuramoto_load_case(path: Path) -> Case | None:
    """Read a case, or return None to let the next plugin try. ``path`` need not exist."""


@hookspec
def kuramoto_pre_solve(case: Case) -> Finding | None:
    """Check a case before it is solved."""


@hookspec(firstresult=True)
def kuramoto_warm_start(case: Case) -> ArrayLike | None:
    """Return a complex voltage for each row of ``case["bus"]``, or None."""


@hookspec
def kuramoto_post_solve(results: Case) -> None:
    """See the results of a solve, whether or not it succeeded."""


@hookspec(firstresult=True)
def kuramoto_outages(case: Case) -> OutagesLike | None:
    """List the outages to study, when the caller gave none."""


@hookspec
def kuramoto_contingency_results(case: Case, table: ContingencyTable) -> None:
    """See a batch of results: the whole table of a call, or one chunk of a study."""


@hookspec(firstresult=True)
def kuramoto_validate(case: Case, gamma: float, slack: str, q_limits: bool) -> Confirmation | None:
    """Check a case's screening in the time domain."""


@hookspec(firstresult=True)
def kuramoto_validate_outages(
    case: Case,
    outages: Sequence[Outage],
    gamma: float,
    slack: str,
    pickup: str,
    q_limits: bool,
    inertia_constant: float | None,
    nominal_frequency: float,
) -> Sequence[OutageConfirmation] | None:
    """Follow each outage in the time domain, from the intact grid's manifold."""


@hookspec(firstresult=True)
def kuramoto_assess_stability(
    case: Case,
    dynamics: Path,
    outages: Sequence[Outage],
    slack: str,
    q_limits: bool,
    nominal_frequency: float | None,
    top: int,
    threads: int,
) -> StabilityAssessment | None:
    """Follow the machines of a ``.dyr`` file through a fault before each outage."""


@hookspec
def kuramoto_add_commands(app: "Typer") -> None:
    """Add commands to the command line."""
