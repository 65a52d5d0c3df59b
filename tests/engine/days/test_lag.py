from datetime import date, datetime

import pytest

from streamfit.engine.days.lag import days_behind, is_history
from streamfit.engine.days.trading_days import TradingDays

MONDAY, DELISTED = date(2025, 3, 3), date(2020, 1, 2)


def at(moment):
    return datetime.fromisoformat(f"{moment}Z").timestamp()


@pytest.mark.parametrize(
    ("calendar", "last", "now", "behind"),
    [
        ("XNYS", "2025-04-17", "2025-04-22T09:59", 0),  # Easter, and 05:59 in New York
        ("XNYS", "2025-04-17", "2025-04-22T10:01", 1),
        ("XNYS", "2025-04-17", "2025-05-09T12:00", 14),
        ("XNYS", "2025-04-25", "2025-04-22T12:00", 0),  # our clock is behind
        ("XSHG", "2024-02-08", "2024-02-19T12:00", 0),  # six weekdays of New Year
        ("XSHG", "2024-02-08", "2024-02-20T12:00", 1),  # with a lunch break
        ("24/7", "2025-04-18", "2025-04-20T05:59", 0),
        ("24/7", "2025-04-18", "2025-04-20T06:01", 1),
        (None, "2025-04-17", "2025-04-24T12:00", 0),
        (None, "2025-04-17", "2025-04-25T12:00", 5),
        (None, "2025-04-19", "2025-05-04T12:00", 10),
    ],
)
def test_days_behind_by_the_clock_and_the_calendar(calendar, last, now, behind):
    assert days_behind(date.fromisoformat(last), TradingDays(None, calendar), at(now)) == behind


def test_history_was_behind_when_it_came():
    days = TradingDays(None, "XNYS")
    assert is_history(DELISTED, days, at("2025-03-03T20:00"))
    assert not is_history(MONDAY, days, at("2025-03-03T20:00"))
