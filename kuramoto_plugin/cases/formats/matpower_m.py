"""Read MATPOWER's ``.m`` files."""

from pathlib import Path
from typing import Any

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.matlab_struct import VERSION_1_OUTPUTS, case_from_matlab
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import matlab
from kuramoto_plugin.files.text import read_text


def evaluate_m_file(path: Path, usual_name: str) -> tuple[Any, matlab.Results]:
    """What the file's function returns first, or what a script leaves in ``usual_name``."""
    text = read_text(path)
    try:
        results = matlab.run(text)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    name = results.outputs[0] if results.outputs else usual_name
    if results.outputs and name not in results.variables:
        raise InputError(f"{path}: its function never sets its result `{name}`")
    return results.variables.get(name), results


def read_m(path: Path) -> Case:
    """The unchecked case in a function file of version 1 or 2, or in a script."""
    struct, results = evaluate_m_file(path, "mpc")
    if not isinstance(struct, dict):
        names = zip(VERSION_1_OUTPUTS, results.outputs or VERSION_1_OUTPUTS, strict=False)
        struct = {key: results.variables[name] for key, name in names if name in results.variables}
    return case_from_matlab(struct, results.budget, str(path))
