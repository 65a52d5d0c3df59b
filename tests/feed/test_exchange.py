"""ccxt's own clients, in this process, against each exchange's way of paging and of refusing."""

import asyncio
import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from streamfit.feed.exchange import Exchange
from streamfit.feed.problems import Fault, NoBars, Outage
from tests.support import exchanges
from tests.support.vendors import daily_bars

pytestmark = pytest.mark.usefixtures("confined")

SINCE = datetime.now(UTC).date() - timedelta(812)
SPOT, SWAP = "ABC/USDT", "ABC/USDT:USDT"


async def history(name, symbol=SPOT, *, listed=True):
    """With `listed`, the client is spared asking for its markets, which few of the mocks have."""
    exchange = Exchange(name)
    client, swap = exchange._client, symbol == SWAP
    client.enableRateLimit, client.timeout_on_exit = False, 0
    if listed:
        market = {"id": "ABCUSDT", "symbol": symbol, "base": "ABC", "quote": "USDT", "info": {}}
        market |= {"type": "swap" if swap else "spot", "spot": not swap, "swap": swap}
        market |= {"contract": swap, "linear": swap or None, "settle": "USDT" if swap else None}
        client.set_markets([market | {"stock": False}])
    async with exchange.connected():
        return await exchange.history(symbol, SINCE)


def prices(answer):
    return {day: [bar.open, bar.high, bar.low, bar.close] for day, bar in answer.bars.items()}


@pytest.mark.parametrize(
    ("name", "symbol", "count", "requests"),
    [
        ("htx", SWAP, 813, 1),
        ("hitbtc", SPOT, 813, 1),
        ("bitrue", SPOT, 813, 1),
        ("deepcoin", SPOT, 300, 1),
        ("binance", SPOT, 813, 1),
        ("kraken", SPOT, 720, 1),
        ("okx", SPOT, 813, 3),
        ("coinbase", SPOT, 813, 3),
        ("bitget", SWAP, 813, 10),
    ],
)
async def test_a_backfill_is_as_long_as_the_exchange_allows(vendor, name, symbol, count, requests):
    vendor.bars[SPOT] = bars = daily_bars(1200)
    answer = await history(name, symbol)
    assert prices(answer) == dict(list(bars.items())[-count:])
    assert (answer.cut, len(vendor.requests)) == (count < 813, requests)


@pytest.mark.parametrize(("name", "symbol"), [("bitget", SWAP), ("okx", SPOT), ("hitbtc", SPOT)])
async def test_a_young_symbol_loses_none_of_its_first_days(vendor, name, symbol):
    for age in (1, 5, 321, 328, 335):
        vendor.bars[SPOT] = daily_bars(age)
        answer = await history(name, symbol)
        assert (prices(answer), answer.cut) == (vendor.bars[SPOT], False)


async def test_pages_overlap_and_shrink_if_the_declared_size_is_refused(vendor, monkeypatch):
    def strict(path, query, history):
        if int(query["limit"]) > 100:
            return {"code": -1130, "msg": "Data sent for parameter 'limit' is not valid."}
        return exchanges.binance(path, {**query, "startTime": int(query["startTime"]) + 1}, history)

    monkeypatch.setitem(exchanges.BY_NAME, "binance", strict)
    vendor.bars[SPOT] = bars = daily_bars(900)
    assert prices(await history("binance")) == dict(list(bars.items())[-813:])


RESTRICTED = json.dumps({"code": 0, "msg": "Service unavailable from a restricted location"})
CLOUDFRONT = "{ error: The distribution is configured to block access from your country }"


@pytest.mark.parametrize(
    ("name", "refusal", "words"),
    [
        ("binance", (451, RESTRICTED), "does not serve this country (HTTP 451)"),
        ("bybit", (403, CLOUDFRONT), "does not serve this country (HTTP 403)"),
        ("bybit", (403, "access too frequent"), "asks us to slow down"),
        ("binance", (503, "Back soon"), "answered HTTP 503: Back soon"),
        ("binance", (407, "Log in to the proxy"), "answered HTTP 407"),
    ],
)
@pytest.mark.parametrize("listed", [True, False])
async def test_a_refusal_is_given_its_true_cause(vendor, name, refusal, words, listed):
    vendor.odd["/"] = refusal
    with pytest.raises(Outage) as raised:
        await history(name, listed=listed)
    assert words in raised.value.problem.cause


async def test_an_exchange_that_wants_a_key_ends_the_feed():
    with pytest.raises(Fault, match="luno wants a key") as raised:
        await history("luno")
    assert type(raised.value) is Fault


async def test_an_exchange_that_is_down_and_a_symbol_that_it_lacks(vendor):
    vendor.bars[SPOT] = daily_bars(5)
    with pytest.raises(NoBars, match=r"does not list it; did you mean ABC/USDT\?"):
        await history("binance", "ABC/USTD", listed=False)
    vendor.down()
    with pytest.raises(Outage, match="cannot reach binance"):
        await history("binance")


async def test_a_clock_that_is_set_back_does_not_stop_the_requests(monkeypatch):
    throttler = pytest.importorskip("ccxt.async_support.base.throttler")
    now, back = time.time, [0]
    monkeypatch.setattr(time, "time", lambda: now() - back[0])
    monkeypatch.setattr(throttler, "time", time.time)
    exchange = Exchange("binance")
    client = exchange._client
    client.open()
    await client.throttle(10)  # half a second of its allowance
    waiting = asyncio.ensure_future(client.throttle(1))
    await asyncio.sleep(0.01)
    back[0] = 3600
    await asyncio.wait_for(waiting, 10)
    await client.close()
