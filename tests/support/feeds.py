"""Messages in each vendor's shape, made up from their documented fields."""

import json
from datetime import UTC, datetime

from streamfit.ingest.messages.decoder import Decoder
from streamfit.settings import Settings

MIDNIGHT = 1741046400
"""The start of 2025-03-04, UTC."""


def iso(seconds, tail="Z"):
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}{tail}"


def binance(start, minutes, open, high, low, close):
    interval = {1440: "1d", 10080: "1w"}.get(minutes, f"{minutes}m")
    end = (start + 60 * minutes) * 1000
    prices = {"o": str(open), "h": str(high), "l": str(low), "c": str(close), "L": 7}
    bar = {"t": start * 1000, "T": end - 1, "s": "ABCUSDT", "i": interval, "x": False} | prices
    return {"e": "kline", "E": end + 12, "s": "ABCUSDT", "k": bar}


def alpaca(start, minutes, open, high, low, close, kind=None):
    kind = kind or ("d" if minutes == 1440 else "b")
    return [{"T": kind, "S": "ABC", "t": iso(start), "o": open, "h": high, "l": low, "c": close}]


def polygon(start, minutes, open, high, low, close):
    times = {"s": start * 1000, "e": (start + 60 * minutes) * 1000}
    return [{"ev": "AM", "sym": "ABC", "o": open, "h": high, "l": low, "c": close} | times]


def kraken(start, minutes, open, high, low, close):
    bar = {"symbol": "ABC/USD", "open": open, "high": high, "low": low, "close": close}
    bar |= {"interval_begin": iso(start, ".000000000Z"), "timestamp": iso(start + 60 * minutes)}
    return {"channel": "ohlc", "type": "update", "data": [bar | {"interval": minutes}]}


def coinbase(start, minutes, open, high, low, close):
    bar = {"start": start, "open": open, "high": high, "low": low, "close": close}
    candle = {key: str(value) for key, value in bar.items()} | {"product_id": "ABC-USD"}
    return {"channel": "candles", "events": [{"type": "update", "candles": [candle]}]}


def telegraf(start, minutes, open, high, low, close):
    fields = {"open": open, "high": high, "low": low, "close": close}
    return {"name": "bars", "tags": {"symbol": "ABC"}, "fields": fields, "timestamp": start}


VENDORS = {
    binance: "ABCUSDT",
    alpaca: "ABC",
    polygon: "ABC",
    kraken: "ABC/USD",
    coinbase: "ABC-USD",
    telegraf: "ABC",
}
SAMPLES = {make.__name__: make(MIDNIGHT + 54000, 5, 100, 105, 99, 103) for make in VENDORS}

CONTROL = {
    "binance": [{"result": None, "id": 1}],
    "alpaca": [[{"T": "success", "msg": "authenticated"}, {"T": "subscription", "bars": ["ABC"]}]],
    "polygon": [[{"ev": "status", "status": "connected"}]],
    "kraken": [{"channel": "heartbeat"}, {"channel": "status", "data": [{"system": "online"}]}],
    "coinbase": [{"channel": "subscriptions", "events": [{"subscriptions": {}}]}],
    "telegraf": [{"metrics": []}],
}


def decoder(shape=None, prefix=None, **settings):
    """Of the one filter in/#."""
    ticks = [{"filter": "in/#", "shape": shape, "symbol_prefix": prefix}]
    made = Settings.model_validate({"ticks": ticks} | settings)
    return Decoder(made.subscriptions, made.topics, made.limits, made.for_symbol)


def decoding(shape=None, prefix=None, **settings):
    """A function that decodes messages on in/ABC."""
    decode = decoder(shape, prefix, **settings).decode
    return lambda sent: decode("in/ABC", sent if type(sent) is bytes else json.dumps(sent).encode())
