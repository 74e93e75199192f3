"""Write a run, whole or not at all."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kuramoto_plugin.cli.figures import check_path
from kuramoto_plugin.cli.output import plain
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write

from ..integration.run import Run
from ..validation.grid_or_network import Subject

FORMAT_VERSION = 1
_LEADING_COLUMNS, _SPREADSHEET_COLUMNS = 3, 16_384

Columns: TypeAlias = Mapping[str, NDArray[Any]]
"""For each quantity, the names of its columns."""


def check_run_path(path: Path, subject: Subject) -> None:
    check_columns(path, _columns(subject))


def write_run(run: Run, subject: Subject, path: Path) -> None:
    angles = np.degrees([subject.row_angles(phases) for phases in run.theta])
    speeds = run.frequency[:, subject.nodes]
    tables = [angles, speeds, *([subject.machines.hertz(speeds)] if subject.machines else [])]
    leading = {"time": run.t, "order_parameter": run.order_parameter}
    names = {"names": subject.labels[subject.node_rows]}
    write_tables(path, leading, _columns(subject), tables, names)


def check_columns(path: Path, columns: Columns) -> None:
    check_path(path, (".csv", ".npz"))
    count = _LEADING_COLUMNS + sum(map(len, columns.values()))
    if _is_csv(path) and count > _SPREADSHEET_COLUMNS:
        raise InputError(
            f"cannot write {path}: it would have {count:,} columns, "
            "more than a spreadsheet opens; write .npz instead"
        )


def write_tables(
    path: Path,
    leading: Mapping[str, NDArray[Any]],
    columns: Columns,
    tables: Sequence[Floats],
    names: Mapping[str, NDArray[Any]],
) -> None:
    """A table for each quantity, after the ``leading`` series. A .npz file holds ``names`` too."""
    with atomic_write(path) as temporary:
        if _is_csv(path):
            _write_csv(temporary, leading, columns, tables)
            return
        arrays: dict[str, Any] = {**leading, **names, **dict(zip(columns, tables, strict=True))}
        with temporary.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)


def _write_csv(
    path: Path, leading: Mapping[str, NDArray[Any]], columns: Columns, tables: Sequence[Floats]
) -> None:
    # A name never opens a cell, so a spreadsheet cannot take it for a formula.
    named = [f"{of} {plain(name)}" for of, names in columns.items() for name in names.tolist()]
    table = np.column_stack([*leading.values(), *tables])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["format_version", *leading, *named])
        writer.writerows([FORMAT_VERSION, *row.tolist()] for row in table)


def _columns(subject: Subject) -> Columns:
    """A run in seconds adds to the others, which keep their places and their meaning."""
    quantities = ["angle_deg", "frequency", *(["frequency_hz"] if subject.machines else [])]
    return dict.fromkeys(quantities, subject.labels[subject.node_rows])


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"
