"""The one policy for choosing between plain code, which starts at once, and compiled kernels.

Plain code serves until this process would have spent more time in it than on the wait for the
kernels. So a small job never waits, and a program of many small jobs is not slow for long.
"""

import logging
import os
from dataclasses import dataclass, field

from kuramoto_plugin.core.compiling import is_cached
from kuramoto_plugin.core.errors import InputError

_LOADING_SECONDS = 1.0


@dataclass
class EngineChoice:
    """The choice for one kind of work, and what this process has spent on that work so far."""

    kernel: str
    """The entry point, as ``package.module.function``."""
    compiling_seconds: float
    """What compiling is charged. It may be less than it takes, which is paid once on a machine."""
    notice: str
    """What the user is told before compiling."""
    spent: float = field(default=0.0, init=False)
    is_loaded: bool = field(default=False, init=False)

    def prefers_compiled(self, plain_seconds: float) -> bool:
        """Decide for a job that would take plain code about so long."""
        if (forced := forced_engine()) or self.is_loaded:
            return forced != "plain"
        self.spent += plain_seconds
        return self.spent > (_LOADING_SECONDS if is_cached(self.kernel) else self.compiling_seconds)

    def announce_loading(self) -> None:
        """Call this before importing the kernels. It warns once if they have to be compiled."""
        if not (self.is_loaded or is_cached(self.kernel)):
            logging.getLogger("kuramoto_plugin").warning(self.notice)
        self.is_loaded = True


def forced_engine() -> str:
    """The user's choice between ``plain`` and ``compiled`` code, or nothing."""
    forced = os.environ.get("KURAMOTO_ENGINE", "")
    if forced not in ("", "plain", "compiled"):
        raise InputError(f"KURAMOTO_ENGINE must be plain or compiled, not {forced!r:.60}")
    return forced
