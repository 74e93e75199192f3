"""Synchronization screening, warm starts and contingency analysis for PYPOWER."""

from kuramoto_plugin.core.cuts import Cut
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.guarantee import Guarantee, g
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import Screening, Verdict
from kuramoto_plugin.core.series import Series

__all__ = [
    "Cut",
    "Guarantee",
    "InputError",
    "Network",
    "Screening",
    "Series",
    "SolveError",
    "Verdict",
    "g",
]
