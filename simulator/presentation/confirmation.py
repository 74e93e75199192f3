"""A validation as the command line shows it: in degrees, and in the case's own numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kuramoto_plugin.cli.output import progress_bar
from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.core.screening import Verdict

from ..dynamics.events import Event
from ..validation.defaults import VALIDATION_STEPS
from ..validation.findings import Findings
from ..validation.grid_or_network import Subject
from ..validation.screening_check import validate_subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Summary:
    """Fits ``hookspecs.OutageConfirmation``."""

    check: Findings
    subject: Subject

    @property
    def confirmed(self) -> bool:
        return self.check.confirmed

    @property
    def reason(self) -> str:
        return self.check.reason

    @property
    def peak_angle(self) -> float:
        return self.check.peak_angle

    @property
    def is_well(self) -> bool:
        """A confirmed ``synchronized``, with no bus lost and no swing past γ."""
        check = self.check
        swings = self.subject.is_transient and not check.peak_angle <= check.gamma
        sound = check.confirmed and check.verdict is Verdict.SYNCHRONIZED
        return sound and not swings and not len(check.lost_buses)

    def figure(self) -> "Figure":
        from .plots import overview

        return overview(self.check)

    def to_dict(self) -> dict[str, Any]:
        check, run, values = self.check, self.check.run, self.check.to_dict()
        labels, machines = self.subject.labels, self.subject.machines
        del values["gamma"], values["max_angle"], values["peak_angle"]
        values["manifold_error_rad"] = values.pop("manifold_error")
        return values | jsonable(
            {
                "gamma_deg": round(math.degrees(check.gamma), 10),
                "max_angle_deg": math.degrees(check.max_angle),
                "slipping": labels[check.slipping],
                "peak_angle_deg": math.degrees(check.peak_angle),
                "peak_edge": check.peak_edge + 1 or None,
                "lost_buses": labels[check.lost_buses],
                "outage": self._outage(),
                "time_unit": machines and "s",
                "end_time": run and run.t[-1],
                "steps": run and run.steps,
            }
        )

    def _outage(self) -> dict[str, Any] | None:
        if (outage := self.subject.outage) is None:
            return None
        return {
            "label": outage.label,
            "branches": [row + 1 for row in outage.branches],
            "generators": [row + 1 for row in outage.generators],
            "buses": self.subject.labels[list(outage.buses)],
        }


def summarize(
    subject: Subject,
    gamma: float,
    events: Sequence[Event] = (),
    seed: int = 0,
    max_steps: int = VALIDATION_STEPS,
) -> Summary:
    """Validate, with a progress bar if there is a terminal."""
    with progress_bar("Simulating") as progress:

        def advance(fraction: float) -> None:
            progress(fraction, 1.0)

        check = validate_subject(subject, gamma, events, None, seed, max_steps, advance)
    return Summary(check, subject)
