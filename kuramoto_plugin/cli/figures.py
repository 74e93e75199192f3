"""The file behind ``--plot``."""

from pathlib import Path
from typing import TYPE_CHECKING

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write, check_writable_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_figure_path(path: Path) -> None:
    check_path(path, (".png", ".svg", ".pdf"))


def check_path(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    check_writable_path(path)


def write_figure(figure: "Figure", path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=130)
