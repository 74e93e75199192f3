"""Files in, a checked PYPOWER dict out. Internal to the distribution."""

from kuramoto_plugin.cases.atomic import atomic_write, check_writable_path
from kuramoto_plugin.cases.case import (
    Case,
    CaseWarning,
    bus_rows,
    describe_branch,
    describe_generator,
)
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.names import locate
from kuramoto_plugin.cases.networks import NamedNetwork, read_network
from kuramoto_plugin.cases.outages import OutageEntry, read_outages
from kuramoto_plugin.cases.reading import CASE_SUFFIXES, read_case
from kuramoto_plugin.cases.scenarios import ScenarioTable, read_scenarios
from kuramoto_plugin.cases.table import read_table
from kuramoto_plugin.cases.writing import check_writable_case_path, write_case

__all__ = [
    "CASE_SUFFIXES",
    "Case",
    "CaseWarning",
    "NamedNetwork",
    "OutageEntry",
    "ScenarioTable",
    "atomic_write",
    "bus_rows",
    "check_case",
    "check_writable_case_path",
    "check_writable_path",
    "describe_branch",
    "describe_generator",
    "locate",
    "read_case",
    "read_network",
    "read_outages",
    "read_scenarios",
    "read_table",
    "write_case",
]
