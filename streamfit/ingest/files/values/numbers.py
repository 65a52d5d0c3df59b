"""Reading prices. One decimal mark holds for all the prices of a file."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from math import nan

from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import CONVERT_THE_PRICES, Advice
from streamfit.ingest.files.options import DECIMAL_MARKS, DecimalMark
from streamfit.ingest.files.table import SAMPLE_ROWS
from streamfit.phrases import quoted

_ABSENT = frozenset(
    ["", "null", "none", "nan", "na", "n/a", "n.a.", "<na>", "\\n", "nil", "-", "--"]
) | {"–", "—", "."}
# A lone K or M is not taken for a currency: it multiplies.
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₿₪₫฿₱¢]|[A-Z]{3}|USDT|zł|kr\.?|Kč|Ft|Rs\.?|Rp|Fr\.|TL|元|円|원)"
_DRESSED = re.compile(
    rf"'?([-+]?) ?(?:{_CURRENCY} ?)?([-+]?)([0-9.,][0-9.,' ]*?)([eE][-+]?[0-9]+)? ?{_CURRENCY}?"
)
# Thousands come in threes or, in India, in twos before the last three.
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:(?:[{group}' ][0-9]{{3}})*|(?:,[0-9]{{2}})+)"
        rf"[{group}' ][0-9]{{3}})(?:[{mark}][0-9]+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_EITHER_WAY = re.compile(r"[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*")
_CLEAR_MAJORITY = 4
_BATCH = 4096
# With 2 to 9 written as 1, a file has few distinct cells, and each need be checked only once.
_PATTERNS = str.maketrans("23456789", "11111111", "")
_BARE = {".": str.maketrans("", "", ",$"), ",": str.maketrans(",", ".", ".$")}


def is_absent(cell: str) -> bool:
    text = cell.strip().lower()
    return text in _ABSENT or text.startswith("#")  # A spreadsheet's error, such as #N/A.


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def read_number(cell: str, mark: DecimalMark) -> float | None:
    """Read a number with its currency sign and thousands separators, or return None."""
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    if text[:1] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif text[-1:] == "-":
        text = "-" + text[:-1]
    match = _DRESSED.fullmatch(text) if len(text) < 100 else None
    if not match or not _DIGITS[mark].fullmatch(digits := match[3]):
        return None
    digits = digits.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    try:
        return float(match[1] + match[2] + digits.replace(",", ".") + (match[4] or ""))
    except ValueError:
        return None


def read_column(cells: Sequence[str], mark: DecimalMark) -> tuple["array[float]", dict[int, str]]:
    """Return the numbers, NaN where there is none, and by position the cells that are junk."""
    numbers, junk = array("d"), {}
    for batch in _batches(cells):
        for cell, bare in zip(batch, _undressed(batch, mark), strict=True):
            try:
                numbers.append(float(bare) if cell else nan)
            except ValueError:
                number = read_number(cell, mark)
                if number is None and not is_absent(cell):
                    junk[len(numbers)] = cell
                numbers.append(nan if number is None else number)
    return numbers, junk


def not_numbers(role: str, junk: dict[int, str]) -> dict[int, str]:
    """By position, why a row is unusable. Junk among a vendor's own splits costs no row."""
    if role == "vendor_split":
        return {}
    return {at: f"{role} {quoted(cell)} is not a number" for at, cell in junk.items()}


def _batches(cells: Sequence[str]) -> Iterator[Sequence[str]]:
    return (cells[start : start + _BATCH] for start in range(0, len(cells), _BATCH))


def _translated(batch: Sequence[str], table: dict[int, int | None]) -> list[str]:
    """Translate each cell, in one call for the batch, which is several times quicker."""
    cells = "\n".join(batch).translate(table).split("\n")
    return cells if len(cells) == len(batch) else [cell.translate(table) for cell in batch]


def _undressed(batch: Sequence[str], mark: DecimalMark) -> Sequence[str]:
    """The cells without separators or `$`, ready for `float`. Malformed ones become empty."""
    text = "".join(batch)
    if mark == "." and not any(sign in text for sign in ",$_"):
        return batch
    patterns = _translated(batch, _PATTERNS)
    sound = {pattern: _is_sound(pattern, mark) for pattern in set(patterns)}
    bare = _translated(batch, _BARE[mark])
    return [cell if sound[pattern] else "" for cell, pattern in zip(bare, patterns, strict=True)]


@lru_cache(maxsize=1 << 16)
def _is_sound(pattern: str, mark: DecimalMark) -> bool:
    return read_number(pattern, mark) is not None


def find_decimal_mark(
    columns: Sequence[Sequence[str]], neighbours: Iterable[str], separator: str | None
) -> DecimalMark:
    """The decimal mark that most prices prove or, failing that, their `neighbours` in other
    columns.
    """
    unopposed = not any("," in "".join(column) for column in columns)
    if unopposed and any(_proves(cell, ".") for cell in islice(chain(*columns), SAMPLE_ROWS)):
        return "."
    if mark := _voted(columns):
        return mark
    doubtful = next((cell for cell in chain(*columns) if _EITHER_WAY.fullmatch(cell)), None)
    if doubtful is None:
        return "."
    others = [cell.strip().rstrip("%KMB") for cell in neighbours]
    points, commas = (any(_proves(cell, mark) for cell in others) for mark in DECIMAL_MARKS)
    if points != commas:
        return "." if points else ","
    if "." in doubtful and _point_is_usual(columns, separator):
        return "."
    raise StreamfitError(
        Advice.of(
            f"cannot tell whether {quoted(doubtful)} has decimals or thousands",
            "name the decimal mark with --decimal point or --decimal comma",
            CONVERT_THE_PRICES,
        )
    )


def _point_is_usual(columns: Sequence[Sequence[str]], separator: str | None) -> bool:
    """Whether to take the point in 1.002 for decimal when no cell proves it.

    Files in which points mark thousands have semicolons between cells, or whole prices such as 998.
    """
    if separator in (",", None):
        return True
    return separator != ";" and not any(cell.strip().isdigit() for cell in chain(*columns))


def _proves(cell: str, mark: DecimalMark) -> bool:
    """Whether the cell is a number under this decimal mark only."""
    return (
        ("." in cell or "," in cell)
        and _is_sound(cell, mark)
        and not _is_sound(cell, "," if mark == "." else ".")
    )


def _voted(columns: Sequence[Sequence[str]]) -> DecimalMark | None:
    """The mark that most cells prove, or None for a tie. Refuses a real mix of both."""
    patterns: Counter[str] = Counter()
    for batch in chain.from_iterable(map(_batches, columns)):
        patterns.update(_translated(batch, _PATTERNS))
    points, commas = (
        sum(count for pattern, count in patterns.items() if _proves(pattern, mark))
        for mark in DECIMAL_MARKS
    )
    if min(points, commas) * _CLEAR_MAJORITY > max(points, commas):
        point, comma = (
            next(it for it in chain(*columns) if _proves(it, mark)) for mark in DECIMAL_MARKS
        )
        raise StreamfitError(
            Advice.of(
                f"the prices mix decimal points ({quoted(point)}) with decimal commas "
                f"({quoted(comma)})",
                "correct the file, or choose one with --decimal",
                CONVERT_THE_PRICES,
            )
        )
    return None if points == commas else "." if points > commas else ","
