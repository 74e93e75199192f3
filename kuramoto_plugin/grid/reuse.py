"""Solve a case once for several steps, also where they meet only through hooks that take a case."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from kuramoto_plugin.cases import Case
from kuramoto_plugin.grid.equations.system import Slack
from kuramoto_plugin.grid.model import Grid

_OFFERED: ContextVar[tuple[Grid, Slack, bool] | None] = ContextVar("offered", default=None)


@contextmanager
def solved_once(case: Case, slack: Slack, q_limits: bool) -> Iterator[Grid]:
    """Within the block, ``grid_of`` gives this grid for this very dict, which must not change."""
    grid = Grid(case, slack, q_limits)
    token = _OFFERED.set((grid, slack, q_limits))
    try:
        yield grid
    finally:
        _OFFERED.reset(token)


def grid_of(case: Case, slack: Slack = "reference", q_limits: bool = False) -> Grid:
    offered = _OFFERED.get()
    if offered and offered[0].case is case and offered[1:] == (slack, q_limits):
        return offered[0]
    return Grid(case, slack, q_limits)
