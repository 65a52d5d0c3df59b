"""Finding the time zone that a heading, a title or a JSON document states for its times."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo

from streamfit.engine.days.times import time_zone
from streamfit.ingest.files.columns.roles import words_of
from streamfit.ingest.files.values import vocabulary

NAMES_A_ZONE = re.compile(r"time[ _-]?zone|^tz$|\btimes (are|in)\b", re.I)
"""Marks a key or a title whose text may name a zone, such as "All times are UTC"."""

_LONGEST = 200
_IANA = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}")
_OFFSET = re.compile(
    r"(?:utc|gmt)(?=time|date|[^a-z]|$) ?(?:([-+\u2212]) ?(1[0-4]|0?[0-9]):?([0-5][0-9])?)?", re.I
)


def stated_zone(*texts: str) -> tzinfo | None:
    """The one zone that the texts name, as `timestamp_utc` and `Time (ET)` do, or None.

    A name such as Australia/Sydney beats an offset or an abbreviation beside it.
    """
    for read in (_named, _abbreviated):
        if zones := {zone for text in texts if (zone := read(text[:_LONGEST]))}:
            return zones.pop() if len(zones) == 1 else None
    return None


def _named(text: str) -> tzinfo | None:
    for name in _IANA.findall(text):
        with suppress(ValueError):
            return time_zone(name)
    return None


def _abbreviated(text: str) -> tzinfo | None:
    if match := _OFFSET.search(text):
        sign, hours, minutes = match.groups("0")
        offset = timedelta(hours=int(hours), minutes=int(minutes))
        return timezone(offset if sign == "+" else -offset) if offset else UTC
    # French has "date et heure", so an abbreviation counts only at the end.
    words = words_of(text)
    endings = {"_".join(words[-count:]) for count in (1, 2, 3)}
    found = (name for name, short in vocabulary.ZONES.items() if endings & {*short.split()})
    return next(map(time_zone, found), None)
