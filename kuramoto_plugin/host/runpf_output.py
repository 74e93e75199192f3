"""What ``runpf`` prints and writes."""

import keyword
import os
import sys
import tempfile
from pathlib import Path
from typing import TextIO

from pypower.ppver import ppver
from pypower.printpf import printpf

from kuramoto_plugin.cases import Case, write_case
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write, check_writable_path
from kuramoto_plugin.files.streams import printable
from kuramoto_plugin.grid.pypower.power_flow import METHODS, Options


def announce(options: Options, screening: str) -> None:
    method = (
        "DC Power Flow" if options["PF_DC"] else f"AC Power Flow ({METHODS[options['PF_ALG']]})"
    )
    print(printable(f"PYPOWER Version {ppver()['Version']} -- {method}\n{screening}", sys.stdout))


def print_or_append(results: Case, options: Options, fname: str | os.PathLike[str]) -> None:
    if not fname:
        print_results(sys.stdout, results, options)
        return
    try:
        with Path(fname).open("a", encoding="utf-8") as stream:
            print_results(stream, results, options)
    except OSError as error:
        raise InputError(f"cannot write {fname}: {error.strerror}") from error


def print_results(stream: TextIO, results: Case, options: Options) -> None:
    if results["success"]:
        # User functions crash printpf after a power flow.
        printpf({key: value for key, value in results.items() if key != "userfcn"}, stream, options)
    elif options["OUT_ALL"]:
        print(printable(f"Did not converge. {results['screening'].reason}", stream), file=stream)


def solved_case_path(solvedcase: str | os.PathLike[str]) -> Path:
    """Where the solved case will go, refused now if it cannot be written there."""
    path = Path(solvedcase)
    if path.suffix.lower() not in (".m", ".mat") and path.suffix != ".py":
        path = path.with_name(f"{path.name}.py")
    check_writable_path(path)
    return path


def save(results: Case, path: Path) -> None:
    if path.suffix != ".py":
        write_case(results, path)
        return
    from pypower.savecase import savecase  # it imports scipy.io

    # savecase names the function after its file, whether or not Python allows that name.
    is_name = path.stem.isidentifier() and path.stem.isascii() and not keyword.iskeyword(path.stem)
    name = path.stem if is_name and path.stem != "array" else "saved_case"
    with tempfile.TemporaryDirectory() as folder, atomic_write(path) as partial:
        text = Path(savecase(str(Path(folder, f"{name}.py")), dict(results))).read_text()
        if "held_bus" in results:  # savecase knows only PYPOWER's own keys
            start, end, rest = text.rpartition("    return ppc")
            text = (
                f'{start}    ppc["held_bus"] = array({results["held_bus"].tolist()})\n\n{end}{rest}'
            )
        partial.write_text(text, encoding="utf-8")
