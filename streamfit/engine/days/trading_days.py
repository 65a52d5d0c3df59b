"""Which day's bar a tick belongs to, if any. Every source of ticks asks here."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from streamfit.engine.days import calendars
from streamfit.engine.days.calendars import Hours
from streamfit.engine.days.times import local_day, micros_of, time_of_day, time_zone
from streamfit.engine.tick import Moment, Split, Tick

AUCTION = 10**6
"""For this many µs after the close, a price is taken for the closing auction's."""

_HOUR = 3600 * 10**6
_MINUTE = 60 * 10**6
_ONE_DAY = timedelta(1)
_NO_HOURS = Hours(0, 0, date.min)
_DAILY_OUTSIDE = (
    "bars that come a day apart are stamped outside trading hours, and so are passed over; "
    "give daily bars a date with no time"
)


class TradingDays:
    """Cuts one symbol's ticks into days. Read a tick's time in `zone`, then give it to `place`.

    A `calendar` gives the days and their hours. `day_starts` replaces the hours with a whole 24.
    With neither, a tick keeps the date that it was read with.
    """

    __slots__ = (
        "_after_part",
        "_exchange",
        "_hours",
        "_last_part",
        "_starts",
        "_stray",
        "calendar",
        "cuts",
        "warning",
        "zone",
        "zone_chosen",
    )

    def __init__(
        self,
        timezone: str | None = None,
        calendar: str | None = None,
        day_starts: str | None = None,
    ) -> None:
        self.calendar = known = None if calendar is None else calendars.calendar(calendar)
        self.zone: tzinfo = known.zone if known and timezone is None else UTC
        if timezone is not None:
            self.zone = time_zone(timezone)
        self.zone_chosen = timezone is not None
        self._starts = None if day_starts is None else time_of_day(str(day_starts))
        placed = known is not None and known.name not in calendars.ROUND_THE_CLOCK
        self._exchange = known.zone if known and placed else None
        if self._starts is None and known and not placed:
            self._starts = time()
        self.cuts = known is not None or self._starts is not None
        """Whether any setting says what a day is. If none does, `place` changes nothing."""
        self.warning: str | None = None
        """Why ticks may be going to the wrong day, or to none. Whoever shows it may reset it."""
        self._hours = _NO_HOURS  # the hours of the latest tick, and likely of the next
        self._last_part = -1  # the stamp of the latest bar that was shorter than a day
        self._after_part = False  # whether the latest bar was shorter than a day
        self._stray = (date.min, 0.0, 0.0)  # the day and range of the latest tick on a closed day

    def suggest_zone(self, zone: tzinfo) -> None:
        """Cut days in this zone from now on, unless the user or an exchange's calendar has one."""
        if not self.zone_chosen and self._exchange is None:
            self.zone = zone

    def place(
        self, tick: Tick, length: float | None = None, auction: int = AUCTION
    ) -> Tick | Split | None:
        """The tick under its trading day, or None to pass it over; a split is never passed over.

        `length` is in seconds, for a bar that is known to be a part of a day. A tick up to
        `auction` µs after the close still counts.
        """
        if not self.cuts:
            return tick
        moment = tick.moment
        if moment is None:
            return self._whole(tick)
        at = moment.micros
        day, daily = self.day_at(at), False
        if length is None and not tick.widens:
            named = self._midnight_of(tick.day, moment)
            if named is None:
                apart, self._last_part = abs(at - self._last_part), at
                daily, self._after_part = apart > 0 and apart % (24 * _HOUR) == 0, True
            elif named != day and not self._among_parts(at):
                self._after_part = False
                return self._whole(tick._replace(day=named, moment=Moment(at, True)))
        if day is None:
            start, end = (at - auction, at + 1) if length is None else (at, at + length * 10**6)
            day = self._day_within(start, end)
            if day is None:
                if daily and tick.high > tick.low:
                    self.warning = _DAILY_OUTSIDE
                else:
                    self._look_for_a_session(tick, at)
                return _split_alone(tick)
        return tick if day == tick.day else Tick(day, *tick[1:])

    def day_named(self, day: date, moment: Moment | None) -> date:
        """The day that the date of a deletion, a split or a whole day's bar stands for."""
        if moment is None or not self.cuts:
            return day
        return self._midnight_of(day, moment) or self.day_at(moment.micros) or day

    def day_at(self, micros: int) -> date | None:
        """The trading day that holds an instant. O(1) while that stays the same."""
        start, end, day = self._hours
        if start <= micros < end:
            return day
        hours = self._hours_at(micros)
        if hours is None:
            return None
        self._hours = hours
        return hours.day

    def seconds_between(self, start: float, end: float) -> float:
        """The trading time between two Unix times. With `day_starts` it costs O(days)."""
        known = self.calendar
        if known is None or known.name == calendars.ALWAYS_OPEN or end <= start:
            return end - start
        if self._starts is None:
            return known.seconds_between(start, end)
        at, last, traded = int(start * 10**6), int(end * 10**6), 0
        while at < last:
            _, ends, day = _day_of_minute(at // _MINUTE, self.zone, self._starts)
            if not known.closed(day):
                traded += min(ends, last) - at
            at = ends
        return traded / 10**6

    def _hours_at(self, micros: int) -> Hours | None:
        """The trading hours that hold an instant, or None if the market is closed then."""
        known = self.calendar
        if self._starts is not None:
            hours = _day_around(micros, self.zone, self._starts)
            return None if known and self._closed(hours.day) else hours
        assert known is not None
        ahead = known.hours_from(micros)
        if ahead is not None and ahead.start <= micros:
            return ahead
        day, _ = local_day(micros, known.zone)
        if known.knows(day):
            return None
        self._warn(day)
        return _day_around(micros, known.zone, time())

    def _day_within(self, start: int, end: float) -> date | None:
        """The trading day that has any of its hours in this time."""
        if self._starts is not None:
            return None
        assert self.calendar is not None
        hours = self.calendar.hours_from(start)
        return hours.day if hours is not None and hours.start < end else None

    def _midnight_of(self, day: date, moment: Moment) -> date | None:
        """The date whose midnight this moment is, if any: as read, at the exchange or in UTC."""
        if moment.midnight:
            return day
        if moment.micros % _MINUTE:
            return None
        zones = [self._exchange] if self._exchange else []
        for zone in zones if self.zone_chosen else [*zones, UTC]:
            day, midnight = local_day(moment.micros, zone)
            if midnight:
                return day
        return None

    def _among_parts(self, midnight: int) -> bool:
        """Whether a bar stamped at this midnight follows on from short bars, and so is one too.

        Midnight UTC falls in New York's extended hours, where a thin share's minutes lie far apart.
        """
        last, zone = self._last_part, self._exchange
        if midnight <= last or midnight - last <= _HOUR:
            return midnight > last
        if not self._after_part or zone is None:
            return False
        return local_day(last, zone)[0] == local_day(midnight, zone)[0]

    def _whole(self, tick: Tick) -> Tick | Split | None:
        """Place a whole day's bar. It keeps its date, unless it is flat and the day is closed."""
        known = self.calendar
        if known and (tick.high == tick.low or tick.day > known.last) and self._closed(tick.day):
            return _split_alone(tick)
        return tick

    def _closed(self, day: date) -> bool:
        assert self.calendar is not None
        if not self.calendar.knows(day):
            self._warn(day)
        return self.calendar.closed(day)

    def _look_for_a_session(self, tick: Tick, micros: int) -> None:
        """Warn if a price moves on a day that the exchange's calendar has as closed.

        Extended hours fall on trading days, and a poller that repeats the last price is no session.
        """
        known = self.calendar
        if known is None or self._exchange is None:
            return
        if self._starts is None:
            day, _ = local_day(micros, self._exchange)
        else:
            day = _day_around(micros, self.zone, self._starts).day
        if not known.closed(day):
            return
        last, self._stray = self._stray, (day, tick.high, tick.low)
        if day == last[0] and self._stray != last:
            self.warning = (
                f"prices move on {day}, when {known.name} is closed by its calendar, and are "
                "passed over; if that is a special session, give its daily bar a date with no time"
            )

    def _warn(self, day: date) -> None:
        """Warn of a day that lies outside the calendar's years."""
        known = self.calendar
        assert known is not None
        self.warning = known.running_out(day) or (
            f"the calendar {known.name} starts on {known.first}; "
            "before that every tick is kept, whatever its hour"
        )


def _split_alone(tick: Tick) -> Split | None:
    """What is kept of a tick that is passed over: its split, if it has one."""
    return None if tick.split is None else Split(tick.day, tick.split)


@lru_cache(maxsize=4096)
def _day_of_minute(minute: int, zone: tzinfo, starts: time) -> Hours:
    """The day around a minute's last instant. Many symbols ask about the same few minutes."""
    return _day_around((minute + 1) * _MINUTE - 1, zone, starts)


def _day_around(micros: int, zone: tzinfo, starts: time) -> Hours:
    """The day that runs from `starts` to `starts`, under the date of its last moment."""
    begins, _ = local_day(micros, zone)

    def start(day: date) -> int:
        return micros_of(datetime.combine(day, starts, zone))

    if not date.min + _ONE_DAY < begins < date.max - _ONE_DAY:
        return Hours(micros, micros + 1, begins)
    if micros < start(begins):
        begins -= _ONE_DAY
    ends = begins + _ONE_DAY
    return Hours(start(begins), start(ends), begins if starts == time() else ends)
