"""Getting a file's bytes. Content, never the extension, says how they are packed."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from io import BytesIO
from pathlib import Path
from typing import Any

from streamfit.errors import StreamfitError
from streamfit.ingest.files.formats.size_limit import SizeLimit
from streamfit.ingest.files.report import NoRows

ZIP = b"PK\x03\x04"

_PACKINGS: dict[bytes, Callable[[BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"%PDF": "a PDF",
    b"SQLite format": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}
_CHUNK = 1 << 20
_OVERRUN = 1 << 16
"""With no end mark, LZMA's last bytes can unpack to a few more than were packed."""
_HELD = 64 << 20
"""Beyond this many bytes, a file is measured before it is kept."""


def read_bytes(path: str, limit: int) -> bytes:
    """A file's content, unpacked to at most `limit` bytes. A workbook stays a zip."""
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise StreamfitError(
            f"cannot be read ({error.strerror}); give the path of a file, or - for standard input"
        ) from None
    try:
        data = _unpacked(data, limit)
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise StreamfitError(
            f"the archive is damaged or cut short ({error}); download or save it again"
        ) from None
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise StreamfitError(f"this is {what}; save it as CSV or as a plain .xlsx")
    if not data or data.isspace():
        raise NoRows("the file is empty")
    return data


def _unpacked(data: bytes, limit: int) -> bytes:
    for magic, opener in _PACKINGS.items():
        if re.match(magic, data):
            data = _read_within(limit, opener, data)
    if not data.startswith(ZIP):
        return data
    with zipfile.ZipFile(BytesIO(data)) as archive:
        SizeLimit(limit).add(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$", name)]
        workbook = "[Content_Types].xml" in names
        if "mimetype" in names and not workbook:
            raise StreamfitError("this is an OpenDocument file; save it as CSV or .xlsx")
        if len(names) != 1 and not workbook:
            raise StreamfitError(
                f"the archive holds {len(names)} files; unpack it and name the directory"
            )
        try:
            for member in archive.infolist():
                _check_size(archive, member)
            return data if workbook else archive.read(names[0])
        except RuntimeError:
            raise StreamfitError(
                "the archive has a password or an unusual compression; unpack it first"
            ) from None


def _check_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Refuse a member that is larger than it states, which zipfile would unpack in full."""
    left = member.file_size + _OVERRUN
    # LZMA needs no end mark in a zip. zipfile finds a member that is really cut short.
    with suppress(EOFError), _whole_member(archive, member) as stream:
        while chunk := stream.read(_CHUNK):
            left -= len(chunk)
            if left < 0:
                raise zipfile.BadZipFile("a file in it is larger than it states")


def _whole_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """A stream that runs past the stated size, and unpacks no more at a time than is asked for."""
    whole = copy(member)
    del whole.CRC
    whole.file_size = sys.maxsize
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return archive.open(whole)
    whole.compress_type = zipfile.ZIP_STORED
    packed = archive.read(whole)
    if member.compress_type == zipfile.ZIP_BZIP2:
        return bz2.open(BytesIO(packed))
    # The same five bytes of properties head an .lzma file, followed by its size or "unknown".
    return lzma.open(BytesIO(packed[4:9] + b"\xff" * 8 + packed[9:]), format=lzma.FORMAT_ALONE)


def _read_within(limit: int, opener: Callable[[BytesIO], Any], data: bytes) -> bytes:
    """Unpack at most `limit` bytes. A large file is counted first, so a refusal takes no memory."""
    counted = SizeLimit(limit)
    chunks: list[bytes] = []
    with opener(BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            counted.add(len(chunk))
            if counted.size <= _HELD:
                chunks.append(chunk)
    if counted.size <= _HELD:
        return b"".join(chunks)
    chunks.clear()
    with opener(BytesIO(data)) as stream:
        return bytes(stream.read(counted.size))
