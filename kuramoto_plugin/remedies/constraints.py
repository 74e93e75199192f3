"""The values that a redispatch must keep within their limits, gathered from round to round."""

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Mask
from kuramoto_plugin.grid.criteria import VOLTAGE_DROP, VOLTAGE_RISE
from kuramoto_plugin.remedies.steering import Steering
from kuramoto_plugin.remedies.survey import INTACT, Found, Survey, Surveyor

# Each round adds a limit's worst outages: so many if it is broken, and else one.
_OUTAGES_A_LIMIT = 2
# A gradient is found again once the dispatch has moved by this part of its whole change.
_STALE = 0.5


class Constraints:
    """Whatever has been near a limit in any round, as it is at the latest dispatch.

    Most never bind. They go by the intact grid's gradient until they do, or are broken.
    """

    def __init__(self, surveyor: Surveyor, units: int) -> None:
        self._surveyor, self._changes = surveyor, np.zeros(units)
        self.found = surveyor.origin.found.take(np.empty(0, dtype=np.intp))
        self.gradients = np.empty((0, units))
        self.was_broken: Mask = np.empty(0, dtype=bool)
        self.binding: Mask = np.empty(0, dtype=bool)
        """Those that the last step ended on."""
        self._drift = np.empty(0)
        """How far the dispatch has moved since each gradient was found."""

    def update(self, survey: Survey, changes: Floats, steering: Steering) -> None:
        """Move to the dispatch that ``survey`` is of."""
        moved, self._changes = changes - self._changes, changes
        old, joining = self._moved(survey, moved), self._most_pressing(survey)
        joining = joining.take(~np.isin(joining.keys, old.keys))
        self.found, room = Found.joined([old, joining]), (0, len(joining.keys))
        intact = joining._replace(entries=np.full(len(joining.keys), INTACT))
        self.gradients = np.vstack([self.gradients, gradients_of(intact, self._surveyor, steering)])

        borrowed = np.where(joining.entries == INTACT, 0.0, np.inf)
        drift = np.append(self._drift + np.abs(moved).sum(), borrowed)
        is_broken = self._pressures(survey, self.found) > 1
        self.binding = np.pad(self.binding, room)
        stale = (is_broken | self.binding) & (
            steering.is_exact | (drift > _STALE * np.abs(changes).sum())
        )
        self.gradients[stale] = gradients_of(self.found.take(stale), self._surveyor, steering)
        self._drift = np.where(stale, 0.0, drift)
        self.was_broken = is_broken | np.pad(self.was_broken, room)

    def allowed(self, survey: Survey, found: Found) -> Floats:
        """The stress that each item is to stay within: no overload, and nothing else worse."""
        is_flow = survey.normal.is_flow[found.gauges]
        return np.where(is_flow, 1.0, self._surveyor.allowed(found))

    def _pressures(self, survey: Survey, found: Found) -> Floats:
        return found.stresses / self.allowed(survey, found)

    def _moved(self, survey: Survey, moved: Floats) -> Found:
        """The present stresses: as listed, or else as predicted but below what is listed."""
        old, listed = self.found, survey.found
        predicted = old.stresses + survey.by_entry("slopes", old) * (self.gradients @ moved)
        intact = survey.normal.stresses(survey.intact[old.gauges], old.gauges)
        unlisted = np.minimum(predicted, survey.thresholds[old.gauges])
        stresses = np.where(old.entries == INTACT, intact, unlisted)
        _, ours, theirs = np.intersect1d(old.keys, listed.keys, return_indices=True)
        stresses[ours] = listed.stresses[theirs]
        return old._replace(stresses=stresses)

    def _most_pressing(self, survey: Survey) -> Found:
        found = survey.found.take(~np.isin(survey.found.entries, self._surveyor.origin.unsolved))
        pressures = self._pressures(survey, found)
        worst = found.worst(pressures, _OUTAGES_A_LIMIT)
        chosen = np.union1d(worst[pressures[worst] > 1], found.worst(pressures))
        return found.take(np.union1d(chosen, np.flatnonzero(found.entries == INTACT)))


def gradients_of(found: Found, surveyor: Surveyor, steering: Steering) -> Floats:
    """For each item, how its value follows each running unit."""
    origin = surveyor.origin
    gradients = np.empty((len(found.entries), len(origin.baseline.rule.output)))
    for entry in np.unique(found.entries).tolist():
        gauges = found.gauges[found.entries == entry]
        places = origin.normal.kinds[gauges], origin.normal.rows[gauges]
        gradients[found.entries == entry] = steering.gradients(surveyor.outage(entry), *places)
    # A deviation is from the intact grid's voltage, which follows the units too.
    kinds, rows = origin.normal.kinds[found.gauges], origin.normal.rows[found.gauges]
    if (deviates := np.isin(kinds, (VOLTAGE_DROP, VOLTAGE_RISE)) & (found.entries != INTACT)).any():
        gradients[deviates] -= steering.gradients(None, kinds[deviates], rows[deviates])
    return gradients
