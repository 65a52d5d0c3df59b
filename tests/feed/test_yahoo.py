"""Yahoo's answers, fetched by yfinance in this process."""

import json
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamfit.feed import yahoo
from streamfit.feed.problems import NoBars, Outage
from tests.support.vendors import CURRENCIES, FUTURES, NEW_YORK, TOKYO, Market, daily_bars

pytestmark = pytest.mark.usefixtures("confined")

MONDAY = date(2025, 3, 3)
FINISHED = [5900.0, 5967.0, 5850.0, 5950.0]
EVENING = [5951.0, 5970.0, 5931.0, 5960.0]
INDEX = Market("INDEX", "America/New_York", 0)
COINS = Market("CRYPTOCURRENCY", "UTC", 0)


@pytest.fixture
def history(monkeypatch):
    monkeypatch.setattr(yahoo, "_SPACING", 0)
    return lambda symbol="ABC": yahoo.Yahoo().history(symbol, None)


def prices(answer):
    return {day: [bar.open, bar.high, bar.low, bar.close] for day, bar in answer.bars.items()}


async def test_the_bars_and_splits_are_those_of_yfinances_own_frame(vendor, history):
    vendor.bars["7203.T"] = bars = daily_bars(400, weekends=False, ending=2)
    days = list(bars)
    vendor.splits[days[50]], bars[days[9]], bars[days[12]] = 4, [None] * 4, [0] * 4
    answer = await history("7203.t")
    assert sum("/chart/" in path for _, path, _ in vendor.requests) == 1

    import yfinance

    frame = yfinance.Ticker("7203.T").history(period="max", auto_adjust=False)
    rows = frame[["Open", "High", "Low", "Close"]].to_numpy().tolist()
    assert prices(answer) == dict(zip(frame.index.date, rows, strict=True))
    assert len(rows) == len(days) - 2
    assert answer.splits == set(frame.index.date[frame["Stock Splits"] > 0]) == {days[50]}


@pytest.mark.parametrize(
    ("market", "weekday", "clock", "live", "next_session"),
    [
        (FUTURES, 1, "19:12:07", EVENING, True),
        (FUTURES, 1, "19:12:07", [5951.0, 6000.0, 5700.0, 5710.0], True),
        (FUTURES, 1, "16:59:58", EVENING, False),
        (FUTURES, 4, "18:00:01", FINISHED, False),
        (INDEX, 1, "20:30:11", EVENING, True),
        (NEW_YORK, 1, "16:00:01", FINISHED, False),
        (NEW_YORK, 1, "17:35:00", [5900.0, 5966.0, 5850.0, 5950.0], False),
        (TOKYO, 1, "15:00:00", FINISHED, False),
        (FUTURES, 1, "22:00:00", EVENING, True),
        (COINS, 1, "20:30:11", EVENING, False),
        (COINS, 1, "23:00:00", EVENING, False),
    ],
)
async def test_an_evenings_live_row_belongs_to_the_next_session(
    vendor, history, market, weekday, clock, live, next_session
):
    day = MONDAY + timedelta(weekday)
    at = datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=ZoneInfo(market.zone))
    vendor.bars["ABC"], vendor.markets["ABC"] = {day: FINISHED}, market
    vendor.live["ABC"] = at, live
    expected = {day: FINISHED, day + timedelta(1): live} if next_session else {day: live}
    assert prices(await history()) == expected


@pytest.mark.parametrize(("market", "clock"), [(FUTURES, "18:30:05"), (CURRENCIES, "22:41:09")])
async def test_sunday_evening_is_the_start_of_monday(vendor, history, market, clock):
    friday, sunday = MONDAY - timedelta(3), MONDAY - timedelta(1)
    at = datetime.fromisoformat(f"{sunday}T{clock}").replace(tzinfo=ZoneInfo(market.zone))
    vendor.bars["ABC"], vendor.markets["ABC"] = {friday: FINISHED}, market
    vendor.live["ABC"] = at, EVENING
    assert list((await history()).bars) == [friday, MONDAY]


async def test_a_day_that_is_stamped_an_hour_early_keeps_its_date(vendor, history):
    vendor.bars["ABC"] = {MONDAY - timedelta(1): FINISHED, MONDAY: EVENING}
    vendor.markets["ABC"] = Market("EQUITY", "America/Sao_Paulo", 23)
    assert prices(await history()) == {MONDAY: FINISHED, MONDAY + timedelta(1): EVENING}


async def test_a_currency_is_sent_with_no_close(vendor, history):
    summer = date(2025, 7, 1)  # when London's midnight is 23:00 UTC
    vendor.bars["EURUSD=X"] = {MONDAY: [1.05, 1.06, 1.04, 1.05], summer: [1.1, 1.2, 1.0, 1.1]}
    vendor.markets["EURUSD=X"] = CURRENCIES
    expected = {MONDAY: [1.05, 1.06, 1.04, None], summer: [1.1, 1.2, 1.0, None]}
    assert prices(await history("EURUSD=X")) == expected


def error(key, code, description):
    return json.dumps({key: {"result": None, "error": {"code": code, "description": description}}})


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        ((500, error("chart", "Internal Server Error", "Oops")), Outage, "HTTP 500"),
        ((200, error("chart", "internal-error", "Oops")), Outage, "an error: Oops"),
        ((401, error("finance", "Unauthorized", "Invalid Crumb")), Outage, "refuses our requests"),
        ((404, "<html>Will be right back</html>"), Outage, "makes no sense"),
        ((429, "Too Many Requests"), Outage, "slow down"),
        ((451, ""), Outage, "this country"),
        ((404, error("chart", "Not Found", "symbol may be delisted")), NoBars, "may be delisted"),
    ],
)
async def test_a_fault_of_the_server_is_not_blamed_on_the_symbol(
    vendor, history, answer, kind, words
):
    vendor.bars["ABC"], vendor.odd["/chart/"] = daily_bars(5), answer
    with pytest.raises(kind, match=words):
        await history()
    vendor.odd = {}
    assert len((await history()).bars) == 5


async def test_no_connection_is_said_plainly(vendor, history):
    vendor.down()
    with pytest.raises(Outage, match="cannot reach Yahoo"):
        await history()
