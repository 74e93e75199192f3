"""A solve as the command line shows it."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from pypower.idx_brch import PF, PT
from pypower.idx_bus import BUS_TYPE, NONE, PD, VM
from pypower.idx_gen import PG

from kuramoto_plugin.cases import Case, describe_bus
from kuramoto_plugin.cli.output import say
from kuramoto_plugin.cli.summary import (
    Summary,
    bus_numbers,
    print_limits,
    print_summary,
    summarize_grid,
)
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.controls.moves import describe_idle_controls, moves_between
from kuramoto_plugin.grid.criteria import Rating
from kuramoto_plugin.grid.loadability import AcLimits
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.violations import Violation, describe_violations, violations_of

_MOVES_SHOWN = 30


@dataclass(frozen=True)
class Solution:
    summary: Summary
    limits: AcLimits
    violations: list[str]
    extremes: list[str]
    """The buses with the lowest and the highest voltage."""

    @classmethod
    def of(
        cls, grid: Grid, results: Case, rating: Rating, new: Collection[tuple[str, int]] = ()
    ) -> "Solution":
        """The ``new`` violations of an outage, each a kind and a row, are not printed again."""
        limits = AcLimits.of(grid, plotted=False)
        violations = violations_of(results, rating) if results["success"] else []
        moves = moves_between(grid.case, grid.solution.case) if grid.settings.controls else []
        summary = summarize_grid(grid, results["screening"], limits) | {
            "converged": results["success"],
            "iterations": results["iterations"],
            "solution": _totals(results) if results["success"] else None,
            "violations": [_violation(results, found) for found in violations],
            "moves": [asdict(move) for move in moves],
            "findings": results["findings"][:-1],  # the last is the screening itself
        }
        others = [found for found in violations if (found.kind, found.row) not in new]
        lines = describe_violations(results, others)
        if new:
            lines = ["Besides the new violations:", *lines] if others else []
        if any(found.kind == "voltage" for found in violations):
            lines += filter(None, [describe_idle_controls(grid.case, grid.settings)])
        if grid.settings.controls:
            shown = f"; the first {_MOVES_SHOWN}" * (len(moves) > _MOVES_SHOWN)
            lines.append(
                f"Controls that moved ({len(moves):,}{shown}):" if moves else "No control moved."
            )
            lines += [f"  {move}" for move in moves[:_MOVES_SHOWN]]
        return cls(
            summary, limits, lines, [describe_bus(results, row) for row in _extremes(results)]
        )

    def print(self, output: Path | None) -> None:
        summary = self.summary
        if solution := summary["solution"]:
            say(
                f"Converged; Newton iterations after the warm start: {summary['iterations']}",
                "bold",
            )
            say(
                "Generation {generation_mw:,.2f} MW, load {load_mw:,.2f} MW, "
                "losses {losses_mw:,.2f} MW.".format_map(solution)
            )
            say(
                "Voltages from {min_voltage:.4f} p.u. at {} "
                "to {max_voltage:.4f} p.u. at {}.".format(*self.extremes, **solution)
            )
            for line in self.violations:
                say(line)
            if output:
                say(f"Wrote {output}.")
            say()
            print_summary({key: summary[key] for key in summary if key != "note"}, self.limits)
        else:
            say("The power flow did not converge", "bold red")
            say(summary["reason"])
            print_limits(summary, self.limits)
        for finding in summary["findings"]:
            say(finding.message, "red" if finding.failed else "")


def _extremes(results: Case) -> Indices:
    rows = np.flatnonzero(results["bus"][:, BUS_TYPE] != NONE)
    voltages = results["bus"][rows, VM]
    return rows[[voltages.argmin(), voltages.argmax()]]


def _totals(results: Case) -> Summary:
    rows = np.flatnonzero(results["bus"][:, BUS_TYPE] != NONE)
    voltages = results["bus"][rows, VM]
    lowest, highest = bus_numbers(results, _extremes(results))
    return {
        "generation_mw": results["gen"][:, PG].sum(),
        "load_mw": results["bus"][rows, PD].sum(),
        "losses_mw": results["branch"][:, [PF, PT]].sum(),
        "min_voltage": voltages.min(),
        "min_voltage_bus": lowest,
        "max_voltage": voltages.max(),
        "max_voltage_bus": highest,
    }


def _violation(case: Case, found: Violation) -> Summary:
    at = bus_numbers(case, np.array([found.row]))[0] if found.kind == "voltage" else found.row + 1
    return {"kind": found.kind, "at": at, "value": found.value, "limit": found.limit}
