"""A bracketing root finder. Importing SciPy's would take longer than most screens."""

from collections.abc import Callable


def crossing(
    function: Callable[[float], float], low: float, high: float, tolerance: float
) -> float:
    """Where ``function`` turns positive between ``low`` and ``high``, to within ``tolerance``.

    Chandrupatla's method: inverse quadratic interpolation where the last three points make that
    monotone, and otherwise bisection, so kinks and jumps do no harm.
    """
    newest, f_newest, other, f_other = low, function(low), high, function(high)
    fraction = 0.5
    while (width := abs(other - newest)) > tolerance and f_newest != 0:
        least = tolerance / width / 2
        trial = newest + min(max(fraction, least), 1 - least) * (other - newest)
        f_trial = function(trial)
        if (f_trial > 0) != (f_newest > 0):
            newest, f_newest, other, f_other = other, f_other, newest, f_newest
        dropped, f_dropped, newest, f_newest = newest, f_newest, trial, f_trial

        place = (newest - other) / (dropped - other)
        level = (f_newest - f_other) / (f_dropped - f_other)
        fraction = 0.5
        if level * level < place and (1 - level) * (1 - level) < 1 - place:
            near = f_dropped / (f_other - f_newest)
            far = (dropped - newest) / (other - newest) * f_other / (f_dropped - f_newest)
            fraction = (far - near) * f_newest / (f_dropped - f_other)
    return newest if abs(f_newest) < abs(f_other) else other
