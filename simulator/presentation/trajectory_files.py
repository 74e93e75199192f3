"""Write a run, whole or not at all."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from kuramoto_plugin.cli.figures import check_path
from kuramoto_plugin.cli.output import plain
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write

from ..integration.run import Run
from ..validation.grid_or_network import Subject

FORMAT_VERSION = 1
_SPREADSHEET_COLUMNS = 16_384


def check_run_path(path: Path, subject: Subject) -> None:
    check_path(path, (".csv", ".npz"))
    if _is_csv(path) and (columns := len(_header(subject))) > _SPREADSHEET_COLUMNS:
        raise InputError(
            f"cannot write {path}: it would have {columns:,} columns, "
            "more than a spreadsheet opens; write .npz instead"
        )


def write_run(run: Run, subject: Subject, path: Path) -> None:
    angles = np.degrees([subject.row_angles(phases) for phases in run.theta])
    speeds = run.frequency[:, subject.nodes]
    tables = [angles, speeds, *([subject.machines.hertz(speeds)] if subject.machines else [])]
    with atomic_write(path) as temporary:
        (_write_csv if _is_csv(path) else _write_npz)(temporary, run, subject, tables)


def _write_csv(path: Path, run: Run, subject: Subject, tables: list[Floats]) -> None:
    table = np.column_stack([run.t, run.order_parameter, *tables])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_header(subject))
        writer.writerows([FORMAT_VERSION, *row.tolist()] for row in table)


def _write_npz(path: Path, run: Run, subject: Subject, tables: list[Floats]) -> None:
    quantities: dict[str, Any] = dict(zip(_quantities(subject), tables, strict=True))
    with path.open("wb") as file:
        np.savez(
            file,
            format_version=FORMAT_VERSION,
            time=run.t,
            order_parameter=run.order_parameter,
            names=subject.labels[subject.node_rows],
            **quantities,
        )


def _quantities(subject: Subject) -> list[str]:
    """A run in seconds adds to the others, which keep their places and their meaning."""
    return ["angle_deg", "frequency", *(["frequency_hz"] if subject.machines else [])]


def _header(subject: Subject) -> list[str]:
    # A name never opens a cell, so a spreadsheet cannot take it for a formula.
    names = subject.labels[subject.node_rows].tolist()
    named = [f"{of} {plain(name)}" for of in _quantities(subject) for name in names]
    return ["format_version", "time", "order_parameter", *named]


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"
