"""Bars, trades, splits and deletions in streamfit's own tick format."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from streamfit.engine.bar import Bar
from streamfit.engine.mend import Marked, mark_text
from streamfit.engine.tick import Change, Deletion, Split, Tick
from streamfit.topics import Publication, Topics

AnyTick = Bar | Change | Marked

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_encode = json.JSONEncoder(separators=(",", ":")).encode


def message(
    topics: Topics, symbol: str, ticks: Iterable[AnyTick], *, polled: bool = False
) -> Publication:
    """A message of one symbol's ticks. `polled` ticks undo no mend, and may be mere repeats."""
    payload = array([encoded(symbol, tick, polled=polled) for tick in ticks])
    return Publication(topics.ticks(symbol), payload, retain=False)


def encoded(symbol: str, tick: AnyTick, named: bool = False, *, polled: bool = False) -> bytes:
    """One tick as JSON. It may name its symbol: RabbitMQ turns the topic `BRK.B` into `BRK/B`."""
    name = {"symbol": symbol} if named or not symbol.isalnum() else {}
    mark = {"streamfit": "poll"} if polled else {}
    return _encode(name | _fields(tick) | mark).encode()


def array(ticks: list[bytes], token: str | None = None) -> bytes:
    """With a token, the message asks to be confirmed."""
    body = b",".join(ticks)
    return b'[{"confirm":"%b",%b]' % (token.encode(), body[1:]) if token else b"[%b]" % body


def _fields(tick: AnyTick) -> dict[str, Any]:
    if tick.day is None:
        return {"delete": "all"}
    fields: dict[str, Any] = {"date": tick.day.isoformat()}
    if isinstance(tick, Marked):
        fields = _fields(tick.change) if tick.change else fields
        return fields | {"streamfit": mark_text(tick.mark)}
    if isinstance(tick, Deletion):
        return fields | {"delete": True}
    if isinstance(tick, Split):
        return fields | {"split": tick.ratio}
    prices = {"high": tick.high, "low": tick.low, "open": tick.open, "close": tick.close}
    if isinstance(tick, Tick) and tick.moment is not None:
        fields["date"] = (_EPOCH + timedelta(microseconds=tick.moment.micros)).isoformat()
        if tick.widens and tick.high == tick.low:
            prices = {"price": tick.high}
    prices["split"] = tick.split
    return fields | {key: value for key, value in prices.items() if value is not None}
