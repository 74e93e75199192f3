"""Files in, a checked PYPOWER dict out. Internal to the distribution."""

from kuramoto_plugin.cases.case import (
    Case,
    bus_rows,
    describe_branch,
    describe_bus,
    describe_generator,
)
from kuramoto_plugin.cases.check import check_case
from kuramoto_plugin.cases.controls import (
    Frozen,
    RemotePlants,
    SwitchedShunts,
    TapChangers,
    VaryingLoads,
    move_loads,
    move_shunts,
    move_taps,
    remote_plants,
    switched_shunts,
    tap_changers,
    varying_loads,
)
from kuramoto_plugin.cases.equipment import (
    FURTHER_CIRCUIT,
    BusDirectory,
    MultiSectionLine,
    branch_shunts,
    bus_names,
    circuits,
    find_three_winding,
    machine_ids,
    multi_section_lines,
    name_key,
    three_winding_rows,
)
from kuramoto_plugin.cases.merged import SourceBuses, source_buses, source_ends, source_gen_buses
from kuramoto_plugin.cases.names import locate
from kuramoto_plugin.cases.ratings import (
    emergency_voltage_limits,
    rated_by_current,
)
from kuramoto_plugin.cases.reading import CASE_SUFFIXES, is_native, read_case
from kuramoto_plugin.cases.units import (
    MachineImpedances,
    base_frequency,
    machine_impedances,
    slack_weights,
    static_units,
    within_static_limits,
)
from kuramoto_plugin.cases.writing import check_writable_case_path, write_case

__all__ = [
    "CASE_SUFFIXES",
    "FURTHER_CIRCUIT",
    "BusDirectory",
    "Case",
    "Frozen",
    "MachineImpedances",
    "MultiSectionLine",
    "RemotePlants",
    "SourceBuses",
    "SwitchedShunts",
    "TapChangers",
    "VaryingLoads",
    "base_frequency",
    "branch_shunts",
    "bus_names",
    "bus_rows",
    "check_case",
    "check_writable_case_path",
    "circuits",
    "describe_branch",
    "describe_bus",
    "describe_generator",
    "emergency_voltage_limits",
    "find_three_winding",
    "is_native",
    "locate",
    "machine_ids",
    "machine_impedances",
    "move_loads",
    "move_shunts",
    "move_taps",
    "multi_section_lines",
    "name_key",
    "rated_by_current",
    "read_case",
    "remote_plants",
    "slack_weights",
    "source_buses",
    "source_ends",
    "source_gen_buses",
    "static_units",
    "switched_shunts",
    "tap_changers",
    "three_winding_rows",
    "varying_loads",
    "within_static_limits",
    "write_case",
]
