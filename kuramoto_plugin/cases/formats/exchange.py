"""Tell apart the formats that share a suffix or are a directory."""

from pathlib import Path

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.pandapower.json_file import read_pandapower_json
from kuramoto_plugin.cases.formats.powerio_formats import read_with_powerio
from kuramoto_plugin.cases.formats.pypsa.folder import Folder
from kuramoto_plugin.cases.formats.pypsa.network import read_pypsa


def read_json_case(path: Path) -> Case:
    return read_pandapower_json(path) or read_with_powerio(path)


def read_directory(path: Path) -> Case:
    return (read_pypsa if Folder(path).has("buses") else read_with_powerio)(path)
