"""The per-unit model that pandapower's ``runpp`` builds, so that taps and switches mean the same.

Its public ``to_ppc`` drops what is out of service and does not say which row is which element.
"""

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pypower.idx_bus import PD, QD

from kuramoto_plugin.core.arrays import Floats, Indices, Mask
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import reason

MODELLED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "xward", "dcline"),
    *("ext_grid", "gen", "sgen", "load", "motor", "storage", "asymmetric_load", "asymmetric_sgen"),
)
CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_MODEL_OPTIONS = (
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches"),
    *("calculate_voltage_angles", "voltage_depend_loads", "consider_line_temperature"),
)


def is_net(case: object) -> bool:
    """Is this a pandapower net? That is told without importing pandapower."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


@contextmanager
def running_pandapower() -> Iterator[None]:
    """pandapower answers a faulty net with an exception of any kind."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except ImportError:
        hint = "pip install 'kuramoto-plugin[formats]'"
        raise InputError(f"reading a pandapower net needs the extra: {hint}") from None
    except Exception as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"pandapower cannot model it: {fault}") from error


@dataclass(frozen=True)
class Model:
    given: Mapping[str, Any]
    net: Any
    """A copy, in which each DC line has added two generators: at its end, then at its start.

    Its static generators are followed by the storage units that discharge, and have identifiers.
    """
    bus: Floats
    branch: Floats
    is_live: Mask
    """For each branch, whether it is energized, if only from one end."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Model":
        """The loads leave out static generators, which are for the caller to add."""
        import pandapower
        from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
        from pandapower.pd2ppc import _pd2ppc

        net = pandapower.create_empty_network("", given["f_hz"], given["sn_mva"], False)
        no_generators = net.sgen
        for name in (*MODELLED, *CHARACTERISTICS):
            if name in given:
                net[name] = given[name].copy()
        for table in net.trafo, net.trafo3w:  # its curves are objects, which no file may bring
            table["tap_dependent_impedance"] = False
        _check_buses(net)
        chosen = given.get("user_pf_options") or {}
        options = {"trafo_model": "t", "calculate_voltage_angles": True}
        options |= {"voltage_depend_loads": True}
        options |= {name: chosen[name] for name in _MODEL_OPTIONS if name in chosen}
        _init_runpp_options(
            net,
            algorithm="nr",
            init="flat",
            max_iteration=1,
            tolerance_mva=1,
            trafo_loading="current",
            enforce_p_lims=False,
            enforce_q_lims=False,
            check_connectivity=True,
            numba=False,
            lightsim2grid=False,
            **options,
        )
        _add_auxiliary_elements(net)
        generators, net.sgen = _take_static_generators(net), no_generators
        ppc, solvable = _pd2ppc(net)
        net.sgen = generators
        return cls(given, net, ppc["bus"], ppc["branch"], solvable["internal"]["branch_is"])

    def with_taps(self, taps: Iterable[tuple[str, int, float]]) -> "Model":
        """The model with other tap positions, each given with its table and its place in that."""
        net = dict(self.given)
        for element in ("trafo", "trafo3w"):
            net[element] = self.given[element].astype({"tap_pos": float})
        for element, place, position in taps:
            net[element].iat[place, net[element].columns.get_loc("tap_pos")] = position
        return self.of(net)

    def own_loads(self) -> Floats:
        """PD and QD at each bus of the net, as if no switch were closed."""
        from pandapower.build_bus import _calc_pq_elements_and_add_on_ppc

        net, count = copy.copy(self.net), self.net.bus.index.max() + 1
        net.sgen = net.sgen.iloc[:0]
        net._pd2ppc_lookups = net._pd2ppc_lookups | {"bus": np.arange(count)}
        net._options = net._options | {"voltage_depend_loads": False}
        ppc = {"bus": np.zeros((count, QD + 1))}
        _calc_pq_elements_and_add_on_ppc(net, ppc)
        return ppc["bus"][net.bus.index][:, [PD, QD]]

    def rows(self, buses: Any) -> Indices:
        """The model's row of each bus. Buses that closed switches join share one."""
        return self.net._pd2ppc_lookups["bus"][np.asarray(buses, dtype=np.intp)]

    def inner_rows(self, element: str) -> Indices:
        """The model's row of the bus inside each "xward" or "trafo3w"."""
        return self.rows(self.net._pd2ppc_lookups["aux"].get(element, []))

    def branch_rows(self, element: str) -> range:
        return range(*self.net._pd2ppc_lookups["branch"].get(element, (0, 0)))


def column(table: Any, name: str, default: Any) -> Floats:
    """The numbers of an optional column, with ``default`` wherever there is none."""
    values = np.full(len(table), np.nan)
    if name in table:
        values = table[name].to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def names(table: Any) -> list[str]:
    return table["name"].astype(str).where(table["name"].notna(), "").tolist()


def identifiers(table: Any, element: str) -> list[str]:
    """Each element's name if all have one of their own, and else ``line 3`` and so on."""
    given = names(table)
    if all(given) and len(set(given)) == len(given):
        return given
    return [f"{element} {index}" for index in table.index]


def _take_static_generators(net: Any) -> Any:
    """A storage unit that discharges is one too: as negative load it would hide a loss of load."""
    import pandas

    units = net.sgen.assign(identifier=identifiers(net.sgen, "sgen"))
    discharges = column(net.storage, "p_mw", 0) * column(net.storage, "scaling", 1) < 0
    if not discharges.any():
        return units
    stores = net.storage.assign(identifier=identifiers(net.storage, "storage"))[discharges]
    stores = stores[["identifier", "bus", "p_mw", "q_mvar", "scaling", "in_service"]]
    stores = stores.assign(p_mw=-stores.p_mw, q_mvar=-stores.q_mvar)
    stores.index = np.arange(len(stores)) + max(units.index, default=-1) + 1
    net.storage = net.storage[~discharges]
    return pandas.concat([units, stores])


def _check_buses(net: Any) -> None:
    """pandapower would connect such an element to its last bus."""
    for element in MODELLED:
        table = net[element]
        if not table.index.is_unique or (len(table) and table.index.min() < 0):
            raise InputError(f"the index of {element} must hold distinct numbers from 0")
        ends = [table[name] for name in _BUS_COLUMNS if name in table]
        ends += [table.element[table.et == "b"]] if element == "switch" else []
        for buses in ends:
            for index, bus in buses[~buses.isin(net.bus.index)].items():
                raise InputError(f"{element} {index} is connected to bus {bus}, which is missing")
