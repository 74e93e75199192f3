"""Hold a recording against a prediction, and say in words how they compare."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kuramoto_plugin.core.arrays import Floats, sums
from kuramoto_plugin.core.graph import largest
from kuramoto_plugin.core.manifold import RIGHT_ANGLE
from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.state import wrapped

from ..dynamics import time_scales
from . import measurements
from .findings import Findings
from .grid_or_network import Subject
from .measurements import ANGLE_TOLERANCE
from .recording import Outcome, Recording


@dataclass(frozen=True)
class Prediction:
    """A screening of the network as the last event leaves it."""

    verdict: Verdict
    gamma: float
    angles: Floats
    """For the edges that are then closed."""
    error_bound: float = math.inf


def failure(prediction: Prediction, cause: Exception) -> Findings:
    reason = f"There is no evidence for or against the verdict, because {cause}."
    return replace(_blank(prediction), reason=reason)


def judge(subject: Subject, prediction: Prediction, recording: Recording) -> Findings:
    last = recording.segments[-1]
    check = replace(
        _blank(prediction),
        outcome=recording.outcome,
        frequency_error=largest(recording.run.frequency[-1] - last.frame_speed),
        _recording=recording,
    )
    if (manifold := recording.manifold) is not None:
        check = replace(check, manifold_error=measurements.distance(recording.phases[-1], manifold))
        if time_scales.is_stable(last.dynamics, manifold):
            mode = time_scales.slowest_mode(last.dynamics, last.dynamics.slopes(manifold))
            check = replace(check, predicted_rate=mode.rate)

    match recording.outcome:
        case Outcome.LOCKED:
            check = _locked(check, prediction, recording)
        case Outcome.SLIPPING:
            check = _slipping(check, subject, recording)
        case Outcome.ISLANDED:
            check = _islanded(check, recording)
        case _:
            end = recording.run.t[-1]
            reason = f"By t = {end:.4g} the run had neither found a stable lock nor slipped."
            check = replace(check, reason=reason)

    if check.manifold_error > ANGLE_TOLERANCE:  # NaN without a manifold
        obstacle = "is unstable" if math.isnan(check.predicted_rate) else "was not reached"
        reason = f"{check.reason} A manifold exists, but it {obstacle}."
        check = replace(check, confirmed=False, reason=reason)
    if subject.stranded:
        check = _with_stranded(check, subject)
    elif check.frequency_synchronized is not None:
        relation = "confirms" if check.confirmed else "does not confirm"
        check = replace(
            check, reason=f"{check.reason} This {relation} the verdict {check.verdict}."
        )
    return replace(check, reason=f"{check.reason} {subject.caveat}".strip())


def _blank(prediction: Prediction) -> Findings:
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
    )


def _locked(check: Findings, prediction: Prediction, recording: Recording) -> Findings:
    last, (times, phases) = recording.segments[-1], recording.aftermath
    angles = measurements.unwound_angles(last.dynamics.graph, phases[-1])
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
        decay_rate=measurements.decay_rate(last.dynamics, times, phases, recording.tolerance),
    )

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
        f"Synchrony is lost: by t = {times[-1]:.4g}, "
        f"{subject.words.nodes(nodes)} had slipped whole turns against the rest."
    )
    if parted := len(dynamics.leaders) > 1:
        reason = f"{_separation(recording)}. {reason}"
    return replace(
        check,
        confirmed=check.verdict is (Verdict.ISLANDED if parted else Verdict.NO_SYNC),
        frequency_synchronized=False,
        in_cohesive_set=False,
        slipping=subject.node_rows[np.isin(subject.nodes, nodes)],
        reason=reason,
    )


def _islanded(check: Findings, recording: Recording) -> Findings:
    islands = recording.segments[-1].dynamics.islands
    speeds = sums(islands, recording.run.frequency[-1]) / np.bincount(islands)
    return replace(
        check,
        confirmed=check.verdict is Verdict.ISLANDED,
        frequency_synchronized=False,
        in_cohesive_set=False,
        reason=f"{_separation(recording)}, and the parts settle at frequencies "
        f"from {speeds.min():.4g} to {speeds.max():.4g}.",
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
