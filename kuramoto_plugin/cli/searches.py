"""What the commands that search for remedies share: their progress bar and their tables."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from kuramoto_plugin.cli.output import print_table, progress_bar, say
from kuramoto_plugin.contingency.inputs.options import Options
from kuramoto_plugin.contingency.rule.baseline import Baseline
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.host.presolve import ScreeningWarning
from kuramoto_plugin.host.studies import Progress
from kuramoto_plugin.report.outages import TextTable


@contextmanager
def searching() -> Iterator[Progress]:
    warnings.simplefilter("default", ScreeningWarning)  # they are about the base case
    with progress_bar("Searching") as progress:
        yield progress


def breaks_a_limit(grid: Grid, options: Options) -> bool:
    """Does the base case? Under ``--planning`` that is a finding."""
    with warnings.catch_warnings(action="ignore"):  # the search has told of the monitor's entries
        return len(Baseline.of(grid, options).standing_violations()) > 0


def print_first(caption: str, table: TextTable, most: int) -> None:
    """The first rows of a table under its caption, or nothing if it has none."""
    header, rows = table
    if rows and most:
        say()
        say(f"{caption} ({len(rows):,}{f'; the first {most}' * (len(rows) > most)}):")
        print_table(header, rows[:most])
