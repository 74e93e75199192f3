"""Test a screening against a run in the time domain."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from kuramoto_plugin.core.checks import (
    DEFAULT_GAMMA,
    DEFAULT_ORDER,
    check_array,
    check_count,
    check_gamma,
)
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import Screening, Verdict, screen
from kuramoto_plugin.core.wording import Vocabulary
from kuramoto_plugin.grid.model import Grid
from kuramoto_plugin.grid.system import Slack
from kuramoto_plugin.host.loading import CaseLike, load_case
from simulator import arguments
from simulator.events import Event, in_order, is_finite_number
from simulator.experiment import record
from simulator.judgement import Prediction, failure, judge
from simulator.results import Validation
from simulator.subjects import GridSubject, NetworkSubject, Subject
from simulator.timeline import Segment, timeline


def validate(
    case: CaseLike | Network,
    omega: Any = None,
    gamma: float = DEFAULT_GAMMA,
    *,
    slack: Slack = "reference",
    events: Iterable[Event] | None = None,
    screening: Screening | None = None,
    seed: int = 0,
    max_steps: int = arguments.VALIDATION_STEPS,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    """Does a run agree with the screening?

    Call it as ``validate(case, gamma)`` or as ``validate(network, omega, gamma)``.

    The run starts from a seeded disturbance of the manifold, or of flat angles if there is none,
    and goes on until it locks or slips. With ``events`` it starts undisturbed, and the verdict is
    that of the network they leave; in a case they name rows of its branch and bus tables.

    ``screening`` is a prediction to test in place of a fresh one. A solver that fails, or needs
    more than ``max_steps``, gives the outcome ``failed`` and no evidence either way.
    """
    subject: Subject
    if isinstance(case, Network):
        if omega is None:
            raise InputError("a network needs its natural frequencies: validate(network, omega)")
        gamma = check_gamma(gamma)
        subject = NetworkSubject(case, check_array("omega", omega, (case.size,)))
    else:
        if omega is not None and not (is_finite_number(omega) and gamma == DEFAULT_GAMMA):
            raise InputError("a case has its own injections: call validate(case, gamma=...)")
        gamma = check_gamma(gamma if omega is None else omega)
        subject = GridSubject(Grid(load_case(case), slack))
    return validate_subject(subject, gamma, events, screening, seed, max_steps, progress)


def validate_subject(
    subject: Subject,
    gamma: float,
    events: Iterable[Event] | None = None,
    screening: Screening | None = None,
    seed: int = 0,
    max_steps: int = arguments.VALIDATION_STEPS,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    seed = check_count("seed", seed, 0)
    max_steps = check_count("max_steps", max_steps, 1)
    progress = arguments.check_progress(progress)
    graph, words = subject.graph, subject.words
    translated = [subject.translated(event) for event in in_order(events)]
    segments = timeline(graph, subject.omega, translated, words)
    if screening is None and translated:
        prediction = _screen_aftermath(subject, segments[-1], gamma)
    else:
        screening = subject.screen(gamma) if screening is None else screening
        prediction = _read(screening, subject, segments[-1], gamma)
    try:
        recording = record(graph, words, segments, seed, max_steps, progress)
        return judge(subject, prediction, recording)
    except SolveError as error:
        return failure(prediction, error)


def _read(screening: Screening, subject: Subject, last: Segment, gamma: float) -> Prediction:
    if not isinstance(screening, Screening):
        raise InputError(f"screening must be a kp.Screening, not {type(screening).__name__}")
    if screening.gamma != gamma:
        raise InputError(f"the screening is for gamma = {screening.gamma:g}, not {gamma:g}")
    if len(screening.edge_angles) != subject.edge_row_count:
        raise InputError(
            f"the screening has {len(screening.edge_angles)} edge angles, "
            f"not {subject.edge_row_count}: it is of another network"
        )
    angles = screening.edge_angles[subject.edge_rows[last.closed]]
    return Prediction(Verdict(screening.verdict), gamma, angles, screening.error_bound)


def _screen_aftermath(subject: Subject, last: Segment, gamma: float) -> Prediction:
    graph = last.dynamics.graph
    if subject.stranded or len(last.dynamics.leaders) > 1:
        return Prediction(Verdict.ISLANDED, gamma, np.full(len(graph.weights), np.nan))
    found = screen(graph, last.dynamics.omega, gamma, DEFAULT_ORDER, Vocabulary(graph))
    return Prediction(found.verdict, gamma, found.edge_angles, found.error_bound)
