"""Which days of a vendor's answer can be deleted from the store: those with no trading and no bar.

Yahoo gives futures and currencies a row for Sunday evening, and withdraws it on Monday. A feed may
have restarted in between, so it cannot go by what it has sent. It deletes every day that could be
such a row, and for nearly all of them the daemon has nothing to do.

A holiday with a few hours of trading, for which the calendar expects no bar, counts as closed.
"""

from collections import Counter
from collections.abc import Collection
from datetime import date, timedelta
from itertools import pairwise

from streamfit.engine.days.calendars import Calendar

_SATURDAY, _SUNDAY = 5, 6

_LONG_WEEKEND = 5
"""The days from the Thursday before Easter to the Tuesday after."""


def lacking(answer: Collection[date], held: Collection[date], known: Calendar | None) -> list[date]:
    """The closed days between the answer's bars. There are none if it looks cut or holed.

    `held` are the days of the vendor's earlier answers, and `known` is the symbol's calendar.
    """
    days = sorted(answer)
    traded = _traded_weekdays({*answer, *held})

    def closed(day: date) -> bool:
        if day.weekday() >= _SATURDAY and day.weekday() in traded:
            return False  # whatever a calendar says that was meant for other symbols
        if known and known.knows(day):
            return not known.days_between(day - timedelta(1), day + timedelta(1))
        return day.weekday() >= _SATURDAY

    expected = [day for day in held if day >= days[0] and not closed(day)]
    if 2 * sum(day not in answer for day in expected) > len(expected):
        return []
    found = []
    for before, after in pairwise(days):
        between = [before + timedelta(step) for step in range(1, (after - before).days)]
        shut = [day for day in between if closed(day)]
        if len(between) < _LONG_WEEKEND or shut == between:
            found += shut
    return found


def _traded_weekdays(days: Collection[date]) -> set[int]:
    """The days of the week that have bars as a rule, and not by a stray row or two."""
    counts = Counter(day.weekday() for day in days)
    usual = {
        weekday for weekday, count in counts.items() if count >= max(2, max(counts.values()) / 2)
    }
    return usual | {_SUNDAY} if _SATURDAY in usual else usual
