"""Reading prices. One decimal mark holds for all the prices of a file."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Sequence
from itertools import chain
from math import nan

from streamfit.errors import StreamfitError, quoted
from streamfit.ingest.files.options import DecimalMark

_ABSENT = frozenset(
    ["", "null", "none", "nan", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n", "nil", "-", "--"]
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


def is_absent(cell: str) -> bool:
    return cell.strip().lower() in _ABSENT


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def read_number(cell: str, mark: DecimalMark) -> float | None:
    """Read a number with its currency sign and thousands separators, or return None."""
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    if text[:1] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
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
    other = "," if mark == "." else "."
    for at, cell in enumerate(cells):
        if other not in cell and "_" not in cell:
            try:
                numbers.append(float(cell.replace(",", ".")))
                continue
            except ValueError:
                pass
        number = read_number(cell, mark)
        if number is None and not is_absent(cell):
            junk[at] = cell
        numbers.append(nan if number is None else number)
    return numbers, junk


def find_decimal_mark(
    columns: Sequence[Sequence[str]], neighbours: Iterable[str], separator: str | None
) -> DecimalMark:
    """Let every price vote; failing that, the `neighbours` in other columns."""
    if not any("," in "".join(column) for column in columns):
        if any(_proves(cell, ".") for cell in chain(*columns)):
            return "."
    elif mark := _voted(columns):
        return mark
    doubtful = next((cell for cell in chain(*columns) if _EITHER_WAY.fullmatch(cell)), None)
    if doubtful is None:
        return "."
    others = [cell.strip().rstrip("%KMB") for cell in neighbours]
    points, commas = (any(_proves(cell, mark) for cell in others) for mark in (".", ","))
    if points != commas:
        return "." if points else ","
    if "." in doubtful and _point_is_usual(columns, separator):
        return "."
    raise StreamfitError(
        f"cannot tell whether {quoted(doubtful)} has decimals or thousands; "
        "name the decimal mark with --decimal point or --decimal comma"
    )


def _point_is_usual(columns: Sequence[Sequence[str]], separator: str | None) -> bool:
    """Where points mark thousands, semicolons part the cells, and 998 stands beside 1.002."""
    if separator in (",", None):
        return True
    return separator != ";" and not any(cell.strip().isdigit() for cell in chain(*columns))


def _proves(cell: str, mark: DecimalMark) -> bool:
    """Whether the cell is a number under this decimal mark only."""
    return (
        ("." in cell or "," in cell)
        and read_number(cell, mark) is not None
        and read_number(cell, "," if mark == "." else ".") is None
    )


def _voted(columns: Sequence[Sequence[str]]) -> DecimalMark | None:
    # Only the pattern of a cell's digits matters, and a million cells have few patterns.
    patterns = str.maketrans("23456789", "11111111")
    proofs: dict[str, DecimalMark | None] = {}
    votes: dict[DecimalMark | None, int] = {".": 0, ",": 0, None: 0}
    examples: dict[DecimalMark | None, str] = {}
    for cell in chain(*columns):
        pattern = cell.translate(patterns)
        if pattern not in proofs:
            proofs[pattern] = "." if _proves(cell, ".") else "," if _proves(cell, ",") else None
            examples.setdefault(proofs[pattern], cell)
        votes[proofs[pattern]] += 1
    points, commas = votes["."], votes[","]
    if min(points, commas) * _CLEAR_MAJORITY > max(points, commas):
        raise StreamfitError(
            f"the prices mix decimal points ({quoted(examples['.'])}) with decimal commas "
            f"({quoted(examples[','])}); correct the file, or choose one with --decimal"
        )
    return None if points == commas else "." if points > commas else ","
