"""Printing. Names from a file stay text: they are never markup or terminal codes."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from kuramoto_plugin.core.results import jsonable
from kuramoto_plugin.files.streams import printable

ALL_WELL, FINDING, BAD_INPUT = 0, 1, 2


def plain(value: object) -> str:
    """One printable line."""
    return "".join(char if char.isprintable() else " " for char in str(value))


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(_shown(text), style), soft_wrap=True)


def complain(kind: str, message: object) -> None:
    print(printable(f"{kind}: {plain(message)}", sys.stderr), file=sys.stderr)


def configure_output(**settings: str) -> None:
    """Set how standard output encodes, unless a caller has put another stream in its place."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(**settings)


def abandon_unwritten() -> None:
    """Drop output that cannot be written, or Python fails on it once more as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()


def print_json(document: Any) -> None:
    print(json.dumps(jsonable(document), allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for title in header:
        table.add_column(_shown(title), justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_shown(cell)) for cell in row))
    _console().print(table)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, float], None]]:
    """Gives a function of the work done and its total. Only a terminal's standard error has it."""
    from rich.progress import Progress  # a screen needs none

    console = Console(stderr=True)
    with Progress(
        console=console, redirect_stdout=False, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _shown(value: object) -> str:
    return printable(plain(value), sys.stdout)


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 160)
