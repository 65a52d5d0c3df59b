"""Daily bars from Yahoo Finance.

yfinance makes the request, with the cookies and the browser's manners that Yahoo demands. The
answer is read here, since yfinance's frame loses two things that a feed needs: whether an error is
the symbol's or the server's, and the finished day when an evening's live row has the same date.
"""

import asyncio
import time
from contextlib import AbstractAsyncContextManager, nullcontext
from datetime import UTC, date, datetime, timedelta
from functools import cache
from math import inf, isclose
from typing import Any

from streamfit.engine.bar import Bar
from streamfit.engine.days.times import time_zone
from streamfit.extras import require
from streamfit.feed.polled_symbol import VendorBars
from streamfit.feed.problems import ELSEWHERE, Fault, NoBars, Outage

_CHART = "https://query2.finance.yahoo.com/v8/finance/chart/"
_SPACING = 1.0
"""Seconds between requests. Yahoo states no limit, and shuts out those who hurry."""

_BAN_SECONDS = 120
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86400
_YEAR = 365 * _DAY
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6


class Yahoo:
    name = "Yahoo"
    adjusts = True

    def __init__(self) -> None:
        self._yfinance = yfinance = require("yfinance", "yahoo", "the source yahoo")
        yfinance.config.debug.hide_exceptions = False
        self._ticker = cache(lambda symbol: yfinance.Ticker(symbol).ticker)  # looks up an ISIN
        self._next_at = 0.0

    def connected(self) -> AbstractAsyncContextManager[object]:
        return nullcontext()

    async def history(self, symbol: str, since: date | None) -> VendorBars:
        await asyncio.sleep(self._next_at - time.monotonic())
        self._next_at = time.monotonic() + _SPACING
        try:
            return read_chart(await asyncio.to_thread(self._download, symbol, since))
        except self._yfinance.exceptions.YFRateLimitError:
            cure = "poll less often, or for fewer symbols"
            raise Outage("Yahoo asks us to slow down", cure, wait=_BAN_SECONDS) from None
        except Fault:
            raise
        except Exception as error:  # whatever the network or an odd answer makes us trip over
            if isinstance(error, OSError) and not isinstance(error, ValueError):
                raise Outage(f"cannot reach Yahoo ({type(error).__name__})") from None
            said = f"{type(error).__name__}: {str(error)[:300]}"
            raise Outage(f"Yahoo's answer makes no sense ({said})") from None

    def _download(self, symbol: str, since: date | None) -> dict[str, Any]:
        # The end is far ahead, in case our clock is behind. Yahoo gives 100 years at most.
        end = int(time.time()) + _YEAR
        start = end - 99 * _YEAR if since is None else ((since - _EPOCH.date()).days - 1) * _DAY
        query = {"period1": start, "period2": end, "interval": "1d", "events": "splits"}
        try:
            url = _CHART + self._ticker(symbol)
        except ValueError as error:
            raise NoBars(f"no bars ({error})") from None
        reply = self._yfinance.data.YfData().get(url, params=query, timeout=10)
        return _chart_in(reply)


def _chart_in(reply: Any) -> dict[str, Any]:
    status = reply.status_code
    if status == 451:
        raise Outage("Yahoo does not serve this country (HTTP 451)", ELSEWHERE, wait=_BAN_SECONDS)
    if status in (401, 403):
        cure = "the feed keeps trying; if this lasts, upgrade yfinance"
        raise Outage(f"Yahoo refuses our requests (HTTP {status})", cure)
    if status not in (200, 400, 404):
        raise Outage(f"Yahoo answered HTTP {status}")
    chart = reply.json()["chart"]
    if error := chart.get("error"):
        said = str(error.get("description"))[:300]
        if error.get("code") in ("Not Found", "Bad Request"):
            raise NoBars(f"no bars ({said})")
        raise Outage(f"Yahoo answered with an error: {said}")
    return dict(chart["result"][0])


def read_chart(chart: dict[str, Any]) -> VendorBars:
    """The bars in one of Yahoo's charts. They are adjusted for splits, and not for dividends."""
    kind, zone = (
        chart["meta"].get("instrumentType"),
        time_zone(chart["meta"]["exchangeTimezoneName"]),
    )

    def local(seconds: int) -> datetime:
        return (_EPOCH + timedelta(seconds=seconds)).astimezone(zone)

    stamps, quote = chart.get("timestamp") or [], chart["indicators"]["quote"][0]
    columns: list[Any] = [
        quote[name] if stamps else [] for name in ("high", "low", "open", "close")
    ]
    rows = sorted(zip(stamps, *columns, strict=True), key=lambda row: row[0])
    latest_trade = chart["meta"].get("regularMarketTime") or inf
    bars: dict[date, Bar] = {}
    for place, (stamp, *prices) in enumerate(rows, 1):
        high, low, open, close = (None if each is None else float(each) for each in prices)
        if high is None or low is None or not any(prices):
            continue
        at = local(stamp)
        day = at.date() if stamp >= latest_trade else _date(at)
        # A currency's daily close repeats its open, which would read as a gap every night.
        bar = Bar(day, high, low, open, None if kind == "CURRENCY" else close)
        if place < len(rows):
            bars.setdefault(bar.day, bar)
            continue
        if bar.day == at.date() and _opens_next_session(at, bar, bars.get(bar.day), kind):
            bar = bar._replace(day=bar.day + timedelta(1))
        bars[bar.day] = bar
    events = (chart.get("events") or {}).get("splits") or {}
    splits = (local(split["date"]).date() for split in events.values())
    return VendorBars(bars, frozenset(day for day in splits if bars and day <= max(bars)))


def _date(at: datetime) -> date:
    """The day that starts then. Where clocks change, Yahoo may stamp it an hour or two early."""
    early = at.hour >= 22 and not (at.minute or at.second)
    return at.date() + timedelta(early)


def _opens_next_session(at: datetime, live: Bar, finished: Bar | None, kind: str | None) -> bool:
    """Whether the last row, which Yahoo stamps with its latest trade, is tomorrow's bar so far.

    `finished` is an earlier row with the same date. Often that is only a copy of the live one.
    """
    if at.hour < 17 or at.weekday() in (_FRIDAY, _SATURDAY) or kind == "CRYPTOCURRENCY":
        return False
    if kind == "FUTURE" and str(at.tzinfo).startswith("America/"):
        return at.astimezone(time_zone("America/New_York")).hour not in range(2, 18)
    if kind == "CURRENCY":
        return at.weekday() == _SUNDAY
    if finished is None or isclose(live.open or 0, finished.open or 0, rel_tol=1e-6):
        return False
    return live.high < finished.high or live.low > finished.low  # a day's range can only widen
