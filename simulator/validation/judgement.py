"""Hold a recording against a prediction, and say in words how they compare."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kuramoto_plugin.core.arrays import Floats, sums
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.equations.state import wrapped

from ..dynamics import modes
from . import measurements
from .findings import Findings
from .grid_or_network import Subject
from .measurements import ANGLE_TOLERANCE
from .recording import Outcome, Recording
from .swing import with_swing


@dataclass(frozen=True)
class Prediction:
    """A screening of the network as the last event leaves it."""

    verdict: Verdict
    gamma: float
    angles: Floats
    """For the edges that are then closed."""
    error_bound: float = math.inf


def failure(subject: Subject, prediction: Prediction, cause: Exception) -> Findings:
    reason = f"{subject.preface} There is no evidence for or against the verdict, because {cause}."
    return replace(_blank(subject, prediction), reason=reason.strip())


def blackout(subject: Subject, gamma: float) -> Findings:
    return replace(
        _blank(subject, Prediction(Verdict.ISLANDED, gamma, np.empty(0))),
        outcome=Outcome.ISLANDED,
        frequency_synchronized=False,
        in_cohesive_set=False,
        reason=f"{subject.preface} There is nothing to run.",
    )


def judge(subject: Subject, prediction: Prediction, recording: Recording) -> Findings:
    last, manifold = recording.segments[-1], recording.manifold
    check = replace(
        _blank(subject, prediction),
        outcome=recording.outcome,
        frequency_error=largest(recording.run.frequency[-1] - last.frame_speed),
        _recording=recording,
    )
    stable = manifold is not None and modes.is_stable(last.dynamics, manifold)
    if manifold is not None:
        check = replace(check, manifold_error=measurements.distance(recording.phases[-1], manifold))
    if stable and subject.machines is None:
        check = replace(check, predicted_rate=recording.slowest_rate)

    match recording.outcome:
        case Outcome.LOCKED:
            check = _locked(check, prediction, recording)
        case Outcome.SLIPPING:
            check = _slipping(check, subject, recording)
        case Outcome.ISLANDED:
            check = _islanded(check, recording)
        case _:
            end = recording.moment(recording.run.t[-1])
            reason = f"By {end} the run had neither found a stable lock nor slipped."
            check = replace(check, reason=reason)
    check = with_swing(check, subject, recording)

    if check.manifold_error > ANGLE_TOLERANCE:  # NaN without a manifold
        obstacle = "was not reached" if stable else "is unstable"
        reason = f"{check.reason} A manifold exists, but it {obstacle}."
        check = replace(check, confirmed=False, reason=reason)
    check = _concluded(check, subject)
    return replace(check, reason=f"{subject.preface} {check.reason}".strip())


def _concluded(check: Findings, subject: Subject) -> Findings:
    if subject.stranded:
        return _with_stranded(check, subject)
    if not subject.settled and (subject.outage is not None or check.verdict is not Verdict.NO_SYNC):
        return _without_solution(check, subject)
    if check.frequency_synchronized is None:
        return check
    relation = "confirms" if check.confirmed else "does not confirm"
    reason = f"{check.reason} This {relation} the verdict {check.verdict}."
    if subject.is_grid and check.frequency_synchronized:
        reason += " It shows that the phase model settles, which is not transient stability."
    return replace(check, reason=reason)


def _blank(subject: Subject, prediction: Prediction) -> Findings:
    return Findings(
        confirmed=False,
        verdict=prediction.verdict,
        outcome=Outcome.FAILED,
        frequency_synchronized=None,
        in_cohesive_set=None,
        manifold_error=math.nan,
        decay_rate=math.nan,
        predicted_rate=math.nan,
        max_angle=math.nan,
        frequency_error=math.nan,
        gamma=prediction.gamma,
        slipping=np.empty(0, dtype=np.intp),
        reason="",
        _recording=None,
        lost_buses=subject.lost_rows,
    )


def _locked(check: Findings, prediction: Prediction, recording: Recording) -> Findings:
    last, (times, phases) = recording.segments[-1], recording.aftermath
    graph = last.dynamics.graph
    angles = graph.angles(measurements.unwound_phases(graph, phases[-1]))
    widest, gamma = largest(angles), prediction.gamma
    max_angle = largest(wrapped(angles))
    cohesive = widest <= gamma + ANGLE_TOLERANCE
    agrees = {
        Verdict.SYNCHRONIZED: cohesive,
        Verdict.EXCEEDS_GAMMA: gamma - ANGLE_TOLERANCE < widest < RIGHT_ANGLE + ANGLE_TOLERANCE,
        Verdict.NO_SYNC: max_angle > RIGHT_ANGLE - ANGLE_TOLERANCE,
    }.get(prediction.verdict, False)
    check = replace(
        check,
        confirmed=agrees,
        frequency_synchronized=True,
        in_cohesive_set=cohesive,
        max_angle=max_angle,
    )
    if not len(last.dynamics.inertial):
        rate = measurements.decay_rate(last.dynamics, times, phases, recording.tolerance)
        check = replace(check, decay_rate=rate)

    sentences = [f"The frequencies lock, with a largest angle of {degrees(max_angle)}."]
    if widest > math.pi:
        sentences.append("A whole turn has slipped into a loop, where a flow now circulates.")
    if prediction.verdict in (Verdict.SYNCHRONIZED, Verdict.EXCEEDS_GAMMA):
        miss = largest(angles - prediction.angles)
        promised = prediction.error_bound if math.isfinite(prediction.error_bound) else 0.0
        if miss <= promised + ANGLE_TOLERANCE and check.manifold_error <= ANGLE_TOLERANCE:
            sentences.append(f"The run ends {check.manifold_error:.1e} rad from the manifold.")
        else:
            check = replace(check, confirmed=False)
            sentences.append(f"An angle ends {degrees(miss)} from its prediction.")
    if math.isinf(check.predicted_rate):
        sentences.append("No node has dynamics against another, so only the balance was tested.")
    elif math.isfinite(check.decay_rate) and check.manifold_error <= ANGLE_TOLERANCE:
        sentences.append(
            f"The disturbance decays at a rate of {check.decay_rate:.4g}, "
            f"and λ₂ is {check.predicted_rate:.4g}."
        )
    return replace(check, reason=" ".join(sentences))


def _slipping(check: Findings, subject: Subject, recording: Recording) -> Findings:
    dynamics, (times, phases) = recording.segments[-1].dynamics, recording.aftermath
    nodes = measurements.slipping_nodes(dynamics, phases[-1] - phases[0])
    reason = (
        f"Synchrony is lost: by {recording.moment(times[-1])}, "
        f"{subject.words.nodes(nodes)} had slipped whole turns against the rest."
    )
    reason = f"{recording.imbalance} {reason}".lstrip()
    if parted := len(dynamics.leaders) > 1:
        reason = f"{_separation(recording)}. {reason}"
    return replace(
        check,
        confirmed=check.verdict is (Verdict.ISLANDED if parted else Verdict.NO_SYNC),
        frequency_synchronized=False,
        in_cohesive_set=False,
        slipping=subject.rows_of(nodes),
        reason=reason,
    )


def _islanded(check: Findings, recording: Recording) -> Findings:
    islands = recording.segments[-1].dynamics.islands
    speeds = sums(islands, recording.run.frequency[-1]) / np.bincount(islands)
    speeds, unit = (recording.machines.hertz(speeds), " Hz") if recording.machines else (speeds, "")
    return replace(
        check,
        confirmed=check.verdict is Verdict.ISLANDED,
        frequency_synchronized=False,
        in_cohesive_set=False,
        reason=f"{_separation(recording)}, and the parts settle at frequencies "
        f"from {speeds.min():.4g} to {speeds.max():.4g}{unit}.",
    )


def _separation(recording: Recording) -> str:
    islands = recording.segments[-1].dynamics.islands
    apart = np.flatnonzero(islands != np.argmax(np.bincount(islands)))
    return f"The trips cut off {recording.words.nodes(apart)}"


def _with_stranded(check: Findings, subject: Subject) -> Findings:
    """What the rest of a grid does can neither confirm nor refute that a part is cut off."""
    if check.outcome is Outcome.LOCKED:
        check = replace(check, outcome=Outcome.ISLANDED)
    return replace(
        check,
        confirmed=False,
        frequency_synchronized=False,
        in_cohesive_set=False,
        reason=f"{subject.stranded} Only the rest of the grid can be run. {check.reason}",
    )


def _without_solution(check: Findings, subject: Subject) -> Findings:
    """The model cannot see a voltage collapse, so its lock must not pass for the grid's."""
    if check.outcome is not Outcome.LOCKED:
        parted = subject.outage is None and check.verdict is Verdict.ISLANDED
        return replace(check, confirmed=check.confirmed and parted)
    reason = "With its voltages held the model locks, which says nothing about the grid."
    check = replace(check, confirmed=False, reason=reason)
    if subject.outage is None:
        return check
    return replace(check, max_angle=math.nan, peak_angle=math.nan, peak_edge=-1, peak_time=math.nan)
