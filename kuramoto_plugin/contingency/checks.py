"""The arguments that say how a job is run."""

import os
from numbers import Integral

from kuramoto_plugin.core.errors import InputError


def check_count(name: str, count: int, least: int = 1) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {count!r}")
    return int(count)


def check_threads(threads: int | None, in_process: bool) -> int:
    """By default one for each processor, or just one where an executor has workers of its own."""
    if threads is not None:
        return check_count("threads", threads)
    if not in_process:
        return 1
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return len(usable) or os.cpu_count() or 1
