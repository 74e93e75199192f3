"""Synchronization screening, warm starts and contingency analysis for PYPOWER.

The names below are the public interface; the modules they come from are not.
"""

from kuramoto_plugin.contingency.comparison import Comparison
from kuramoto_plugin.contingency.inputs.outages import Outage
from kuramoto_plugin.contingency.margins import OutageMargins
from kuramoto_plugin.contingency.results.summary import StudySummary
from kuramoto_plugin.contingency.results.table import ContingencyTable
from kuramoto_plugin.contingency.results.violations import BrokenLimits, Violations
from kuramoto_plugin.contingency.rule.records import BaseViolations
from kuramoto_plugin.core.cuts import Cut
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.core.guarantee import Guarantee, g
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import Screening, Verdict
from kuramoto_plugin.core.series import Series
from kuramoto_plugin.files.warning import CaseWarning
from kuramoto_plugin.grid.results import Cause, Diagnosis, GridScreening, Loadability, Model
from kuramoto_plugin.host.api import loadability, margin, model, screen, warm_start
from kuramoto_plugin.host.callbacks import attach
from kuramoto_plugin.host.case_input import load_case
from kuramoto_plugin.host.comparing import compare
from kuramoto_plugin.host.hookspecs import Finding, hookimpl
from kuramoto_plugin.host.presolve import ScreeningError, ScreeningWarning
from kuramoto_plugin.host.remedies import redispatch, remedies, sensitivities, transfer_limit
from kuramoto_plugin.host.runpf import runpf
from kuramoto_plugin.host.studies import apply_outage, contingencies, outage_margins, study
from kuramoto_plugin.lists.changes import Change
from kuramoto_plugin.lists.subsystem import Subsystem

__all__ = [
    "BaseViolations",
    "BrokenLimits",
    "CaseWarning",
    "Cause",
    "Change",
    "Comparison",
    "ContingencyTable",
    "Cut",
    "Diagnosis",
    "Finding",
    "GridScreening",
    "Guarantee",
    "InputError",
    "Loadability",
    "Model",
    "Network",
    "Outage",
    "OutageMargins",
    "Screening",
    "ScreeningError",
    "ScreeningWarning",
    "Series",
    "SolveError",
    "StudySummary",
    "Subsystem",
    "Verdict",
    "Violations",
    "apply_outage",
    "attach",
    "compare",
    "contingencies",
    "g",
    "hookimpl",
    "load_case",
    "loadability",
    "margin",
    "model",
    "outage_margins",
    "redispatch",
    "remedies",
    "runpf",
    "screen",
    "sensitivities",
    "study",
    "transfer_limit",
    "warm_start",
]
