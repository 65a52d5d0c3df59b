from datetime import date, datetime

import pytest

from streamfit.engine.days.times import read_when
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.tick import Split, Tick

NYSE = {"calendar": "XNYS"}
FX = {"timezone": "America/New_York", "day_starts": "17:00"}


def placed(days, when, *, trade=False, flat=False, length=None):
    day, moment = read_when(when, days.zone)
    tick = days.place(Tick(day, 2, 2 if trade or flat else 1, moment=moment, widens=trade), length)
    return tick and str(tick.day)


@pytest.mark.parametrize(
    ("settings", "when", "day"),
    [
        (NYSE, "2025-04-29T13:29:59.999Z", None),
        (NYSE, "2025-04-29T13:30:00Z", "2025-04-29"),
        (NYSE, "2025-04-29T20:00:00.7Z", "2025-04-29"),  # the closing auction
        (NYSE, "2025-04-29T20:00:01Z", None),
        (NYSE, "2025-04-30T00:00:00Z", None),
        (NYSE, "2025-04-29 09:30", "2025-04-29"),  # in the exchange's zone
        (NYSE | {"timezone": "UTC"}, "2025-04-29 09:30", None),
        (NYSE, "2025-04-30T04:00:00+09:00", "2025-04-29"),
        (NYSE, "2025-04-18T15:00:00Z", None),  # Good Friday
        (NYSE, "2024-11-29T17:59:00Z", "2024-11-29"),  # a half day
        (NYSE, "2024-11-29T18:30:00Z", None),
        (NYSE, "2025-03-07T13:45:00Z", None),  # the clocks change on the 9th
        (NYSE, "2025-03-10T13:45:00Z", "2025-03-10"),
        (NYSE, "1995-07-04T15:00:00Z", None),
        (NYSE, "1995-07-05T15:00:00Z", "1995-07-05"),
        (NYSE | {"day_starts": "00:00"}, "2025-04-29T23:59:00Z", "2025-04-29"),
        (NYSE | {"day_starts": "00:00"}, "2025-04-18T15:00:00Z", None),
        ({"calendar": "XSHG"}, "2025-03-04 11:30:00", "2025-03-04"),
        ({"calendar": "XSHG"}, "2025-03-04 12:00:00", None),
        ({"calendar": "XSHG"}, "2025-03-04 13:00:00", "2025-03-04"),
        ({"calendar": "CMES"}, "2025-03-09T22:00:00Z", "2025-03-10"),  # Sunday evening
        ({"calendar": "CMES"}, "2025-03-10T20:59:59Z", "2025-03-10"),
        ({"calendar": "CMES"}, "2025-03-10T21:30:00Z", None),
        ({"calendar": "CMES"}, "2025-03-10T22:00:00Z", "2025-03-11"),
        ({"calendar": "CMES"}, "2025-03-08T12:00:00Z", None),
        ({"calendar": "24/7"}, "2025-03-09T02:00:00+09:00", "2025-03-08"),
        ({"calendar": "24/7", "timezone": "Asia/Tokyo"}, "2025-03-08T17:00:00Z", "2025-03-09"),
        (FX, "2025-03-07T21:59:59Z", "2025-03-07"),
        (FX, "2025-03-09T20:59:59Z", "2025-03-09"),  # a day of 23 hours
        (FX, "2025-03-09T21:00:00Z", "2025-03-10"),
        (FX, "2025-11-02T21:30:00Z", "2025-11-02"),  # and one of 25
        (FX, "2025-03-07T22:00:00Z", "2025-03-08"),
        (FX | {"calendar": "24/5"}, "2025-03-07T22:00:00Z", None),
        (FX | {"calendar": "24/5"}, "2025-03-09T21:00:00Z", "2025-03-10"),
        (FX | {"day_starts": "02:30"}, "2025-03-09T07:31:00Z", "2025-03-10"),  # no such time
        ({"day_starts": "17:00"}, "0001-01-01T12:00:00Z", "0001-01-01"),
    ],
)
def test_a_trade(settings, when, day):
    days = TradingDays(**settings)
    assert [placed(days, when, trade=True) for _ in range(2)] == [day, day]


@pytest.mark.parametrize(
    ("when", "length", "day"),
    [
        ("09:29", 60, None),
        ("09:00", 3600, "2025-04-29"),
        ("15:59", 60, "2025-04-29"),
        ("16:00", 60, None),
        ("00:00", 60, None),
        ("16:00", None, "2025-04-29"),  # perhaps stamped with its end
        ("16:01", None, None),
    ],
)
def test_a_bar_counts_if_it_has_any_trading_time(when, length, day):
    assert placed(TradingDays(**NYSE), f"2025-04-29 {when}", length=length) == day


@pytest.mark.parametrize(
    "settings",
    [NYSE, NYSE | {"day_starts": "00:00"}, {"calendar": "CMES"}, {"calendar": "XSHG"}, FX],
)
@pytest.mark.parametrize("tail", ["", "T00:00:00", "T00:00:00Z", "T00:00:00+09:00", "T04:00:00Z"])
def test_a_daily_bar_stamped_at_midnight_keeps_its_date(settings, tail):
    if tail == "T04:00:00Z" and settings.get("calendar") == "XSHG":
        tail = "T00:00:00+08:00"
    days, dates = TradingDays(**settings), ["2025-04-25", "2025-04-28", "2025-04-29"]
    assert [placed(days, each + tail) for each in dates] == dates
    assert [str(days.day_named(*read_when(each + tail, days.zone))) for each in dates] == dates


def test_midnight_among_minutes_is_a_minute():
    days = TradingDays(**NYSE)
    evening = ["2025-01-14T23:59:00Z", *["2025-01-15T00:00:00Z"] * 2, "2025-01-15T00:01:00Z"]
    assert [placed(days, each) for each in evening] == [None] * 4


@pytest.mark.parametrize(
    ("settings", "day"),
    [
        (NYSE, None),
        (NYSE | {"timezone": "UTC"}, None),
        (NYSE | {"day_starts": "00:00"}, "2025-01-17"),
        (FX | {"calendar": "24/5"}, None),
    ],
)
def test_a_lone_minute_on_friday_evening_makes_no_saturday(settings, day):
    days = TradingDays(**settings)
    assert placed(days, "2025-01-17T20:59:00Z") == "2025-01-17"
    assert [placed(days, "2025-01-18T00:00:00Z") for _ in range(2)] == [day, day]


def test_daily_bars_fill_the_days_after_minutes_have_stopped():
    days, dates = TradingDays(**NYSE), ["2025-01-13", "2025-01-14", "2025-01-15"]
    placed(days, "2025-01-13T20:59:00Z")
    assert [placed(days, f"{each}T00:00:00Z") for each in dates] == dates


@pytest.mark.parametrize("tail", ["", "T00:00:00Z"])
def test_only_a_flat_bar_on_a_closed_day_is_passed_over(tail):
    days = TradingDays(**NYSE)
    assert placed(days, f"2025-04-18{tail}", flat=True) is None
    assert placed(days, f"2025-04-18{tail}") == "2025-04-18"
    assert placed(days, f"2025-04-17{tail}", flat=True) == "2025-04-17"


def test_a_split_outlives_the_tick_that_carried_it():
    day = date(2025, 4, 18)
    assert TradingDays(**NYSE).place(Tick(day, 1, 1, split=4)) == Split(day, 4)


@pytest.mark.parametrize(("year", "word"), [(2090, "ends on"), (1985, "starts on")])
def test_outside_its_years_a_calendar_keeps_every_tick_and_says_so(year, word):
    days = TradingDays(calendar="XSHG")
    assert placed(days, "2025-03-04 22:00", trade=True) is days.warning is None
    for hour in ("00:30", "12:00", "23:30"):
        assert placed(days, f"{year}-03-05 {hour}", trade=True) == f"{year}-03-05"
    assert f"XSHG {word}" in days.warning
    assert placed(days, f"{year}-03-06", flat=True) == f"{year}-03-06"


def test_daily_bars_that_are_stamped_after_the_close_are_not_lost_in_silence():
    days = TradingDays(**NYSE)
    for when in ("2025-04-25 19:59", "2025-04-28 04:00", "2025-04-28 04:00", "2025-04-28 23:59"):
        assert placed(days, when) is days.warning is None
    assert placed(days, "2025-04-29 23:59") is None
    assert "a date with no time" in days.warning


@pytest.mark.parametrize(
    ("settings", "end", "hours"),
    [
        (FX | {"calendar": "24/5"}, "2025-03-09T20:59Z", 2),
        (FX | {"calendar": "24/5"}, "2025-03-09T22:00Z", 3),
        (FX | {"calendar": "24/5"}, "2025-03-15T12:00Z", 122),
        (FX, "2025-03-08T20:00Z", 24),
        ({"calendar": "24/5"}, "2025-03-09T22:00Z", 4),
        ({"calendar": "24/7"}, "2025-03-08T20:00Z", 24),
        (NYSE, "2025-03-10T14:00Z", 1.5),
        (NYSE | {"day_starts": "00:00"}, "2025-03-10T14:00Z", 19),
    ],
)
def test_trading_time_from_friday_afternoon_follows_the_days_hours(settings, end, hours):
    start, end = (datetime.fromisoformat(each).timestamp() for each in ("2025-03-07T20:00Z", end))
    assert TradingDays(**settings).seconds_between(start, end) == hours * 3600


@pytest.mark.parametrize(
    ("settings", "when", "prices", "warns"),
    [
        (NYSE, "2025-04-18T15:00Z", (10, 11), True),  # Good Friday
        (NYSE | {"day_starts": "00:00"}, "2025-04-19T15:00Z", (10, 11), True),
        (NYSE, "2025-04-19T15:00Z", (10, 10), False),  # a poller repeats the last price
        (NYSE, "2025-04-17T23:00Z", (10, 11), False),  # after hours
        (FX | {"calendar": "24/5"}, "2025-04-19T15:00Z", (10, 11), False),
    ],
)
def test_trades_in_a_session_that_the_calendar_lacks_get_a_warning(settings, when, prices, warns):
    days = TradingDays(**settings)
    day, moment = read_when(when, days.zone)
    for price in prices:
        assert days.place(Tick(day, price, price, moment=moment, widens=True)) is None
    assert (days.warning is not None) == warns
    if warns:
        assert f"on {day}, when XNYS is closed" in days.warning
        assert days.place(Tick(day, 11, 10)) == Tick(day, 11, 10)  # as the warning advises
