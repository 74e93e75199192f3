"""Entries of a list that name equipment which the case lacks."""

from collections.abc import Iterator
from contextlib import contextmanager

from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.files.text import quoted
from kuramoto_plugin.files.warning import warn_about


class Stale:
    """Collects them, so that one run names them all. An entry is left out whole or not at all."""

    def __init__(self, skips: bool = False) -> None:
        self.skips = skips
        self.entries: list[str] = []
        """For each, its place, what it lacks and its label."""

    @contextmanager
    def noting(self, label: str = "") -> Iterator[None]:
        try:
            yield
        except UnknownName as error:
            self.add(error, label)

    def add(self, error: UnknownName, label: str = "") -> None:
        self.entries.append(f"{error} (in {quoted(label)})" if label else str(error))

    def settle(self) -> None:
        """Refuse them all, or warn that they are skipped."""
        listed, several = " | ".join(self.entries), len(self.entries) > 1
        if self.entries and self.skips:
            warn_about(f"skipped, since {self._count()}", listed)
        elif self.entries:
            advice = f"Use skip_unknown (--skip-unknown) to leave {'them' if several else 'it'} out"
            raise InputError(f"{self._count()}: " * several + f"{listed}. {advice}")

    def _count(self) -> str:
        count = len(self.entries)
        subject = "1 entry names" if count == 1 else f"{count:,} entries name"
        return f"{subject} equipment that the case lacks"
