"""Files in, a checked PYPOWER dict out. Internal to the distribution."""

from kuramoto_plugin.cases.case import Case, CaseWarning, bus_rows, describe_branch
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.names import locate
from kuramoto_plugin.cases.reading import read_case

__all__ = [
    "Case",
    "CaseWarning",
    "bus_rows",
    "check_case",
    "describe_branch",
    "locate",
    "read_case",
]
