"""The ways in which one date or one time of day is written."""

import re
from datetime import date, time, timedelta, timezone
from functools import lru_cache
from typing import Literal, NamedTuple

from streamfit.ingest.files.columns.roles import plain
from streamfit.ingest.files.values import vocabulary

ORDERS = ("ymd", "dmy", "mdy")
ROC = "roc"
"""Year, month and day, with Taiwan's years, which count from 1912."""
_ROC_START = re.compile(r"1[0-4][0-9] ?[/年-]")

StampKind = Literal["instant", "offset", "local"]
"""How a time is written: as an `instant` (an epoch, or UTC), whose day depends on the reader's
zone; with an `offset` of its own; or as a `local` time with no zone."""

COUNT = re.compile(r"-?[0-9]{1,20}(?:[.,][0-9]{1,20})?(?:[eE]\+?[0-9]{1,2})?")
"""A bare number: an epoch, a spreadsheet's day number, or a date with no separators."""

_LONGEST = 80
_CLOCK_START = re.compile(r"(?:[Tt_]|,? +)(?=[0-9]{1,2}:[0-9]|[0-9]{6}(?:Z|$))")
_COMPACT = re.compile(r"((?:19|20)[0-9]{2}[01][0-9][0-3][0-9])([0-2][0-9](?:[0-5][0-9]){1,2})")
_SIXTIETHS = r":?(\d\d|(?<=:)\d(?!\d))"
_CLOCK = re.compile(
    rf"(\d\d?){_SIXTIETHS}(?:{_SIXTIETHS}(?:[.,:](\d+))?)?\s*(?:([AP])\.?M\.?)?\s*"
    r"(Z|UTC|GMT)?\s*(?:([-+])(\d{1,2}):?(\d\d)?)?\s*(?:\(?[A-Z]{1,4}T\)?)?"
)
_NOISE = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th)\b|\bde\b|\(\w+\)$|"
    + plain("[年月日년월일]+")
)
_PART = re.compile(r"[0-9]+|[^\W\d_]+")
_PUNCTUATION = re.compile(r"[\w\s./,'-]+")


class Clock(NamedTuple):
    """A time of day as written."""

    time: time
    """The time, which has a `tzinfo` if the text states an offset or UTC."""
    instant: bool
    """Whether it is in UTC (`Z`), which fixes the instant but not the market's day."""


def _month_numbers() -> dict[str, int]:
    """Months by name. Three or more first letters will do, if they fit no other month."""
    months: dict[str, set[int]] = {}
    for number, names in enumerate(vocabulary.MONTHS, 1):
        for name in plain(names).split():
            for size in range(3, len(name) + 1):
                months.setdefault(name[:size], set()).add(number)
    return {name: min(numbers) for name, numbers in months.items() if len(numbers) == 1}


_MONTHS = _month_numbers()


def split_stamp(cell: str) -> tuple[str, str]:
    """Part the day from the time of day, which may be empty."""
    text = cell.strip()
    if match := _CLOCK_START.search(text, 0, _LONGEST):
        return text[: match.start()], text[match.end() :]
    if match := _COMPACT.fullmatch(text):
        return match[1], match[2]
    return text, ""


def read_day(text: str, order: str) -> date | None:
    """Read a day whose parts come in `order`, or return None if it cannot be one."""
    try:
        if order == ROC:
            year, month, day = _parts(text, "ymd")
            return date(int(year) + 1911, int(month), int(day)) if len(year) < 4 else None
        if len(text) == 10 and text[4] == text[7] == "-":
            return date.fromisoformat(text) if order == "ymd" else None
        parts = _parts(text, order)
        if len(parts) != 3:
            return None
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if len(day) > 2 or (month.isdigit() and len(month) > 2):
            return None
        return date(_year(year), _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _parts(text: str, order: str) -> list[str]:
    if len(text) > _LONGEST:
        return []
    if COUNT.fullmatch(text):
        digits = text.removesuffix(".0")
        if len(digits) != 8 or not digits.isdigit():
            return []
        first, second = (4, 6) if order == "ymd" else (2, 4)
        parts = [digits[:first], digits[first:second], digits[second:]]
        return parts if parts[order.index("y")][:2] in ("18", "19", "20", "21", "22") else []
    text = _NOISE.sub(" ", plain(text))
    return _PART.findall(text) if _PUNCTUATION.fullmatch(text) else []


def _year(text: str) -> int:
    if len(text) == 2:
        year = 2000 + int(text)
        return year if year <= date.today().year + 1 else year - 100
    if len(text) != 4 or text < "1000":
        raise ValueError(text)
    return int(text)


@lru_cache(maxsize=1 << 17)
def read_clock(text: str) -> Clock | None:
    """Read a time of day with its offset, if any. A zone's abbreviation counts as local time."""
    match = _CLOCK.fullmatch(text.strip().upper()) if len(text) < _LONGEST else None
    if not match:
        return None
    hours, minutes, seconds, fraction, half, utc, sign, off_hours, off_minutes = match.groups("")
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "P" else 0)
    offset = timedelta(hours=int(off_hours or 0), minutes=int(off_minutes or 0))
    try:
        zone = timezone(-offset if sign == "-" else offset) if sign or utc else None
        clock = time(hour, int(minutes), int(seconds or 0), int(fraction[:6].ljust(6, "0")), zone)
    except ValueError:
        return None
    return Clock(clock, bool(utc and not sign))


def stamp_kind(clock: str) -> StampKind:
    """The kind of a stamp, from its time of day as written. One with none is an epoch."""
    stated = read_clock(clock)
    if stated is None or stated.instant:
        return "instant"
    return "offset" if stated.time.tzinfo else "local"


def is_roc(text: str) -> bool:
    """Whether the day has a year from 100 on in Taiwan's count, which no other order can read."""
    return bool(_ROC_START.match(text) and read_day(text, ROC))


def looks_like_date(cell: str) -> bool:
    """Whether the cell would be taken for a date with no heading to vouch for it."""
    day, _ = split_stamp(cell)
    if any(read_day(day, order) for order in ORDERS) or is_roc(day):
        return True
    return bool(COUNT.fullmatch(day)) and abs(float(day.replace(",", "."))) >= 1e8
