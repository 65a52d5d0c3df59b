"""Symbols that have no bars or are behind, and rules that match nothing, by a clock that we set."""

from datetime import UTC, date, datetime, timedelta

import pytest

from streamfit.pipeline.checkup import Checkup
from streamfit.pipeline.live_state import LiveState
from streamfit.settings import Settings
from streamfit.steps import finish
from tests.support.bars import BASE

SHARES = {"source": "yahoo", "symbols": ["A", "B", "C"], "calendar": "XNYS"}
COINS = {"source": "kraken", "symbols": ["BTC", "ETH"]}
STREAM = {"source": "ws://127.0.0.1:9"}
THURSDAY = date(2025, 4, 17)
"""Before Good Friday."""


class Desk:
    def __init__(self, pipeline, **settings):
        self.run = pipeline(**settings)
        self.live = LiveState({}, None)
        self.live.report(None)
        self.checkup = Checkup(self.run.settings, self.live)

    def bars(self, last, *symbols, days=2):
        self.run.now = datetime.combine(last, datetime.min.time(), UTC).timestamp() + 18 * 3600
        for symbol in symbols:
            dates = [last - timedelta(back) for back in reversed(range(days))]
            self.run.send(symbol, [{"date": str(each), "high": 2, "low": 1} for each in dates])
        self.live.update(self.run.summaries)

    def at(self, moment):
        """The troubles at a time in UTC, by kind and subject."""
        finish(self.checkup.check(datetime.fromisoformat(f"{moment}Z").timestamp()))
        return {each.key: each for each in self.live.health.troubles}


@pytest.fixture
def desk(pipeline):
    return lambda **settings: Desk(pipeline, **settings)


def test_dead_shares_beside_live_coins_are_their_feeds_trouble_but_not_over_easter(desk):
    desk = desk(feeds=[SHARES, COINS])
    desk.bars(THURSDAY, "A", "B", "C")
    desk.bars(date(2025, 4, 21), "BTC", "ETH")
    assert not desk.at("2025-04-22T09:59")
    (trouble,) = desk.at("2025-04-22T10:01").values()
    assert (trouble.kind, trouble.stops_heartbeat) == ("feed", True)
    assert trouble.text.startswith("all 3 symbols of yahoo are behind")
    assert "1 trading day behind, with its last bar on 2025-04-17" in trouble.text
    desk.bars(date(2025, 4, 21), "A", "B", "C")
    assert not desk.at("2025-04-22T10:02")


def test_a_delisting_is_that_symbols_trouble_and_lasts_through_its_feeds(desk):
    desk = desk(feeds=[SHARES])
    desk.bars(date(2025, 4, 10), "A")
    desk.bars(THURSDAY, "B", "C")
    (trouble,) = desk.at("2025-04-18T12:00").values()
    assert (trouble.key, trouble.stops_heartbeat) == (("symbol", "A"), False)
    assert desk.at("2025-04-25T12:00").keys() == {("symbol", "A"), ("feed", "symbols of yahoo")}

    desk.checkup.settings = Settings()
    assert not desk.at("2025-04-25T12:01")


def test_a_feed_keeps_its_one_trouble_while_its_symbols_catch_up_one_by_one(desk):
    desk = desk(feeds=[SHARES | {"symbols": ["A", "B", "C", "D"]}])
    desk.bars(date(2025, 4, 10), "A", "B", "C", "D")
    whole = desk.at("2025-04-18T12:00:00").keys()
    for symbol, seconds in [("A", 10), ("B", 30), ("C", 50)]:
        desk.bars(THURSDAY, symbol)
        assert desk.at(f"2025-04-18T12:00:{seconds}").keys() == whole
    (trouble,) = desk.at("2025-04-18T12:01:19").values()
    assert trouble.stops_heartbeat and "is catching up" in trouble.cause
    assert desk.at("2025-04-18T12:01:21").keys() == {("symbol", "D")}


def test_a_feed_whose_only_symbol_is_behind_brings_nothing_and_stops_the_heartbeat(desk):
    desk = desk(feeds=[SHARES | {"symbols": ["A"]}])
    desk.bars(THURSDAY, "A", days=1)
    assert not desk.at("2025-04-21T12:00")
    (trouble,) = desk.at("2025-05-01T12:00").values()
    assert trouble.stops_heartbeat and "'A' is 8 trading days behind" in trouble.text


def test_a_websocket_with_no_symbols_that_goes_quiet_stops_the_heartbeat(desk):
    desk = desk(feeds=[STREAM, COINS], calendar="XNYS")
    desk.bars(date(2025, 4, 10), "DELISTED")
    desk.bars(THURSDAY, "A")
    desk.bars(date(2025, 4, 21), "BTC", "ETH")
    assert not desk.at("2025-04-22T09:59")
    (trouble,) = desk.at("2025-04-22T10:01").values()
    assert (trouble.subject, trouble.stops_heartbeat) == ("symbols of 127.0.0.1", True)
    desk.bars(date(2025, 4, 21), "A")
    assert not desk.at("2025-04-22T10:02")


def test_a_websocket_beside_history_is_given_a_week_which_no_daily_break_prolongs(desk):
    desk = desk(feeds=[STREAM])
    desk.run.now = datetime(2025, 4, 18, tzinfo=UTC).timestamp()
    desk.run.send("OLD", BASE)
    desk.live.update(desk.run.summaries)
    for day in range(18, 26):
        assert not desk.at(f"2025-04-{day}T12:00")
        desk.live.health.report("feed", "it hung up", "wait", "127.0.0.1")
        desk.at(f"2025-04-{day}T12:00:01")
        desk.live.health.clear("feed", "127.0.0.1")
    (trouble,) = desk.at("2025-04-26T12:00").values()
    assert trouble.text.startswith("no symbols of 127.0.0.1 have come with a current bar; check")


def test_a_clock_that_is_behind_the_bars_stops_the_heartbeat(desk):
    desk = desk(feeds=[SHARES])
    desk.bars(THURSDAY, "A", "B", "C")
    assert not desk.at("2025-04-15T00:00")
    (trouble,) = desk.at("2025-04-14T23:59").values()
    assert trouble.stops_heartbeat and trouble.text.startswith("the clock says 2025-04-14, but 'A'")
    assert not desk.at("2025-04-17T20:00")


def test_plain_history_is_no_trouble(desk):
    desk = desk(feeds=[COINS], calendar="XNYS")
    desk.bars(date(2012, 3, 2), "OLD")
    desk.bars(THURSDAY, "BTC", "ETH")
    assert not desk.at("2025-04-17T20:00")


def test_a_symbol_has_no_bars_only_once_its_feed_has_had_time(desk):
    desk = desk(feeds=[SHARES])
    assert not desk.at("2025-04-17T12:00") and not desk.at("2025-04-17T12:11")
    desk.bars(THURSDAY, "A")  # so the backfill is under way
    assert not desk.at("2025-04-17T12:13")
    desk.bars(THURSDAY, "B")
    desk.live.report("the broker is away")
    assert not desk.at("2025-04-17T12:30") and not desk.at("2025-04-17T13:00")
    desk.live.report(None)
    assert not desk.at("2025-04-17T13:11")
    assert desk.at("2025-04-17T13:13")["symbol", "C"].cause == "'C' has no bars"

    desk.live.report("the broker is away")
    assert desk.at("2025-04-17T13:14").keys() == {("symbol", "C")}
    desk.live.health.report("symbol", "no such symbol", "spell it", "C from yahoo")
    assert desk.at("2025-04-17T13:15").keys() == {("symbol", "C from yahoo")}


@pytest.mark.parametrize(
    ("calendar", "fine", "late"),
    [
        ("XNYS", "2025-04-21T14:29", "2025-04-21T14:31"),
        (None, "2025-04-25T12:00", "2025-04-26T12:00"),
    ],
)
def test_a_websockets_symbol_is_not_missed_while_its_market_is_shut(desk, calendar, fine, late):
    desk = desk(feeds=[STREAM | {"symbols": ["A"], "calendar": calendar}])
    assert not desk.at("2025-04-18T12:00") and not desk.at(fine)
    assert [each.cause for each in desk.at(late).values()] == ["'A' has no bars"]


def test_a_rule_that_matches_nothing_is_advice_until_its_symbol_comes(desk):
    desk = desk(alerts=[{"name": "wild", "window": 3, "above": 1, "symbols": "BTCUSDT"}])
    now = "2025-04-17T12:00"
    assert not desk.at(now) and not desk.at(now)
    desk.bars(THURSDAY, "BTC-USDT")
    assert not desk.at(now)
    (trouble,) = desk.at(now).values()
    assert "'BTC-USDT'" in trouble.cure and not (trouble.is_told or trouble.stops_heartbeat)
    desk.bars(THURSDAY, "BTCUSDT")
    assert not desk.at(now)


def test_a_calendar_that_runs_out_is_advice(desk):
    desk = desk(calendar="XNYS")
    (trouble,) = desk.at(f"{date.today().year + 31}-01-01T12:00").values()
    assert (trouble.kind, "upgrade" in trouble.cure) == ("advice", True)
