"""What every reader of outage lists gives."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutageEntry:
    """Equipment that fails together, as 0-based rows. ``place`` is where the file first has it."""

    label: str
    branches: tuple[int, ...]
    generators: tuple[int, ...]
    place: str
    buses: tuple[int, ...] = ()
    tolerates_open: bool = False
    """The file's format may name equipment that is out of service already."""
