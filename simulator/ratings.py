"""How large the units of a case are, where no dynamic data says."""

import numpy as np
from pypower.idx_gen import MBASE, PG, PMAX

from kuramoto_plugin.core.arrays import Floats

# PSS/E's default for PMAX, in MW, and longer rows of nines, all mean "no limit".
_PLACEHOLDERS = [10**digits - 1 for digits in range(4, 10)]


def rated_mw(gen: Floats) -> Floats:
    """PMAX for each row of a generator table. MBASE or the output stands for a placeholder."""
    stated = np.where(np.isfinite(gen[:, PMAX]), gen[:, PMAX], gen[:, PG])
    base = np.where(np.isfinite(gen[:, MBASE]), gen[:, MBASE], 0.0)
    instead = np.maximum(base, np.abs(gen[:, PG]))
    return np.where(np.isin(np.floor(stated), _PLACEHOLDERS), instead, np.maximum(stated, 0.0))
