"""Files in, a checked PYPOWER dict out. Internal to the distribution."""

from kuramoto_plugin.cases.case import Case, bus_rows, describe_branch, describe_generator
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.names import locate
from kuramoto_plugin.cases.reading import CASE_SUFFIXES, read_case
from kuramoto_plugin.cases.writing import check_writable_case_path, write_case

__all__ = [
    "CASE_SUFFIXES",
    "Case",
    "bus_rows",
    "check_case",
    "check_writable_case_path",
    "describe_branch",
    "describe_generator",
    "locate",
    "read_case",
    "write_case",
]
