"""ccxt and yfinance themselves, against a mock of their vendors."""

import json
import shutil
import time

import pytest

from streamfit import RollingFit
from tests.support.daemon import streamfit
from tests.support.vendors import daily_bars
from tests.support.waiting import until


def expected(bars, window):
    """The result for all of the vendor's history."""
    fit = RollingFit(window)
    for day, (open, high, low, close) in bars.items():
        fit.update(day, high, low, open, close)
    return json.loads(fit.result.model_dump_json(exclude={"steps", "symbol"}))


def exported(service):
    return streamfit("export", "--state-dir", service.state).stdout.splitlines()[1:]


def sent(client, symbol):
    """The latest high that was sent for each day."""
    ticks = [tick for each in client.on(f"streamfit/ticks/{symbol}") for tick in each]
    return {tick["date"]: tick["high"] for tick in ticks if "high" in tick}


def test_an_exchange_is_backfilled_kept_current_and_caught_up(
    daemon, mosquitto, peer, vendor, feed
):
    whole = daily_bars(1500)
    vendor.bars["BTC/USDT"] = bars = dict(list(whole.items())[:-30])
    client = peer(mosquitto, "streamfit/results/#")
    running = feed(mosquitto, "binance", "BTC/USDT", "BTC/USTD", "--every", "0.2")
    running.wait_for("did you mean BTC/USDT?")
    assert "holding messages until a daemon is online" in running.log

    daemon(mosquitto, windows=[400]).start()  # longer than the feed's own default
    client.result("BTC%2FUSDT", 400, **expected(bars, 400))
    bars[max(bars)][1] *= 1.01
    client.result("BTC%2FUSDT", 400, **expected(bars, 400))

    vendor.refusal = 429, {"retry-after": "2"}  # Binance writes its headers in lower case
    running.wait_for("asks us to slow down")
    assert '"retry_in": 2' in running.log
    asked = len(vendor.requests)
    vendor.bars["BTC/USDT"], vendor.refusal = whole, None
    client.result("BTC%2FUSDT", 400, **expected(whole, 400))
    assert vendor.requests[asked][0] - vendor.requests[asked - 1][0] >= 2

    heard, asked = len(client.messages), len(vendor.requests)
    until(lambda: len(vendor.requests) > asked + 2, "more rounds")
    assert len(client.messages) == heard, "a bar that has not changed gave a result"
    running.stop()


@pytest.mark.soak
def test_a_backup_restored_under_a_running_feed_returns_to_the_vendor(
    daemon, mosquitto, peer, vendor, feed, tmp_path
):
    whole = daily_bars(400)
    vendor.bars["BTC/USDT"] = earlier = dict(list(whole.items())[:-15])
    service, client = daemon(mosquitto, windows=[20]).start(), peer(mosquitto)
    running = feed(mosquitto, "binance", "BTC/USDT", "--every", "0.2")
    client.result("BTC%2FUSDT", 20, **expected(earlier, 20))
    service.stop()
    shutil.copytree(service.state, tmp_path / "backup")
    service.start()
    vendor.bars["BTC/USDT"] = whole
    client.result("BTC%2FUSDT", 20, **expected(whole, 20))

    service.stop()
    shutil.rmtree(service.state)
    shutil.copytree(tmp_path / "backup", service.state)
    service.start()
    until(lambda: len(exported(service)) == 400, "the days that the backup lacks")
    client.result("BTC%2FUSDT", 20, **expected(whole, 20))
    running.stop()


@pytest.mark.soak
def test_a_fix_outlasts_a_feed_that_starts_again_before_its_daemon(
    daemon, mosquitto, peer, vendor, feed
):
    right = daily_bars(300)
    day = list(right)[-4]
    open, high, low, close = right[day]
    vendor.bars["BTC/USDT"] = bars = right | {day: [open, high * 10, low, close]}
    service, client = daemon(mosquitto, windows=[20]).start(), peer(mosquitto)
    running = feed(mosquitto, "binance", "BTC/USDT", "--every", "0.2")
    client.result("BTC%2FUSDT", 20, **expected(bars, 20))
    prices = "--open", open, "--high", high, "--low", low, "--close", close
    assert streamfit("fix", "BTC/USDT", day, *prices, "--broker", mosquitto.url).returncode == 0
    running.stop()
    service.stop()

    bars[max(bars)][1] *= 1.01  # in `right` too: its result shows that the new feed has been heard
    feed(mosquitto, "binance", "BTC/USDT", "--every", "0.2").wait_for("backfill")
    service.start()
    client.result("BTC%2FUSDT", 20, **expected(right, 20))


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("binance", "<html>Back soon</html>"),
        ("yahoo", "<html>Back soon</html>"),
    ],
)
def test_an_answer_that_makes_no_sense_is_an_outage(daemon, peer, vendor, feed, name, text):
    symbol = "ABC" if name == "yahoo" else "ABC/USDT"
    vendor.bars[symbol], vendor.odd["/"] = daily_bars(30), (200, text)
    service = daemon().start()
    client, running = peer(service), feed(service, name, symbol, "--every", "0.2")
    running.wait_for("vendor away")
    vendor.odd = {}
    client.result(symbol.replace("/", "%2F"))
    running.stop()


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "symbols", "odd"),
    [
        ("binance", ["BAD/USDT", "ABC/USDT"], (200, '[[1e30, "1", "1", "1", "1", "1"]]')),
        ("yahoo", ["BAD", "ABC"], (200, '{"chart": {"result": [{}], "error": null}}')),
    ],
)
def test_one_symbols_fault_holds_up_no_other(daemon, peer, vendor, feed, name, symbols, odd):
    vendor.bars, vendor.odd["BAD"] = dict.fromkeys(symbols, daily_bars(30)), odd
    running = feed(daemon().start(), name, *symbols, "--every", "0.2")

    def asked(word):
        return sum(word in f"{path} {query}" for _, path, query in vendor.requests)

    running.wait_for(f'"symbol": "{symbols[0]}"')
    began, begun, failed = time.monotonic(), asked("ABC"), asked("BAD")
    until(lambda: asked("ABC") >= begun + 16, "sixteen rounds")
    # Its pauses double, and from the fourth on are at least half of eight polls.
    assert asked("BAD") <= failed + 4 + (time.monotonic() - began) / 0.8
    running.stop()


def test_yahoo_is_sent_again_after_a_split(daemon, peer, vendor, feed):
    vendor.bars["7203.T"] = bars = daily_bars(1500, weekends=False, ending=1)
    service = daemon(windows=[20], http=True).start()
    client = peer(service, "streamfit/results/#", "streamfit/ticks/#")
    running = feed(service, "yahoo", "7203.T", "--every", "0.1")
    client.result("7203.T", 20, **expected(bars, 20))

    adjusted = {day: [price / 4 for price in bar] for day, bar in bars.items()}
    adjusted[max(bars)][1] *= 1.01
    vendor.bars["7203.T"] = adjusted
    client.result("7203.T", 20, **expected(adjusted, 20))
    highs = {str(day): bar[1] for day, bar in adjusted.items()}
    until(lambda: sent(client, "7203.T") == highs, "every day")
    running.stop()


@pytest.mark.soak
def test_yahoo_with_an_earlier_split_a_hole_a_wrong_symbol_and_an_outage(
    daemon, peer, vendor, feed
):
    vendor.bars["ABC"] = bars = daily_bars(1500, weekends=False, ending=1)
    days = list(bars)
    vendor.splits[days[-100]], bars[days[-5]] = 4, [None] * 4
    service = daemon(windows=[20]).start()
    client = peer(service, "streamfit/results/#", "streamfit/ticks/#")
    vendor.refusal = 503, {}
    running = feed(service, "yahoo", "NOPE", "ABC", "--every", "0.1")
    running.wait_for("vendor away")
    vendor.refusal = None
    priced = {day: bar for day, bar in bars.items() if bar[0]}
    client.result("ABC", 20, **expected(priced, 20))
    # A daemon may hold those days from before the split, however long ago.
    until(lambda: sent(client, "ABC").keys() == set(map(str, priced)), "every day")
    running.wait_for('"symbol": "NOPE"')

    asked = len(vendor.requests)

    def rounds():
        return [at for at, path, _ in vendor.requests[asked:] if path.endswith("ABC")]

    until(lambda: len(rounds()) >= 3, "more rounds")
    first, _, third, *_ = rounds()
    assert third - first > 2 * 0.5
    vendor.refusal = 429, {}
    running.wait_for('"retry_in": 120')
    running.stop()


@pytest.mark.soak
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["binanse", "BTC/USDT"], "did you mean binance?"),
        (["binance", "NOPE"], "binance has bars for none of the symbols"),
        (["yahoo", "NOPE"], "Yahoo has bars for none of the symbols"),
    ],
)
def test_a_wrong_source_or_only_wrong_symbols_end_the_feed(
    mosquitto, vendor, feed, arguments, words
):
    vendor.bars["BTC/USDT"] = daily_bars(5)
    assert words in feed(mosquitto, *arguments).failure()
