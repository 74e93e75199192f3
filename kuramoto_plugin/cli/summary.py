"""A screening as the command line shows it: in degrees, and in the case's own numbers."""

import math
from typing import Any, TypeAlias

import numpy as np
from pypower.idx_brch import F_BUS, T_BUS
from pypower.idx_bus import BUS_I

from kuramoto_plugin.cases import Case, describe_branch
from kuramoto_plugin.cli.output import print_table, say
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.core.errors import SolveError
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.screening import Screening, Verdict
from kuramoto_plugin.core.wording import headline
from kuramoto_plugin.grid.loadability import AcLimits
from kuramoto_plugin.grid.results import LOSSLESS_CAVEAT, GridScreening, Loadability
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.wording import describe_margin

Summary: TypeAlias = dict[str, Any]

_STRESSED = 5


def summarize_grid(grid: Grid, screening: GridScreening, limits: AcLimits | None = None) -> Summary:
    limits = limits or AcLimits.of(grid)
    case, cut, diagnosis = grid.case, screening.cut, screening.diagnosis
    ends = case["branch"][:, [F_BUS, T_BUS]].astype(np.int64)
    try:
        margin = grid.margin(screening.gamma)
    except SolveError:
        margin = math.nan
    return _common(screening, margin) | {
        "buses": len(case["bus"]),
        "branches": len(case["branch"]),
        "critical_branch": screening.critical_edge + 1 or None,
        "most_stressed": [
            {"branch": row + 1, "from": ends[row, 0], "to": ends[row, 1], "angle_deg": angle}
            for row, angle in _most_stressed(screening)
        ],
        "most_stressed_names": [
            describe_branch(case, row).partition(" [")[2].removesuffix("]")
            for row, _ in _most_stressed(screening)
        ],
        "settled": screening.settled,
        "stranded_buses": bus_numbers(case, screening.stranded_buses),
        "cut": cut
        and {
            "buses": bus_numbers(case, cut.nodes),
            "branches": cut.edges + 1,
            "injection_mw": cut.injection * case["baseMVA"],
            "capacity_mw": cut.capacity * case["baseMVA"],
        },
        "diagnosis": diagnosis
        and diagnosis.to_dict()
        | {"buses": bus_numbers(case, diagnosis.buses), "branches": diagnosis.branches + 1},
        "ac_limit": {
            "with_q_limits": limits.within and summarize_limit(case, limits.within),
            "without_q_limits": limits.without and summarize_limit(case, limits.without),
            "obstacles": limits.obstacles,
        },
        "note": LOSSLESS_CAVEAT,
    }


def summarize_limit(case: Case, limit: Loadability) -> Summary:
    return {
        "factor": limit.factor,
        "extra_mw": limit.extra_mw,
        "shifted_mw": limit.shifted_mw,
        "cause": limit.cause,
        "weakest_buses": bus_numbers(case, limit.weakest_buses),
        "reason": limit.reason,
    }


def summarize_network(network: Network, screening: Screening, margin: float) -> Summary:
    names, cut = np.array(network.names, dtype=object), screening.cut
    ends = names[network.edges]
    return _common(screening, margin) | {
        "most_stressed": [
            {"edge": edge + 1, "from": ends[edge, 0], "to": ends[edge, 1], "angle_deg": angle}
            for edge, angle in _most_stressed(screening)
        ],
        "cut": cut and cut.to_dict() | {"nodes": names[cut.nodes], "edges": cut.edges + 1},
        "phases_deg": dict(zip(names, np.degrees(screening.phases), strict=True)),
    }


def is_well(summary: Summary) -> bool:
    return summary["verdict"] is Verdict.SYNCHRONIZED


def print_summary(summary: Summary, limits: AcLimits | None = None) -> None:
    """Of a plain network, or of a grid with its AC ``limits``."""
    style = "bold green" if is_well(summary) and summary["stable"] is not False else "bold red"
    say(headline(summary["verdict"], summary["certified"], summary["stable"]), style)
    say(summary["reason"])
    margin, gamma = summary["margin"], summary["gamma_deg"]
    if limits:
        print_limits(summary, limits)
        if 0 < margin < math.inf and summary["settled"]:
            say(describe_margin(margin, math.radians(gamma)))
    elif 0 < margin < math.inf:
        say(f"Margin: an angle reaches {gamma:g}° at {margin:.4g} times these injections.")
    if stressed := summary["most_stressed"]:
        say()
        header = [*list(stressed[0])[:-1], "angle"]
        rows = [[*row, f"{angle:.2f}°"] for *row, angle in map(dict.values, stressed)]
        if any(names := summary.get("most_stressed_names", ())):
            header.append("name")
            rows = [[*row, name] for row, name in zip(rows, names, strict=True)]
        print_table(header, rows)
    if "note" in summary:
        say()
        say(summary["note"], "dim")


def print_limits(summary: Summary, limits: AcLimits) -> None:
    """Print the AC limits, but for the one that a grid without a solution has in its reason."""
    for sentence in limits.sentences():
        if not summary["reason"].startswith(sentence.split(":")[0]):
            say(sentence)


def bus_numbers(case: Case, rows: Indices) -> list[int]:
    return case["bus"][rows, BUS_I].astype(np.int64).tolist()


def _common(screening: Screening, margin: float) -> Summary:
    return {
        "verdict": screening.verdict,
        "certified": screening.certified,
        "stable": screening.stable,
        "reason": screening.reason,
        "gamma_deg": round(math.degrees(screening.gamma), 10),
        "max_angle_deg": math.degrees(screening.max_angle),
        "error_bound_deg": math.degrees(screening.error_bound),
        "margin": margin,
    }


def _most_stressed(screening: Screening) -> list[tuple[int, float]]:
    angles = np.degrees(screening.edge_angles)
    ranked = np.argsort(-np.abs(angles), kind="stable")[:_STRESSED]  # NaN sorts last
    return [(int(edge), float(angles[edge])) for edge in ranked if np.isfinite(angles[edge])]
