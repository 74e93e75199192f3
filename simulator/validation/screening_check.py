"""Test a screening against a run in the time domain."""

from collections.abc import Callable, Iterable

import numpy as np

from kuramoto_plugin.core.checks import DEFAULT_ORDER
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.screening import Screening, Verdict, screen
from kuramoto_plugin.core.wording import Vocabulary

from ..dynamics.events import Event, in_order
from ..dynamics.timeline import Segment, timeline
from .experiment import record
from .findings import Findings
from .grid_or_network import Subject
from .judgement import Prediction, blackout, failure, judge


def validate_subject(
    subject: Subject,
    gamma: float,
    events: Iterable[Event] | None,
    screening: Screening | None,
    seed: int,
    max_steps: int,
    progress: Callable[[float], None],
) -> Findings:
    if subject.blackout:
        return blackout(subject, gamma)
    translated = [subject.translated(event) for event in in_order(events)]
    segments = timeline(subject.graph, subject.omega, translated, subject.words, subject.masses)
    if screening is None and translated:
        prediction = _screen_aftermath(subject, segments[-1], gamma)
    else:
        screening = subject.screen(gamma) if screening is None else screening
        prediction = _read(screening, subject, segments[-1], gamma)
    try:
        recording = record(subject, segments, seed, max_steps, progress)
        return judge(subject, prediction, recording)
    except SolveError as error:
        return failure(subject, prediction, error)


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
    verdict = (
        found.verdict if subject.settled or found.verdict is Verdict.NO_SYNC else Verdict.UNDECIDED
    )
    return Prediction(verdict, gamma, found.edge_angles, found.error_bound)
