"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.text import reason


def check_writable_path(path: Path) -> None:
    """Refuse now what ``atomic_write`` would refuse after a long computation."""
    try:
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            fault = f"there is no directory {path.parent}"
        elif target.exists() and not target.is_file():  # a rename would replace a device, too
            fault = "it is a directory" if target.is_dir() else "it is not a regular file"
        elif target.exists() and not os.access(target, os.W_OK):
            fault = "it is read-only"
        elif not os.access(target.parent, os.W_OK | os.X_OK):
            fault = "its directory is read-only"
        else:
            return
    except (OSError, ValueError) as error:
        fault = reason(error)
    raise InputError(f"cannot write {path}: {fault}")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling of ``path`` with the same suffix, which then takes its place.

    If the block raises, the sibling is removed and ``path`` is as it was. A symbolic link is
    followed, and a file that is replaced passes on its permissions. An OSError, such as a full
    disk, becomes an InputError that names ``path``.
    """
    check_writable_path(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(6)}{path.suffix}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
