"""Columns that count time: Unix epochs, and the day numbers of spreadsheets."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from statistics import median_low

from streamfit.engine.days.times import When, from_datetime, from_epoch
from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import CONVERT_THE_DATES, Advice
from streamfit.ingest.files.values.date_formats import COUNT
from streamfit.phrases import quoted

UNITS = {"epoch-s": 0, "epoch-ms": 3, "epoch-us": 6, "epoch-ns": 9}
COUNTS = ("serial", "epoch", *UNITS)
SMALLEST_EPOCH = 1e8
"""March 1973, in seconds. A column of smaller numbers is not taken for epochs."""

_UNIX = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET = datetime(1899, 12, 30)
_SERIALS = (1e4, 8e4)
_PADDED = re.compile("0(?!00)[0-9]{5}")
_RECENT = (1e9, 4e9)
"""The epochs from 2001 to 2096, in seconds."""


def find_count_format(cells: Sequence[str]) -> str:
    """Name the format of a column of bare numbers, or refuse it."""
    _refuse_if_rounded(cells)
    counts = [float(cell.replace(",", ".")) for cell in cells if COUNT.fullmatch(cell.strip())]
    typical = median_low(map(abs, counts))
    # The date 030113 is as large as a spreadsheet's day number, but none of those starts with 0.
    padded = next(filter(_PADDED.fullmatch, cells), None)
    if _SERIALS[0] <= typical < _SERIALS[1] and not padded and not _end_in_days(counts):
        return "serial"
    if typical < SMALLEST_EPOCH:
        raise StreamfitError(
            Advice.of(
                f"the dates are numbers such as {padded or round(typical)}, "
                "which are neither days nor epochs",
                "give their pattern, as in --date-format %y%m%d, or another column with --columns",
                CONVERT_THE_DATES,
            )
        )
    seconds = (count / 10 ** _digits(count) for count in counts)
    # Vendors have changed units midway, but size tells a unit safely only for recent dates.
    if all(_RECENT[0] <= second < _RECENT[1] for second in seconds):
        return "epoch"
    return next(name for name, digits in UNITS.items() if digits == _digits(typical))


def _end_in_days(counts: list[float]) -> bool:
    """Whether the last two digits go from 31 back to 01, as in 030131 even with its zero lost."""
    days = set(counts)
    spans_months = len(days) >= 10 and max(days) - min(days) > 31
    return spans_months and all(1 <= day % 100 <= 31 for day in days)


def find_strays(cells: Sequence[str], style: str) -> set[str]:
    """The cells that are zero or in a coarser unit than the rest, and so would fall in 1970."""
    if style not in UNITS:
        return set()
    day = 86400 * 10 ** UNITS[style]
    texts = (text for text in map(str.strip, cells) if COUNT.fullmatch(text))
    days = {text: abs(float(text.replace(",", "."))) / day for text in texts}
    if any(50 <= count < 365 for count in days.values()):
        return set()
    return {text for text, count in days.items() if count < 50}


def read_count(text: str, style: str, zone: tzinfo) -> When:
    """The day and time of an epoch or day number. Raises `ValueError` or `OverflowError`."""
    if not COUNT.fullmatch(text):
        raise ValueError(text)
    count = Decimal(text.replace(",", "."))
    if style == "serial":
        if count < 61:  # Spreadsheets disagree about the days before March 1900.
            raise ValueError(text)
        stamp = _SPREADSHEET + timedelta(seconds=round(count * 86400))
        return from_datetime(stamp, zone)
    if style == "epoch":
        return from_epoch(count, zone)
    stamp = _UNIX + timedelta(microseconds=int(count.scaleb(6 - UNITS[style])))
    return from_datetime(stamp.astimezone(zone), zone)


def _digits(count: float) -> int:
    """The decimal places of a second in which an epoch of this size counts."""
    size = abs(count)
    return 0 if size < 1e11 else 3 if size < 1e14 else 6 if size < 1e17 else 9


def _refuse_if_rounded(cells: Sequence[str]) -> None:
    """Refuse epochs that a spreadsheet has cut to a few digits, as in 1.71029E+12, even in part.

    Rounding leaves multiples of 10,000 s. True stamps are such multiples now and then, but hardly
    ever off the whole minute, unless the rest are off it by the same seconds. They are all such
    multiples only if they are midnights.
    """
    counts = [(it, float(it.replace(",", "."))) for it in cells if COUNT.fullmatch(it.strip())]
    seconds = [(it, round(n / 10 ** _digits(n))) for it, n in counts if abs(n) >= SMALLEST_EPOCH]
    rounded = {cell: second for cell, second in seconds if not second % 10_000}
    others = {second % 60 for cell, second in seconds if cell not in rounded}
    lost = [cell for cell, second in rounded.items() if second % 60 and others != {second % 60}]
    if len(lost) < 2 + len(seconds) // 100:
        lost = [cell for cell in lost if "e" in cell.lower()]
    if seconds[1:] and all(cell in rounded for cell, _ in seconds):
        lost += [cell for cell, second in rounded.items() if second % 86400 or not second % 10**6]
    if lost:
        raise StreamfitError(
            f"the dates are lost: a spreadsheet has rounded the epochs to {quoted(lost[0])}; "
            "export the file again, and do not save it from a spreadsheet"
        )
