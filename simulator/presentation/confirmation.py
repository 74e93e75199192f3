"""A validation as the command line shows it: in degrees, and in the case's own numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kuramoto_plugin.cli.output import progress_bar
from kuramoto_plugin.core.results import jsonable

from ..dynamics.events import Event
from ..validation.defaults import VALIDATION_STEPS
from ..validation.findings import Findings
from ..validation.grid_or_network import Subject
from ..validation.screening_check import validate_subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Summary:
    """Fits ``hookspecs.Confirmation``."""

    check: Findings
    subject: Subject

    @property
    def confirmed(self) -> bool:
        return self.check.confirmed

    @property
    def reason(self) -> str:
        return self.check.reason

    def figure(self) -> "Figure":
        from .plots import overview

        return overview(self.check)

    def to_dict(self) -> dict[str, Any]:
        check, run, values = self.check, self.check.run, self.check.to_dict()
        del values["gamma"], values["max_angle"]
        places = np.searchsorted(self.subject.node_rows, check.slipping)
        values["manifold_error_rad"] = values.pop("manifold_error")
        return values | jsonable(
            {
                "gamma_deg": round(math.degrees(check.gamma), 10),
                "max_angle_deg": math.degrees(check.max_angle),
                "slipping": [self.subject.labels[place] for place in places],
                "end_time": run and run.t[-1],
                "steps": run and run.steps,
            }
        )


def summarize(
    subject: Subject,
    gamma: float,
    events: Sequence[Event] = (),
    seed: int = 0,
    max_steps: int = VALIDATION_STEPS,
) -> Summary:
    """Validate, with a progress bar if there is a terminal."""
    with progress_bar() as bar:
        task = bar.add_task("Simulating", total=None)

        def advance(fraction: float) -> None:
            bar.update(task, completed=fraction, total=1.0)

        check = validate_subject(subject, gamma, events, None, seed, max_steps, advance)
    return Summary(check, subject)
