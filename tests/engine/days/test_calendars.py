import random
import sys
from datetime import date, datetime, timedelta

import exchange_calendars
import pytest

from streamfit.engine.days.calendars import calendar, calendar_name
from streamfit.errors import StreamfitError


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("name", "before", "after", "missing"),
    [
        ("XNYS", "2025-04-17", "2025-04-21", False),  # Good Friday and a weekend
        ("XNYS", "2025-04-16", "2025-04-21", True),
        ("XNYS", "2025-04-19", "2025-04-21", False),
        ("XNYS", "2001-09-10", "2001-09-17", False),
        ("XNYS", "1985-07-03", "1985-07-05", False),
        ("XNYS", "1965-07-02", "1965-07-06", None),
        ("XSHG", "2090-01-03", "2090-01-06", None),
        ("XNYS", "2024-11-27", "2024-12-02", True),  # its half days have bars
        ("CMES", "2025-01-17", "2025-01-21", False),  # a short session on a US holiday
        ("CMES", "2025-01-17", "2025-01-22", True),
        ("CMES", "2025-01-16", "2025-01-21", True),
        ("CMES", "2019-07-02", "2019-07-05", True),  # 3 July is a full day, though some lack it
        ("CMES", "2019-07-03", "2019-07-05", False),
        ("IEPA", "2023-07-03", "2023-07-05", False),
        ("24/5", "2024-12-24", "2024-12-26", False),
        ("24/5", "2024-12-31", "2025-01-02", False),
        ("24/5", "2024-12-24", "2024-12-27", True),
        ("24/7", "2024-12-24", "2024-12-26", True),
        ("24/7", "2025-04-18", "2025-04-19", False),
        ("24/7", "2025-04-18", "2025-04-20", True),
    ],
)
def test_whether_a_trading_day_is_missing(name, before, after, missing):
    days = map(date.fromisoformat, (before, after))
    assert calendar(name).missing_between(*days) is missing


@pytest.mark.parametrize(
    ("name", "start", "end", "hours"),
    [
        ("XNYS", "2025-04-17T15:00-04:00", "2025-04-21T10:00-04:00", 1.5),
        ("XNYS", "2025-04-19T00:00-04:00", "2025-04-21T09:30-04:00", 0),
        ("XNYS", "2024-11-29T00:00-05:00", "2024-11-30T00:00-05:00", 3.5),
        ("XSHG", "2025-03-04T11:00+08:00", "2025-03-04T14:00+08:00", 1.5),
        ("XSHG", "2090-01-06T14:00+08:00", "2090-01-16T10:00+08:00", 1 + 5 * 4 + 0.5),
        ("24/7", "2025-04-19T00:00Z", "2025-04-20T01:00Z", 25),
    ],
)
def test_trading_time(name, start, end, hours):
    assert calendar(name).seconds_between(at(start), at(end)) == hours * 3600


@pytest.mark.parametrize("name", ["XNYS", "CMES", "XSHG"])
def test_the_hours_are_those_of_the_library(name):
    agree(name, 500)


@pytest.mark.soak
def test_the_hours_of_every_calendar_are_those_of_the_library():
    for name in set(exchange_calendars.get_calendar_names(False)) - {"24/7"}:
        agree(name, 200)


def agree(name, minutes):
    theirs, ours = exchange_calendars.get_calendar(name, "2024-01-01", "2025-12-31"), calendar(name)
    rng, start = random.Random(name), datetime.fromisoformat("2024-02-01T00:00Z")
    for _ in range(minutes):
        minute = start + timedelta(minutes=15 * rng.randrange(96 * 650))
        micros = int(minute.timestamp()) * 10**6
        hours = ours.hours_from(micros)
        assert (hours.start <= micros) == theirs.is_trading_minute(minute), (name, minute)
        if hours.start <= micros:
            assert hours.day == theirs.minute_to_session(minute).date(), (name, minute)


def test_a_warning_comes_a_month_before_the_end():
    known = calendar("XSHG")
    assert known.running_out(known.last - timedelta(40)) is None
    assert f"XSHG ends on {known.last}" in known.running_out(known.last - timedelta(20))
    assert calendar("XNYS").running_out(date.today() + timedelta(20 * 365)) is None


def test_names():
    assert [calendar_name(each) for each in ("nyse", "XLON", "24/7")] == ["XNYS", "XLON", "24/7"]
    with pytest.raises(ValueError, match="unknown calendar 'XNYSE'; did you mean"):
        calendar_name("XNYSE")


def test_only_a_real_calendar_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    assert calendar_name("24/7") == "24/7"
    with pytest.raises(StreamfitError, match=r"pip install .*\[calendars\]"):
        calendar_name("XNYS")


@pytest.mark.parametrize(
    ("name", "before", "after", "count"),
    [
        ("XSHG", "2025-03-03", "2025-03-10", 4),  # a lunch break does not make two days
        ("CMES", "2025-01-16", "2025-01-23", 3),
        ("XNYS", "2025-03-10", "2025-03-03", 0),
        ("24/7", "2025-03-03", "2025-03-10", 6),
        ("24/7", "2025-03-03", "2025-03-03", 0),
    ],
)
def test_the_days_that_must_have_a_bar_are_counted(name, before, after, count):
    assert calendar(name).days_between(*map(date.fromisoformat, (before, after))) == count


def test_a_day_that_needs_no_bar_is_still_open():
    assert not calendar("CMES").closed(date(2025, 1, 20))
    assert not calendar("24/5").closed(date(2024, 12, 25))
