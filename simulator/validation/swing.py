"""What happened on the way from an outage or an event to the end of a run."""

from dataclasses import replace

from kuramoto_plugin.core.screening import Verdict
from kuramoto_plugin.core.wording import degrees

from . import measurements
from .findings import Findings
from .grid_or_network import Subject
from .recording import Outcome, Recording

# A peak less than this above the final angle would print as the same figure.
_OVERSHOOT = 2e-4


def with_swing(check: Findings, subject: Subject, recording: Recording) -> Findings:
    """Add the peak. A seeded disturbance is arbitrary, so its peak is not put into words."""
    peak = recording.peak
    if peak.edge < 0:
        return replace(check, peak_angle=0.0)
    row = int(subject.edge_rows[peak.edge])
    check = replace(check, peak_angle=peak.angle, peak_edge=row, peak_time=peak.time)
    if subject.outage is None and len(recording.segments) == 1:
        return check

    edge, moment = subject.words.edges([peak.edge]), recording.moment(peak.time)
    steady = check.verdict in (Verdict.SYNCHRONIZED, Verdict.EXCEEDS_GAMMA)
    within = "The steady state lies within γ, but " * (check.verdict is Verdict.SYNCHRONIZED)
    if peak.slipped and steady:
        sentence = (
            f"{within or 'There is a steady state, but '}{edge} slips on the way, at {moment}."
        )
        if subject.is_transient and check.outcome is Outcome.LOCKED:
            motion = recording.phases[-1] - recording.phases[0]
            nodes = measurements.slipping_nodes(recording.segments[-1].dynamics, motion, turns=0.5)
            check = replace(check, confirmed=False, slipping=subject.rows_of(nodes))
    elif check.outcome is not Outcome.LOCKED:
        return check
    elif imbalance := recording.imbalance:
        sentence = f"{imbalance} The angles on the way, and their peak, are only a guide."
        check = replace(check, confirmed=check.confirmed and not subject.is_transient)
    elif within and peak.angle > check.gamma:
        sentence = (
            f"{within}{edge} swings to {degrees(peak.angle)} at {moment}, "
            f"past the limit of {degrees(check.gamma)}."
        )
    elif peak.angle > check.max_angle + _OVERSHOOT:
        sentence = f"The peak is {degrees(peak.angle)}, on {edge} at {moment}."
    else:
        sentence = "No angle is larger on the way."
    return replace(check, reason=f"{check.reason} {sentence}")
