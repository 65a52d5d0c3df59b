"""Telling how a file's text is encoded."""

import codecs
import re

from streamfit.errors import StreamfitError
from streamfit.ingest.files.columns.roles import read_heading
from streamfit.phrases import quoted

# Byte order marks. UTF-32's little-endian one begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {"utf-16-le": rb"([^\0]\0){6}", "utf-16-be": rb"(\0[^\0]){6}"}
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254"),
    *("gb18030", "cp932", "cp949", "cp950", "latin-1"),
)
_HEAD_BYTES = 4096


def find_encoding(data: bytes, given: str | None) -> str:
    """Return an encoding in which all of `data` can be read."""
    encoding = given or _marked(data) or _unmarked(data)
    try:
        data.decode(encoding)
    except LookupError:
        raise StreamfitError(
            f"unknown encoding {quoted(encoding)}; give --encoding a name such as cp1252 or gbk"
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise StreamfitError(
            f"line {line} is not valid {encoding} text; name the right encoding with --encoding"
        ) from None
    return encoding


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked(data: bytes) -> str:
    for name, pattern in _UNMARKED.items():
        if re.match(pattern, data):
            return name
    if _decodes(data, "utf-8"):
        return "utf-8"
    if b"\0" in data[:_HEAD_BYTES]:
        raise StreamfitError(
            "this is not text; give CSV, JSON or .xlsx, or name the encoding with --encoding"
        )
    # Statistics say little about a file that is nearly all digits. Its headings say more.
    ranked = sorted(CODE_PAGES, key=lambda page: -_headings_known(data, page))
    return next(page for page in ranked if _decodes(data, page))


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _headings_known(data: bytes, encoding: str) -> int:
    cells = set(re.split(r"[,;|\t\r\n]", data[:_HEAD_BYTES].decode(encoding, "replace")))
    headings = filter(None, map(read_heading, cells))
    return len({heading.role for heading in headings if not heading.qualifier})
