"""Unpack gzip and zip data, and stop at the size limit whatever their headers claim."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO

from kuramoto_plugin.core.errors import InputError

GZIP_SIGNATURE = b"\x1f\x8b"

_PIECE_BYTES = 2**20
# Python unpacks the other methods in one piece, of any size.
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error)


def gunzip(data: bytes, limit: int) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            content = _read_at_most(stream, limit)
    except _DAMAGE as error:
        raise InputError("its gzip data is damaged or cut off") from error
    _check_size(len(content), limit)
    return content


def unzip(data: bytes, limit: int) -> dict[str, bytes]:
    """The files of an archive, by name. Together they hold at most ``limit`` bytes."""
    members, size = {}, 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                if member.compress_type not in _ZIP_METHODS:
                    raise zipfile.BadZipFile
                if (size := size + member.file_size) > limit:
                    break
                with archive.open(member) as stream:
                    members[member.filename] = _read_at_most(stream, member.file_size)
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        fault = "it is not a plain zip archive: it may be damaged, cut off or encrypted"
        raise InputError(fault) from error
    _check_size(size, limit)
    return members


def stored_zip(members: Mapping[str, bytes]) -> io.BytesIO:
    """An archive without compression, in which another library finds only what was measured."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    stream.seek(0)
    return stream


def _read_at_most(stream: IO[bytes] | gzip.GzipFile, limit: int) -> bytes:
    """All of the stream, or a little more than ``limit`` bytes of it."""
    content = io.BytesIO()
    while content.tell() <= limit and (piece := stream.read(_PIECE_BYTES)):
        content.write(piece)
    return content.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it unpacks to more than the limit of {limit // 2**20} MB")
