"""Tell the caller that part of their input is ignored or doubtful."""

import inspect
import warnings

_OWN_MODULES = ("kuramoto_plugin", "pluggy")


class CaseWarning(UserWarning):
    """Part of a case is ignored, or a converter had doubts about it."""


def warn_about(source: str, message: str) -> None:
    """Issue a CaseWarning that points at the first caller outside this distribution."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{source}: {message}", CaseWarning, stacklevel=level)
