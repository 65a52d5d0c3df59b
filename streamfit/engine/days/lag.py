"""Whether a symbol's bars are behind, judged by the clock and the symbol's own calendar."""

from datetime import date, datetime, timedelta

from streamfit.engine.days.trading_days import TradingDays

_GRACE_SECONDS = 6 * 3600
"""A day's bar is due this long after the midnight that ends its date: some vendors are slow."""

_LONGEST_HOLIDAY = 4
"""The weekdays that a market may be shut for, when no calendar says that it is open."""


def days_behind(last: date, days: TradingDays, now: float) -> int:
    """How many trading days after `last` have a bar that is due by `now`. 0 means current.

    With no calendar it counts weekdays, and gives 0 until a whole week of them is missing.
    """
    pending = day_at(now - _GRACE_SECONDS, days)
    known = days.calendar
    if known and known.knows(pending) and known.knows(last):
        return known.days_between(last, pending)
    weekdays = _weekdays_before(pending) - _weekdays_before(last + timedelta(1))
    return weekdays if weekdays > _LONGEST_HOLIDAY else 0


def is_history(last: date, days: TradingDays, edited: float) -> bool:
    """Whether a symbol was already behind when its bars last changed, as one from a file is."""
    return days_behind(last, days, edited) > 0


def day_at(seconds: float, days: TradingDays) -> date:
    """The date in the market's time zone at a Unix time."""
    return datetime.fromtimestamp(seconds, days.zone).date()


def _weekdays_before(day: date) -> int:
    """How many weekdays precede a day, counted from the year 1, which began on a Monday."""
    weeks, rest = divmod(day.toordinal() - 1, 7)
    return 5 * weeks + min(rest, 5)
