"""What a report's answers take for granted, for a reader who has not seen the command."""

import os
from pathlib import Path

from kuramoto_plugin.core.wording import degrees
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
    drop = options.voltage_drop
    return {
        "Outages": outages,
        "Limits": f"RATE_A before an outage and RATE_{options.rating} after it, VMIN to VMAX, and "
        f"γ = {degrees(options.gamma)} across each branch."
        + (f" A voltage may fall by {drop:g} p.u." if drop else "")
        + " A branch without a rating is not checked.",
        "Reactive limits": "Units keep within them, except at the reference."
        if options.settings.q_limits
        else "Units hold their voltage whatever it takes, except where the page says "
        "otherwise. That flatters the voltages after an outage.",
        "Balance": "Units share the imbalance and the losses in proportion to PMAX."
        if request.options.settings.slack == "distributed"
        else "The reference takes the imbalance and the losses.",
        "After an outage": "The remaining units make up for what is lost, by their headroom."
        if options.pickup == "shared"
        else "The reference makes up for what is lost.",
        "Controls": "Loads draw constant power. Taps and shunts stay where they are, and no relay "
        "or operator acts.",
        "More load": "All loads and units grow by one factor, without regard to PMAX. "
        f"Less than {THIN_MARGIN:.0%} of room is flagged.",
        "Time domain": f"Every unit has an inertia constant of {request.inertia_constant:g} s "
        f"and a 5% droop, at {request.nominal_frequency:g} Hz. Voltages are fixed and there is no "
        "fault, so this is no transient-stability study.",
    }


def _source(given: object, default: str) -> str:
    if given is None:
        return default
    return Path(given).name if isinstance(given, str | os.PathLike) else "A list of the author's"
