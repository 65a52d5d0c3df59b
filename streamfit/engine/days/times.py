"""Reading a tick's `date`: which calendar day it means, and when within that day."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamfit.engine.tick import Moment, new_tuple
from streamfit.errors import BadTick
from streamfit.phrases import quoted

When = tuple[date, Moment | None]
"""A calendar day and, unless it was a bare date, the instant."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MINUTE = 60 * 10**6
_WHOLE_MINUTES = 10**14
"""Since this instant, in µs and in 1973, every zone has been a whole number of minutes from UTC."""
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?([eE]\+?[0-9]{1,2})?")
_CALENDAR_DAY = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}[Tt ]")


iso_day = lru_cache(maxsize=32768)(date.fromisoformat)
"""Reads an ISO date. The cache lets all symbols share one object for a day, to save memory."""


def time_zone(name: str) -> tzinfo:
    """Look up an IANA zone. Raises `ValueError` for an unknown one."""
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"unknown time zone {quoted(name)}; use a name such as America/New_York"
        ) from None


def time_of_day(text: str) -> time:
    """Read a time such as 17:00. Raises `ValueError` for anything else."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text)
    if match is None:
        raise ValueError(f'expected a time of day such as "17:00", not {quoted(text)}')
    return time(int(match[1]), int(match[2]))


def read_moment(value: object, zone: tzinfo) -> When:
    """Read a `date` or `datetime`, or anything else as the text that it prints as."""
    if type(value) is date:
        return value, None
    if isinstance(value, datetime) and value == value:  # pandas' NaT is a datetime too
        return from_datetime(value, zone)
    return read_when(str(value), zone)


def read_when(text: str, zone: tzinfo) -> When:
    """Read an ISO date or timestamp, YYYYMMDD, or an epoch in s, ms, µs or ns."""
    try:
        # A trade's time is nearly always one of these two, and trades come by the thousand.
        if len(text) > 19 and text[-1] == "Z" and text[10] == "T" and text[4] == text[7] == "-":
            return _from_micros((datetime.fromisoformat(text) - _EPOCH) // _MICROSECOND, zone)
        if 9 < len(text) < 20 and text.isdigit() and text.isascii():
            count = int(text)
            if count >= 86400:
                return _from_micros(count * _nanos_in_unit(count) // 1000, zone)
    except (ValueError, OverflowError):
        pass
    return _read_any(text.strip(), zone)


def _read_any(text: str, zone: tzinfo) -> When:
    try:
        if len(text) == 10 and text[4] == text[7] == "-":
            return iso_day(text), None
        if len(text) == 8 and text.isdigit():
            return iso_day(text), None
        if _NUMBER.fullmatch(text):
            return from_epoch(Decimal(text), zone)
        if not _CALENDAR_DAY.match(text):
            raise ValueError(text)
        stamp = datetime.fromisoformat(text.upper())
        # "Z" only says which instant it is; "+00:00" is an offset of the sender's own.
        return from_datetime(stamp.astimezone(zone) if text[-1] in "Zz" else stamp, zone)
    except (ValueError, OverflowError):
        raise BadTick(
            "date",
            f"date {quoted(text)} is not a day (2024-03-01), an ISO timestamp or an epoch",
        ) from None


def micros_of(stamp: datetime) -> int:
    return (stamp - _EPOCH) // _MICROSECOND


def local_day(micros: int, zone: tzinfo) -> tuple[date, bool]:
    """The date in a zone at an instant, and whether the instant is its midnight."""
    try:
        stamp = (_EPOCH + timedelta(microseconds=micros)).astimezone(zone)
    except OverflowError:
        raise BadTick("date", "the date lies outside the years 1 to 9999") from None
    return stamp.date(), not (stamp.hour or stamp.minute or stamp.second or stamp.microsecond)


def from_datetime(stamp: datetime, zone: tzinfo) -> When:
    """Read a datetime. An aware one keeps its own calendar day; a naive one is local to `zone`."""
    if stamp.tzinfo is None:
        stamp = stamp.replace(tzinfo=zone)
    midnight = not (stamp.hour or stamp.minute or stamp.second or stamp.microsecond)
    return stamp.date(), Moment((stamp - _EPOCH) // _MICROSECOND, midnight)


def from_epoch(count: Decimal, zone: tzinfo) -> When:
    """Read a count of s, ms, µs or ns since 1970."""
    size = abs(count)
    if 0 < size < 86400:
        raise ValueError("a year or a spreadsheet's day number, not an epoch")
    return _from_micros(int((count * _nanos_in_unit(size)).scaleb(-3)), zone)


def _nanos_in_unit(size: int | Decimal) -> int:
    """An epoch's unit in ns, told by its size: 1e11 is the year 5138 in s, and 1973 in ms."""
    return 10**9 if size < 10**11 else 10**6 if size < 10**14 else 1000 if size < 10**17 else 1


def _from_micros(micros: int, zone: tzinfo) -> When:
    if micros < _WHOLE_MINUTES:
        day, midnight = local_day(micros, zone)
        return day, Moment(micros, midnight)
    day, midnight = _minute(micros // _MINUTE, zone)
    return day, new_tuple(Moment, (micros, midnight and not micros % _MINUTE))


@lru_cache(maxsize=256)
def _minute(minute: int, zone: tzinfo) -> tuple[date, bool]:
    return local_day(minute * _MINUTE, zone)
