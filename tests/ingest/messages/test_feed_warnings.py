import json
from types import SimpleNamespace

import pytest

from streamfit.ingest.messages import feed_warnings
from tests.support.feeds import CONTROL, MIDNIGHT, SAMPLES, alpaca, decoding, polygon

QUOTE = [{"T": "q", "S": "ABC", "bp": 1, "ap": 2}]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(feed_warnings, "time", clock)
    return clock


def warnings(decode, *messages):
    return [text for message in messages for text in decode(message).warnings]


@pytest.mark.parametrize(
    ("shape", "error"),
    [
        ("alpaca", [{"T": "error", "code": 402, "msg": "auth failed"}]),
        ("polygon", [{"ev": "status", "status": "auth_failed", "message": "no such key"}]),
        ("polygon", [{"ev": "status", "status": "error", "message": "not authorized"}]),
        ("binance", {"error": {"code": 2, "msg": "Invalid request"}, "id": 1}),
        ("binance", {"code": 2, "msg": "Invalid request"}),
        ("kraken", {"method": "subscribe", "success": False, "error": "Unknown pair"}),
        ("coinbase", {"type": "error", "message": "failure to subscribe"}),
        ("telegraf", {"error": "quota"}),
        (None, {"error": "quota"}),
    ],
)
def test_a_vendors_error_is_quoted_once_a_minute(clock, shape, error):
    decode, said = decoding(shape), f"the vendor sent an error: {json.dumps(error)}"
    assert warnings(decode, error, error) == [said]
    clock.now += 61
    assert said in warnings(decode, error)


def test_an_error_among_ticks_is_quoted_short_and_harmless():
    error = {"T": "error", "msg": "\x1b[2J\n\u202e" + "x" * 10_000}
    decoded = decoding("alpaca")(
        json.dumps([*SAMPLES["alpaca"], error], ensure_ascii=False).encode()
    )
    (text,) = decoded.warnings
    assert decoded.changes and '"error"' in text and text.isprintable() and len(text) < 400
    (text,) = warnings(decoding("alpaca"), *[b"\x1b[2J\nforged"] * 3)
    assert text.endswith(r"\x1b[2J\nforged")


def test_an_error_code_of_zero_is_no_error():
    assert warnings(decoding("binance"), {"error": 0, "code": 0, "msg": "ok"}) == []


def test_a_flood_of_errors_gives_a_few_warnings():
    assert len(decoding("alpaca")([{"T": "error", "msg": n} for n in range(999)]).warnings) == 5


@pytest.mark.parametrize("shape", CONTROL)
def test_a_sound_feed_gives_none(shape):
    control = CONTROL[shape]
    assert warnings(decoding(shape), *control * 2, SAMPLES[shape], *control * 200) == []


def test_a_filter_with_the_wrong_shape(clock):
    decode = decoding("kraken")
    (text,) = warnings(decode, *[SAMPLES["binance"]] * 50)
    assert "the filter in/# has had 3 messages and no tick; check its shape" in text
    assert json.dumps(SAMPLES["binance"]) in text
    clock.now += 3601
    assert "51 messages" in warnings(decode, SAMPLES["binance"])[0]


@pytest.mark.parametrize("wrong", [{"date": "2999-01-04"}, {"high": 1}, {"low": -1}])
def test_ticks_that_are_read_and_refused_do_not_blame_the_shape(wrong):
    decode, tick = decoding(), {"date": "2025-03-04", "high": 3, "low": 2} | wrong
    assert decode(tick).refusals and warnings(decode, *[tick] * 50) == []


def test_a_filter_with_nothing_but_heartbeats():
    (text,) = warnings(decoding("kraken"), *[{"channel": "heartbeat"}] * 50)
    assert "check the subscription" in text


def test_a_filter_whose_ticks_have_stopped(clock):
    decode = decoding("alpaca")
    assert warnings(decode, SAMPLES["alpaca"], *[QUOTE] * 150) == []
    clock.now += 601
    assert "151 messages and no tick" in warnings(decode, QUOTE)[0]


def test_a_filter_whose_ticks_all_miss_the_trading_hours():
    night = {"time": "2025-03-04T03:00:00Z", "price": 1}
    (text,) = warnings(decoding(calendar="XNYS"), *[night] * 9)
    assert "outside trading hours" in text
    day = {"time": "2025-03-03T15:00:00Z", "price": 1}
    assert warnings(decoding(calendar="XNYS"), day, *[night] * 200) == []


@pytest.mark.parametrize(
    ("scale", "close", "kept", "said"),
    [
        ("log", 105.01, 105, None),
        ("log", 51, 99, "the close 51.0 is far outside the range 99.0 to 105.0"),
        ("log", 0, None, "the close 0.0 is taken as missing"),
        ("price", 0, 99, "the close 0.0 is far outside"),
    ],
)
def test_a_close_outside_its_range(scale, close, kept, said):
    bar = {"date": "2025-03-04", "high": 105, "low": 99, "close": close}
    decoded = decoding(scale=scale)([bar, bar])
    assert decoded.changes["ABC"][0].close == kept
    assert [f"'ABC' on 2025-03-04: {said}" in each for each in decoded.warnings] == [True] * bool(
        said
    )


def test_a_calendar_that_does_not_reach_a_tick():
    decoded = decoding(calendar="XSHG")({"time": "1985-03-04T22:00:00Z", "price": 1})
    assert decoded.changes and "the calendar XSHG starts on" in decoded.warnings[0]


@pytest.mark.parametrize("make", [alpaca, polygon])
def test_extended_hours_with_no_calendar(make):
    evening = make(MIDNIGHT + 22 * 3600, 1, 1, 1, 1, 1)
    (text,) = warnings(decoding(make.__name__), evening, evening)
    assert "outside regular hours" in text and 'calendar = "XNYS"' in text
    assert warnings(decoding(make.__name__, calendar="XNYS"), evening) == []
    assert warnings(decoding(make.__name__, day_starts="00:00"), evening) == []
    assert 'that and day_starts = "00:00"' in text
    late = make(MIDNIGHT + 24 * 3600 + 1800, 1, 1, 1, 1, 1)
    (kept,) = decoding(make.__name__, calendar="XNYS", day_starts="00:00")(late).changes["ABC"]
    assert str(kept.day) == "2025-03-04"
    assert warnings(decoding("alpaca"), [evening[0] | {"S": "A/USD"}]) == []
