"""Crypto exchanges' public replies, each with its own way of paging daily bars.

Each takes a request's path and query, and {symbol: {opening second: [open, high, low, close]}}.
"""

from datetime import UTC, datetime


def binance(path, query, history):
    """From a start on, oldest first."""
    if path.endswith("/exchangeInfo"):
        markets = [
            {"symbol": base + quote, "baseAsset": base, "quoteAsset": quote, "status": "TRADING"}
            for base, quote in _pairs(history)
        ]
        return {"symbols": markets if "/api/v3/" in path else []}
    assert query["interval"] == "1d"
    bars = _bars(history, query["symbol"])
    rows = [[at * 1000, *bar, "1"] for at, bar in bars if at * 1000 >= int(query["startTime"])]
    return rows[: int(query["limit"])]


def kraken(path, query, history):
    """The newest 720 at most, whatever the start."""
    if path.endswith("/OHLC"):
        assert query["interval"] == "1440"
        bars = _bars(history, query["pair"])[-720:]
        rows = [[at, *bar, "1", "1", 1] for at, bar in bars if at > int(query["since"])]
        return {"error": [], "result": {query["pair"]: rows}}
    markets = {
        base + quote: {"altname": base + quote, "base": base, "quote": quote}
        for base, quote in _pairs(history)
    }
    return {"error": [], "result": markets if path.endswith("/AssetPairs") else {}}


def okx(path, query, history):
    """Between two instants, both left out, newest first."""
    if path.endswith("candles"):
        assert query["bar"] == "1Dutc"
        start, end = int(query["before"]), int(query["after"])
        bars = _bars(history, query["instId"])
        rows = [
            [str(at * 1000), *bar, "1", "1", "1", "1"]
            for at, bar in bars
            if start < at * 1000 < end
        ]
        return {"code": "0", "data": rows[::-1][: int(query["limit"])]}
    markets = [
        {"instId": f"{base}-{quote}", "instType": "SPOT", "baseCcy": base, "quoteCcy": quote}
        for base, quote in _pairs(history)
    ]
    return {"code": "0", "data": markets if query.get("instType") == "SPOT" else []}


def coinbase(path, query, history):
    """Between two instants, both included, newest first."""
    if path.endswith("/candles"):
        assert query["granularity"] == "ONE_DAY"
        candles = [
            dict(zip(["start", "open", "high", "low", "close"], [str(at), *bar], strict=True))
            for at, bar in _bars(history, path.split("/")[-2])
            if int(query["start"]) <= at <= int(query["end"])
        ]
        return {"candles": candles[::-1]}
    markets = [
        {
            "product_id": f"{base}-{quote}",
            "product_type": "SPOT",
            "base_currency_id": base,
            "quote_currency_id": quote,
        }
        for base, quote in _pairs(history)
    ]
    return {"data": [], "products": [] if "product_type" in query else markets}


# The exchanges below answer only requests for candles, of their one symbol.


def hbdm(path, query, history):
    """HTX's swaps: the newest `size`, whatever the span."""
    keys = "id", "open", "high", "low", "close"
    rows = [dict(zip(keys, [at, *bar], strict=True)) for at, bar in _only(history)]
    return {"status": "ok", "data": rows[-int(query["size"]) :]}


def hitbtc(path, query, history):
    """The newest `limit`, newest first."""
    keys = "timestamp", "open", "max", "min", "close"
    rows = [
        dict(zip(keys, [f"{datetime.fromtimestamp(at, UTC):%FT%T}.000Z", *bar], strict=True))
        for at, bar in _only(history)
    ]
    return rows[::-1][: int(query["limit"])]


def bitrue(path, query, history):
    """The newest `limit`. It is told no start."""
    rows = [dict(zip("iohlc", [at, *bar], strict=True)) for at, bar in _only(history)]
    return {"data": rows[-int(query["limit"]) :]}


def deepcoin(path, query, history):
    """The newest `limit`, newest first. It is told no start."""
    rows = [[str(at * 1000), *bar, "1"] for at, bar in _only(history)]
    return {"code": "0", "data": rows[::-1][: int(query["limit"])]}


def bitget(path, query, history):
    """Between two instants, the first left out. ccxt asks a swap for 90 days at most."""
    start, end = int(query["startTime"]), int(query["endTime"])
    rows = [[str(at * 1000), *bar, "1"] for at, bar in _only(history) if start < at * 1000 <= end]
    return {"code": "00000", "data": rows}


BY_NAME = {
    each.__name__: each
    for each in (binance, kraken, okx, coinbase, hbdm, hitbtc, bitrue, deepcoin, bitget)
}


def _only(history):
    (symbol,) = history
    return _bars(history, symbol.replace("/", ""))


def _pairs(history):
    return [symbol.split("/") for symbol in history if "/" in symbol]


def _bars(history, market):
    (bars,) = [
        each for name, each in history.items() if name.replace("/", "") == market.replace("-", "")
    ]
    return [(at, [str(price) for price in bar]) for at, bar in bars.items()]
