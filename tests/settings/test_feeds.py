import json

import pytest
from pydantic import ValidationError

from streamfit.settings import Settings

SHARES = {"source": "yahoo", "symbols": ["AAPL", "BRK[B]"], "calendar": "XNYS"}
COINS = {"source": "Binance", "symbols": ["BTC/USDT", "ETH/USDT"]}
STREAM = {"source": "wss://me:pw@stream.example/p4th?key=k3y", "shape": "alpaca", "send": "s3cret"}


def markets(settings):
    specs = map(settings.spec, ("AAPL", "BRK[B]", "BTC/USDT", "ETH/USDT"))
    return [(spec.calendar, spec.periods_per_year) for spec in specs]


@pytest.mark.parametrize(
    "general",
    [
        {},
        {"calendar": "24/7"},
        {"calendar": "XNYS"},
        {"periods_per_year": 252},
        {"periods_per_year": 365},
        {"periods_per_year": 365.25},
        {"calendar": "24/7", "periods_per_year": 365},
    ],
)
def test_shares_and_coins_are_each_annualised_rightly_whatever_is_general(general):
    settings = Settings.model_validate({"feeds": [SHARES, COINS]} | general)
    coins = max(365, settings.periods_per_year)
    assert markets(settings) == [("XNYS", 252)] * 2 + [("24/7", coins)] * 2
    assert not any("17% low" in text for text in settings.load_calendars())
    # A sender and a cluster's other nodes know only this much of the settings.
    told = Settings.model_validate(json.loads(json.dumps(settings.fitting())))
    assert (markets(told), told.fitting()) == (markets(settings), settings.fitting())


@pytest.mark.parametrize(("general", "coins"), [(250, 365), (260, 365), (1, 1)])
def test_any_count_of_weekdays_is_for_the_shares_alone(general, coins):
    settings = Settings(feeds=[SHARES, COINS], periods_per_year=general)
    assert markets(settings) == [("XNYS", general)] * 2 + [("24/7", coins)] * 2


def test_a_list_of_patterns_beats_a_feeds_calendar():
    symbols = {"match": ["ETH*", "AAPL"], "calendar": "24/5"}
    settings = Settings.model_validate({"feeds": [SHARES, COINS], "symbols": symbols})
    assert markets(settings) == [("24/5", 252), ("XNYS", 252), ("24/7", 365), ("24/5", 252)]


@pytest.mark.parametrize(
    ("ticks", "filters"),
    [
        ([], ["streamfit/feeds/alpaca", "streamfit/ticks/#"]),
        (["streamfit/ticks/+"], ["streamfit/feeds/alpaca", "streamfit/ticks/+"]),
        (["desk/#"], ["streamfit/feeds/alpaca", "streamfit/ticks/#", "desk/#"]),
    ],
)
def test_feeds_need_no_tick_filters_of_their_own(ticks, filters):
    settings = Settings.model_validate({"feeds": [STREAM, STREAM, COINS], "ticks": ticks})
    assert [each.filter for each in settings.subscriptions] == filters
    assert list(settings.named_feeds) == ["stream.example", "stream.example 2", "binance"]


def test_no_secret_of_a_feed_or_the_heartbeat_is_shown():
    health = {"heartbeat_url": "https://beat.example/t0ken"}
    settings = Settings.model_validate({"feeds": STREAM, "health": health})
    shown = settings.model_dump_json() + repr(settings) + repr(settings.fitting())
    assert not [each for each in ("pw@", "p4th", "k3y", "s3cret", "t0ken") if each in shown]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"feeds": {"source": "yahoo"}}, "list the symbols"),
        ({"feeds": {"source": "https://api.example", "symbols": "A"}}, "expected yahoo"),
        ({"feeds": SHARES | {"symbols": "AAPL, MSFT"}}, "its own quotes"),
        ({"feeds": COINS | {"ping": "ping"}}, "ping is only for"),
        ({"feeds": STREAM | {"every": 5}}, "takes no every"),
        ({"feeds": STREAM | {"calendar": "24/7"}}, "list the symbols that the calendar"),
        ({"feeds": STREAM | {"shape": "alpacca"}}, "unknown shape"),
        ({"feeds": COINS | {"symbols": [""]}}, "feeds: .*symbol"),
        ({"feeds": [COINS, COINS | {"source": "kraken"}]}, "two of them poll"),
        ({"feeds": COINS, "ticks": {"filter": "streamfit/#", "symbol_prefix": "X:"}}, "rename"),
        ({"symbols": {"match": [], "scale": "price"}}, "expected a pattern"),
        ({"health": {"heartbeat_url": "beat.example"}}, "http:// or https://"),
        ({"web": {"allowed_origins": "https://desk.example/page"}}, "no path"),
    ],
)
def test_a_slip_is_refused_with_its_cause(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        Settings.model_validate(settings)
