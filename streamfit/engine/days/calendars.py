"""An exchange's trading days and hours, read once from `exchange_calendars` into flat arrays."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import UTC, date, tzinfo
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

from streamfit.extras import require
from streamfit.phrases import quoted, suggestion

ALWAYS_OPEN = "24/7"
WEEKDAYS = "24/5"
ROUND_THE_CLOCK = (ALWAYS_OPEN, WEEKDAYS)
"""The calendars that name only days of the week, and so have no exchange or time zone."""

_HOLIDAYS_AS_HALF_DAYS = ("CMES", "IEPA")
"""These exchanges trade briefly on US holidays, which vendors put in the next day's bar."""

_WORLD_HOLIDAYS = ((12, 25), (1, 1))
"""The months and days on which even FX stops, though the calendar 24/5 has no holidays."""

_FIRST_DAY = date(1970, 1, 1)
"""The first day of every calendar, since pandas works out no earlier holiday."""
_YEARS_AHEAD = 30
_NOTICE_DAYS = 31
_SECOND = 10**6
_WEEK = 7 * 86400 * _SECOND


class Hours(NamedTuple):
    """An unbroken stretch of a trading day, in µs since the epoch. It excludes its end."""

    start: int
    end: int
    day: date


class Calendar:
    """A market's trading days and hours, from `first` to `last`. Each look-up is a bisection.

    `optional` are trading days for which vendors often have no daily bar.
    """

    def __init__(
        self,
        name: str,
        zone: tzinfo,
        first: date,
        last: date,
        hours: Iterable[Hours],
        optional: Iterable[date] = (),
    ) -> None:
        self.name, self.zone, self.first, self.last = name, zone, first, last
        self._starts, self._ends, self._days = array("q"), array("q"), array("q")
        for start, end, day in hours:
            self._starts.append(start)
            self._ends.append(end)
            self._days.append(day.toordinal())
        lengths = (end - start for start, end in zip(self._starts, self._ends, strict=True))
        self._before = array("q", accumulate(lengths, initial=0))
        self._due = array("q", sorted({*self._days} - {day.toordinal() for day in optional}))

    def knows(self, day: date) -> bool:
        return self.first <= day <= self.last

    def closed(self, day: date) -> bool:
        """Whether the day is known not to be a trading day."""
        at = bisect_left(self._days, day.toordinal())
        return self.knows(day) and (at == len(self._days) or self._days[at] != day.toordinal())

    def days_between(self, before: date, after: date) -> int:
        """How many known days that must have a bar lie strictly between two days."""
        start = bisect_right(self._due, before.toordinal())
        return max(bisect_left(self._due, after.toordinal()) - start, 0)

    def missing_between(self, before: date, after: date) -> bool | None:
        """Whether a bar is due strictly between two days, or None if that is not known."""
        if self.days_between(before, after):
            return True
        return False if self.knows(before) and self.knows(after) else None

    def hours_from(self, micros: int) -> Hours | None:
        """The hours that hold an instant, or else the next ones."""
        at = bisect_right(self._ends, micros)
        if at == len(self._ends):
            return None
        return Hours(self._starts[at], self._ends[at], date.fromordinal(self._days[at]))

    def seconds_between(self, start: float, end: float) -> float:
        """The trading time between two Unix times. Past `last`, an ordinary week repeats."""
        return (self._elapsed(int(end * _SECOND)) - self._elapsed(int(start * _SECOND))) / _SECOND

    def running_out(self, today: date) -> str | None:
        """A warning that the calendar ends, or None if its last day is over a month away."""
        if (self.last - today).days > _NOTICE_DAYS:
            return None
        return (
            f"the calendar {self.name} ends on {self.last}; after that every tick is kept, "
            "whatever its hour, and no holiday is known; upgrade exchange-calendars and restart"
        )

    def _elapsed(self, micros: int) -> int:
        """The trading time from the calendar's start to an instant, in µs."""
        end = self._ends[-1]
        if micros <= end:
            at = bisect_right(self._ends, micros)
            started = at < len(self._starts) and micros > self._starts[at]
            return self._before[at] + (micros - self._starts[at] if started else 0)
        # The fullest of the last weeks has no holiday in it.
        week = max(
            (end - back * _WEEK for back in range(1, 9)),
            key=lambda start: self._elapsed(start + _WEEK) - self._elapsed(start),
        )
        weeks, rest = divmod(micros - end, _WEEK)
        base = self._elapsed(week)
        whole, part = self._elapsed(week + _WEEK) - base, self._elapsed(week + rest) - base
        return self._before[-1] + weeks * whole + part


class _AlwaysOpen(Calendar):
    """The calendar 24/7, which works without `exchange_calendars`."""

    def __init__(self) -> None:
        super().__init__(ALWAYS_OPEN, UTC, date.min, date.max, ())

    def closed(self, day: date) -> bool:
        return False

    def days_between(self, before: date, after: date) -> int:
        return max((after - before).days - 1, 0)

    def seconds_between(self, start: float, end: float) -> float:
        return end - start


def calendar_name(name: str) -> str:
    """The name as `exchange_calendars` has it. Raises `ValueError` for an unknown one."""
    if name == ALWAYS_OPEN:
        return name
    library = _library(name)
    known = {each.upper(): each for each in library.get_calendar_names()}
    wanted = str(name).upper()
    if wanted not in known:
        hint = suggestion(wanted, list(known.values())) or "; use a name such as XNYS or 24/7"
        raise ValueError(f"unknown calendar {quoted(name)}{hint}")
    return str(library.resolve_alias(known[wanted]))


@cache
def calendar(name: str) -> Calendar:
    """The calendar of that name. The first call can take seconds, so make it at the start."""
    if name == ALWAYS_OPEN:
        return _AlwaysOpen()
    if name != calendar_name(name):
        return calendar(calendar_name(name))
    build = _library(name).get_calendar
    first, last = _FIRST_DAY, date(date.today().year + _YEARS_AHEAD, 12, 31)
    try:
        source = build(name, start=first, end=last)
    except ValueError:  # its holidays are listed only for some years
        usual = build(name)
        earliest, latest = usual.bound_min(), usual.bound_max()
        first = first if earliest is None else max(first, earliest.date())
        last = last if latest is None else min(last, latest.date())
        source = build(name, start=first, end=last)
    return Calendar(name, source.tz, first, last, _hours(source), _optional_days(name, source))


def _library(name: str) -> Any:
    return require("exchange_calendars", "calendars", f"the calendar {quoted(name)}")


def _optional_days(name: str, source: Any) -> list[date]:
    """The trading days for which vendors often have no daily bar."""
    if name == WEEKDAYS:
        return [day for day in source.sessions.date if (day.month, day.day) in _WORLD_HOLIDAYS]
    return list(source.early_closes.date) if name in _HOLIDAYS_AS_HALF_DAYS else []


def _hours(source: Any) -> Iterable[Hours]:
    columns = (
        source.opens_nanos,
        source.break_starts_nanos,
        source.break_ends_nanos,
        source.closes_nanos,
    )
    times = ((column // 1000).tolist() for column in columns)
    for day, opens, pauses, resumes, closes in zip(source.sessions.date, *times, strict=True):
        if opens < pauses < resumes < closes:
            yield Hours(opens, pauses, day)
            yield Hours(resumes, closes, day)
        else:
            yield Hours(opens, closes, day)
