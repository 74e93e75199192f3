"""What a report's answers take for granted, for a reader who has not seen the command."""

import os
from pathlib import Path

from kuramoto_plugin.core.wording import degrees
from kuramoto_plugin.grid.controls.moves import NOUNS
from kuramoto_plugin.grid.settings import CONTROLS
from kuramoto_plugin.lists.subsystem import Subsystem
from kuramoto_plugin.report.answers import THIN_MARGIN
from kuramoto_plugin.report.page_data import Request


def assumptions_of(request: Request) -> dict[str, str]:
    options = request.options
    outages = (
        f"{_source(request.outages, 'Each branch in service, unless a plugin lists others')}; "
    )
    outages += "solved in AC." if options.ac else "screened without losses, at fixed voltages."
    if request.scenarios is not None:
        outages += f" Scenarios: {_source(request.scenarios, '')}."
    drop, band = options.voltage_drop, "VMIN to VMAX"
    if options.voltage_band:
        band += " before and {:g} to {:g} p.u. after".format(*options.voltage_band)
    elif options.rating != "A":
        band += " or the case's emergency limits"
    return {
        "Outages": outages,
        "Limits": f"RATE_A before an outage and RATE_{options.rating} after it, {band}, and "
        f"γ = {degrees(options.gamma)} across each branch."
        + (f" A voltage may fall by {drop:g} p.u." if drop else "")
        + f" A limit that is already broken counts again if {options.worsening:.0%} worse."
        + " A branch without a rating is not checked.",
        "Reactive limits": "Units keep within them, except at the reference."
        if options.settings.q_limits
        else "Units hold their voltage whatever it takes, except where the page says "
        "otherwise. That flatters the voltages after an outage.",
        "Balance": "Units share the imbalance and the losses by PMAX, or by the case's weights."
        if request.options.settings.slack == "distributed"
        else "The reference takes the imbalance and the losses.",
        "After an outage": "The remaining units make up for what is lost, by their headroom."
        if options.pickup == "shared"
        else "The reference makes up for what is lost.",
        "Monitored": _monitored(options.monitor),
        "Controls": _controls(options.settings.controls),
        "More load": "All loads and units grow by one factor, without regard to PMAX. "
        f"Less than {THIN_MARGIN:.0%} of room is flagged.",
        "Stability": _stability(request),
    }


def _monitored(monitor: object) -> str:
    if monitor is None:
        return "Every branch and bus."
    if isinstance(monitor, Subsystem):
        return "Only a subsystem, with its ties."
    return f"Only {_source(monitor, '')}."


def _controls(acting: tuple[str, ...]) -> str:
    groups = {"Acting": acting, "Frozen": [name for name in CONTROLS if name not in acting]}
    told = [
        f"{state}: {', '.join(map(NOUNS.__getitem__, names))}."
        for state, names in groups.items()
        if names
    ]
    return f"{' '.join(told)} No relay or operator acts."


def _stability(request: Request) -> str:
    if request.dynamics:
        return (
            f"The machines of {request.dynamics.name}, with loads as admittances. Each outage "
            "follows a three-phase fault at each of its buses."
        )
    return (
        f"Not assessed. The phase model gives every unit an inertia constant of "
        f"{request.inertia_constant:g} s and a 5% droop, at {request.nominal_frequency:g} Hz."
    )


def _source(given: object, default: str) -> str:
    if given is None:
        return default
    return Path(given).name if isinstance(given, str | os.PathLike) else "A list of the author's"
