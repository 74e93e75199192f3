"""The one place where files are opened and decoded."""

import codecs
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kuramoto_plugin.core.errors import InputError, UnknownName
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.archives import GZIP_SIGNATURE, gunzip

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)
}


def format_suffix(path: Path) -> str:
    """The suffix that tells the format, in lower case: ``.raw`` for ``grid.RAW.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def errors_at(place: object) -> Iterator[None]:
    """Begin the message of an InputError with the file or the line that it is about."""
    try:
        yield
    except InputError as error:
        kind = UnknownName if isinstance(error, UnknownName) else InputError
        raise kind(f"{place}: {error}") from error.__cause__


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The content of a regular file, unpacked if it is gzip data. Both sizes are limited."""
    limit = limit or limits.FILE_BYTES
    data = _read_file(path, limit)
    if data.startswith(GZIP_SIGNATURE):
        with errors_at(path):
            data = gunzip(data, limit)
    if not data:
        raise InputError(f"{path} is empty")
    return data


def _read_file(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= limit:
            return path.read_bytes() if status.st_size else b""
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error
    if status.st_size > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB")
    kind = "a directory, not a file" if stat.S_ISDIR(status.st_mode) else "not a regular file"
    raise InputError(f"cannot read {path}: it is {kind}")


def read_text(path: Path, limit: int | None = None) -> str:
    """The text of a file, with ``\\n`` for every kind of line end.

    A byte-order mark decides the encoding. Without one it is UTF-16 if every other byte is zero,
    else UTF-8, with Windows-1252 for the bytes that are not valid. A wrong code page can only
    garble names and comments, since numbers are ASCII in all of them.
    """
    try:
        text = _decode(read_bytes(path, limit))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding} at byte {error.start}") from error
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if len(text) > limits.LINES and text.count("\n") > limits.LINES:
        raise InputError(f"{path} has more than the limit of {limits.LINES:,} lines")
    text = text.replace("\u00a0", " ")  # tables copied from a web page have no-break spaces
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ended its files with Ctrl-Z


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)


def reason(error: BaseException) -> str:
    """What another library's exception says, as one short line."""
    message = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(message.split())[:300]


def quoted(text: str) -> str:
    """A piece of a file, fit to stand in a one-line message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
