"""Keep a second process from writing in a directory."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from kuramoto_plugin.core.errors import InputError

LOCK_NAME = ".lock"


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """The operating system holds the lock, so it lapses with a process that is killed."""
    path = directory / LOCK_NAME
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{directory} is being written by another process; "
            "wait for it to end, or choose another output"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and removes it on release
            path.unlink()
        lock.release()
