"""``validate``, and what it returns."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from kuramoto_plugin.contingency.inputs.listing import check_outage
from kuramoto_plugin.contingency.inputs.options import Pickup
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.core.checks import DEFAULT_GAMMA, check_array, check_count, check_gamma
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import Screening
from kuramoto_plugin.grid.settings import Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike, open_grid

from . import arguments
from .dynamics.events import Event, is_finite_number
from .validation.defaults import NOMINAL_FREQUENCY, VALIDATION_STEPS
from .validation.findings import Findings
from .validation.grid_options import GridOptions
from .validation.grid_or_network import NetworkSubject, Subject
from .validation.machines import Machines
from .validation.screening_check import validate_subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Validation(Findings):
    """A screening's verdict beside what a run did. A figure that was not measured is NaN."""

    def figure(self) -> "Figure":
        """Frequencies, angles and the error, on a figure that needs no pyplot."""
        from .presentation.plots import overview

        return overview(self)


def validate(
    case: CaseLike | Network,
    omega: Any = None,
    gamma: float = DEFAULT_GAMMA,
    *,
    slack: Slack = "reference",
    events: Iterable[Event] | None = None,
    screening: Screening | None = None,
    seed: int = 0,
    max_steps: int = VALIDATION_STEPS,
    progress: Callable[[float], None] | None = None,
    outage: int | Sequence[int] | Outage | None = None,
    pickup: Pickup = "reference",
    q_limits: bool = False,
    inertia_constant: float | None = None,
    nominal_frequency: float = NOMINAL_FREQUENCY,
    algebraic: arguments.Algebraic = None,
) -> Validation:
    """Does a run agree with the screening?

    Call it as ``validate(case, gamma)`` or as ``validate(network, omega, gamma)``. For a grid it
    shows whether the phase model settles. That is not transient stability, which ``stability`` and
    ``transient`` test.

    The run starts from a seeded disturbance of the manifold, or of flat angles if there is none,
    and goes on until it locks or slips. With ``events`` it starts undisturbed, and the verdict is
    that of the network they leave; in a case they name rows of its branch and bus tables.

    With an ``outage``, it starts on the intact grid's manifold and continues on the model of
    ``kp.apply_outage``, whose verdict it tests. With an ``inertia_constant``, H in seconds, the
    units swing and time is in seconds. ``algebraic`` is as for ``simulate``, in a case by bus row.

    ``screening`` is a prediction to test in place of a fresh one. A solver that fails, or needs
    more than ``max_steps``, gives the outcome ``failed`` and no evidence either way.
    """
    seed, max_steps = check_count("seed", seed, 0), check_count("max_steps", max_steps, 1)
    progress = arguments.check_progress(progress)
    options = GridOptions(
        Settings(slack, q_limits), pickup, Machines.of(inertia_constant, nominal_frequency)
    )
    subject: Subject
    if isinstance(case, Network):
        if omega is None:
            raise InputError("a network needs its natural frequencies: validate(network, omega)")
        options.refuse_for_network(outage)
        gamma = check_gamma(gamma)
        omega = check_array("omega", arguments.by_node("omega", omega, case), (case.size,))
        chosen = arguments.check_algebraic(algebraic, case.size, case.names)
        subject = NetworkSubject(case, omega, chosen)
    else:
        if omega is not None and not (is_finite_number(omega) and gamma == DEFAULT_GAMMA):
            raise InputError("a case has its own injections: call validate(case, gamma=...)")
        gamma = check_gamma(gamma if omega is None else omega)
        grid = open_grid(case, options.settings)
        chosen = arguments.check_algebraic(algebraic, len(grid.case["bus"]))
        checked = None if outage is None else check_outage(grid.case, outage)
        subject = options.subject(grid, checked, chosen)
    findings = validate_subject(subject, gamma, events, screening, seed, max_steps, progress)
    return Validation(**vars(findings))
