"""The arguments that commands share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from kuramoto_plugin.cases import locate
from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.lists.networks import read_network


class SlackChoice(StrEnum):
    REFERENCE = "reference"
    DISTRIBUTED = "distributed"


class PickupChoice(StrEnum):
    REFERENCE = "reference"
    SHARED = "shared"


class RatingChoice(StrEnum):
    A = "A"
    B = "B"
    C = "C"


CaseArgument: TypeAlias = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or a name such as case118.")
]
GammaOption: TypeAlias = Annotated[
    float, typer.Option("--gamma", metavar="DEGREES", help="The limit on every branch angle.")
]
JsonOption: TypeAlias = Annotated[bool, typer.Option("--json", help="Print JSON instead.")]
AcOption: TypeAlias = Annotated[
    bool, typer.Option("--ac", help="Solve each outage in AC, voltages included.")
]
SlackOption: TypeAlias = Annotated[
    SlackChoice, typer.Option("--slack", help="Who takes the imbalance and the losses.")
]
QLimitsOption: TypeAlias = Annotated[
    bool,
    typer.Option("--q-limits", help="Keep units within their reactive limits, and release them."),
]
ControlsOption: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--controls",
        metavar="NAMES",
        help="Let these act: all, or some of shunts,taps,loads,remote.",
    ),
]
PickupOption: TypeAlias = Annotated[
    PickupChoice, typer.Option("--pickup", help="Who makes up for what an outage takes away.")
]
RatingOption: TypeAlias = Annotated[
    RatingChoice,
    typer.Option("--rating", case_sensitive=False, help="The rating that applies after an outage."),
]
VoltageDropOption: TypeAlias = Annotated[
    float | None,
    typer.Option(
        "--voltage-drop", metavar="PU", help="A larger fall from the base case is a violation."
    ),
]
OutagesOption: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--outages",
        metavar="LIST",
        help="N-1, N-2, N-0, units, all, a part as in --monitor, or a file.",
    ),
]
MonitorOption: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--monitor",
        metavar="PART_OR_FILE",
        help="Watch only a part such as 'area 1,2 kv 100-', with its ties, or a .mon file's list.",
    ),
]
VoltageBandOption: TypeAlias = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--voltage-band", metavar="LOW HIGH", help="The voltages allowed after an outage."
    ),
]
WorseningOption: TypeAlias = Annotated[
    float,
    typer.Option(
        "--worsening",
        metavar="SHARE",
        help="How much worse a broken limit must get to count again.",
    ),
]
SkipUnknownOption: TypeAlias = Annotated[
    bool, typer.Option("--skip-unknown", help="Leave out the entries that name missing equipment.")
]
PlanningOption: TypeAlias = Annotated[
    bool,
    typer.Option(
        "--planning",
        help="Stands for --ac --q-limits --controls all --pickup shared --rating B, as far as they "
        "apply. A violation in the base case is then a finding.",
    ),
]
ScenariosOption: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A table of profiles, or a MATPOWER change table."),
]
TopOption: TypeAlias = Annotated[int, typer.Option(min=0, help="How many of the worst to show.")]
ThreadsOption: TypeAlias = Annotated[
    int | None, typer.Option(min=1, help="Threads for each chunk.")
]
SchedulerOption: TypeAlias = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
InertiaOption: TypeAlias = Annotated[
    float | None,
    typer.Option(
        "--inertia-constant", metavar="SECONDS", help="H of every unit; the run is then in seconds."
    ),
]
FrequencyOption: TypeAlias = Annotated[
    float,
    typer.Option("--nominal-frequency", metavar="HZ", help="Of the grid, for a run in seconds."),
]
FrequenciesOption: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        "--frequencies",
        metavar="CSV",
        help="The natural frequencies of a plain network; CASE is then its CSV of edges.",
    ),
]

DEFAULT_DEGREES = 45.0


def to_radians(gamma: float) -> float:
    if not 0 < gamma <= 90:
        raise InputError(f"--gamma must be in (0, 90] degrees, not {gamma:g}")
    return math.radians(gamma)


def load_network(edges: str, frequencies: Path) -> tuple[Network, Floats]:
    read = read_network(locate(edges), locate(frequencies))
    try:
        return Network(read.edges, read.weights, read.shifts, names=read.names), read.omega
    except InputError as error:
        raise InputError(f"{edges}: {error}") from None
