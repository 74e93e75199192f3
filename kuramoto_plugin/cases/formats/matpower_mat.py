"""Read the ``.mat`` files of MATPOWER, PYPOWER and pandapower."""

from pathlib import Path
from typing import Any

from kuramoto_plugin.cases.case import Case
from kuramoto_plugin.cases.formats.matlab_struct import case_from_matlab
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget
from kuramoto_plugin.files.mat_format import decode_mat
from kuramoto_plugin.files.octave_format import SIGNATURE, decode_octave
from kuramoto_plugin.files.text import quoted, read_bytes


def read_mat(path: Path) -> Case:
    """The unchecked case in a struct, or in separate variables as PYPOWER saves it."""
    data = read_bytes(path)
    try:
        decode = decode_octave if data.startswith(SIGNATURE) else decode_mat
        struct = _the_case(decode(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return case_from_matlab(struct, Budget(len(data)), str(path))


def _the_case(variables: dict[str, Any]) -> dict[str, Any]:
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    for usual in ("mpc", "ppc"):
        if usual in structs:
            return structs[usual]
    cases = [name for name, struct in structs.items() if "bus" in struct]
    if "bus" in variables or not cases:
        return variables
    if len(cases) > 1:
        names = " and ".join(map(quoted, cases[:2]))
        raise InputError(f"it holds several cases, {names}; name the one to read mpc")
    return structs[cases[0]]
