"""Read the tables of a net that ``pandapower.to_json`` wrote.

pandapower's own ``from_json`` imports the modules and builds the objects that a file names. Here
the file is only ever data: tables of numbers and texts, and a few settings.
"""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.pandapower.controllers import Controller
from kuramoto_plugin.cases.formats.pandapower.model import (
    CHARACTERISTICS,
    MODELLED,
    running_pandapower,
)
from kuramoto_plugin.cases.formats.pandapower.network import LEFT_OUT, case_of_net
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.json_reading import parse_json
from kuramoto_plugin.files.text import errors_at, read_text
from kuramoto_plugin.files.warning import warn_about

_TABLES = (*MODELLED, *CHARACTERISTICS, *LEFT_OUT, "controller", "poly_cost", "res_bus")
_SETTINGS = ("f_hz", "sn_mva", "sn_kva", "version", "format_version", "converged", "OPF_converged")
_SIGN = re.compile('"DataFrame|"vn_kv"')  # spares other tools' files a second parse
_TYPES = {"float": "float64", "int": "int64", "uint": "int64", "Int": "Int64", "bool": "bool"}


def read_pandapower_json(path: Path) -> Case | None:
    """The unchecked case, or None for the JSON of another tool."""
    text = read_text(path)
    with errors_at(path):
        fields = _fields_of_net(parse_json(text)) if _SIGN.search(text) else None
        if fields is None:
            return None
        with running_pandapower():
            net = _net(fields)
        case, notes = case_of_net(net, with_results=True)
    for note in notes:
        warn_about(str(path), note)
    return case


def _fields_of_net(document: Any) -> dict[str, Any] | None:
    """Older versions wrap the fields in a text, or not at all."""
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        fields = document.get("_object")
        fields = parse_json(fields) if isinstance(fields, str) else fields
        if not isinstance(fields, dict):
            raise InputError("its pandapower net holds no tables")
        return fields
    bus = document.get("bus") if isinstance(document, dict) else None
    if isinstance(bus, dict) and "vn_kv" in bus:
        raise InputError("its pandapower format is too old; save the net with a newer pandapower")
    return document if isinstance(bus, dict) and bus.get("_class") == "DataFrame" else None


def _net(fields: dict[str, Any]) -> Any:
    import pandapower

    net = pandapower.create_empty_network(add_stdtypes=False)
    del net["format_version"]  # the oldest files have only a version
    net.update({name: _plain(fields[name]) for name in _SETTINGS if name in fields})
    for name in ("f_hz", "sn_mva"):
        if type(net[name]) not in (int, float) or not 0 < net[name] < math.inf:
            raise InputError(f"{name} must be a positive number, not {net[name]!r:.40}")
    net.user_pf_options = {k: _plain(v) for k, v in fields.get("user_pf_options", {}).items()}
    tables = {name: _table(name, fields[name]) for name in _TABLES if name in fields}
    controllers = tables.pop("controller", net.controller)  # pandapower would look into them
    net.update(tables)
    if "const_z_p_percent" in net.load:  # powerio writes the former columns too
        net.load = net.load.drop(columns=["const_z_percent", "const_i_percent"], errors="ignore")
    pandapower.convert_format(net, donot_open_newer=True)
    net.controller = controllers
    return net


def _plain(value: Any) -> Any:
    """NumPy's numbers are wrapped like objects. Any other object counts as empty."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        kind, value = str(value.get("_class")), value.get("_object")
        if isinstance(value, str):
            return value.lower() == "true" if kind.startswith("bool") else float(value)
    return None if isinstance(value, dict | list) else value


def _controller(value: Any) -> Controller | None:
    """A stored controller as plain data. Its class is only ever a name, and never imported."""
    if not isinstance(value, dict) or not isinstance(fields := value.get("_object"), str | dict):
        return None
    settings = {}
    with suppress(AttributeError, ValueError):  # it is then left out, and told of
        for name, field in (parse_json(fields) if isinstance(fields, str) else fields).items():
            items = field.get("_object") if isinstance(field, dict) else field
            settings[name] = list(map(_plain, items)) if isinstance(items, list) else _plain(field)
    return Controller(str(value.get("_class")), settings)


def _table(name: str, wrapped: dict[str, Any]) -> Any:
    import pandas

    with errors_at(f"table {name}"):
        split = parse_json(wrapped["_object"])
        if wrapped.get("orient", "split") != "split":
            raise InputError("it is not stored by rows; save the net with a newer pandapower")
        columns, index = list(map(str, split["columns"])), split["index"]
        # pandapower allocates arrays that are as long as the highest index.
        if not all(type(number) is int and 0 <= number < limits.CELLS for number in index):
            raise InputError(f"its index must hold whole numbers below {limits.CELLS:,}")
        rows = split["data"]
        if len(rows) != len(index) or any(len(row) != len(columns) for row in rows):
            raise InputError("its rows do not fit its index and its columns")
    readers = [_controller if column == "object" else _plain for column in columns]
    rows = [[read(cell) for read, cell in zip(readers, row, strict=True)] for row in rows]
    table = pandas.DataFrame(rows, pandas.Index(index, dtype="int64"), columns, dtype=object)
    declared = wrapped.get("dtype", {})
    kinds = {column: str(declared.get(column)).rstrip("0123456789") for column in columns}
    return table.astype({column: _TYPES[kind] for column, kind in kinds.items() if kind in _TYPES})
