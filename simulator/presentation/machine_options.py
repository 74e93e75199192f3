"""The flags that ``stability`` and ``simulate --dyr`` share."""

import math
from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from kuramoto_plugin.core.errors import InputError

DyrOption: TypeAlias = Annotated[
    Path | None, typer.Option("--dyr", metavar="FILE", help="The machines' models, from PSS/E.")
]
ClearingOption: TypeAlias = Annotated[
    float, typer.Option(metavar="SECONDS", help="How long a fault lasts; 0 is none.")
]
EndOption: TypeAlias = Annotated[
    float, typer.Option("--t-end", metavar="SECONDS", help="How long a run of the machines lasts.")
]
SpreadOption: TypeAlias = Annotated[
    float | None,
    typer.Option(metavar="DEGREES", help="Rotors further apart have lost synchronism too."),
]
FrequencyOption: TypeAlias = Annotated[
    float | None,
    typer.Option("--nominal-frequency", metavar="HZ", help="By default the case's, or else 60."),
]


def spread_in_radians(degrees: float | None) -> float | None:
    if degrees is not None and not 0 < degrees <= 720:
        raise InputError(f"--max-spread must be in (0, 720] degrees, not {degrees:g}")
    return None if degrees is None else math.radians(degrees)
