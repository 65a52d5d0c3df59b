"""Daily bars from a crypto exchange, through ccxt."""

import re
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from datetime import date, timedelta
from typing import Any

from streamfit.engine.bar import Bar
from streamfit.extras import require
from streamfit.feed.polled_symbol import VendorBars
from streamfit.feed.problems import ELSEWHERE, Fault, NoBars, Outage, retry_after
from streamfit.phrases import quoted, suggestion

_EPOCH = date(1970, 1, 1)
_DAY = 86_400_000
_SMALL_PAGE = 100
"""The candles that nearly every exchange gives at once."""

_EMPTY_DAYS = 80
"""An empty page shows that this many days have no candle. Bitget looks at 90, whatever is asked."""

_BAN_SECONDS = 60
_RELIST_SECONDS = 3600
"""ccxt keeps its list of symbols for ever, and so would never find a new listing."""

_GEOGRAPHY = re.compile(r"(?i)your (country|region)|restricted (location|country|region)")


class Exchange:
    """Any exchange that ccxt knows, through its public endpoints."""

    adjusts = False

    def __init__(self, name: str) -> None:
        self.name = name
        self._ccxt = ccxt = require("ccxt.async_support", "ccxt", f"the source {quoted(name)}")
        if name not in ccxt.exchanges:
            hint = suggestion(name, [*ccxt.exchanges, "yahoo"]).removeprefix("; ")
            cause = f"{quoted(name)} is not yahoo, a ws:// or wss:// URL, or a ccxt exchange"
            raise Fault(cause, hint or "check its spelling")
        _steady_the_rate_limiter()
        self._client: Any = getattr(ccxt, name)(
            {"enableRateLimit": True, "aiohttp_trust_env": True}
        )
        if not self._client.has.get("fetchOHLCV") or "1d" not in (self._client.timeframes or ()):
            raise Fault(f"{name} offers no daily bars through ccxt", "use another exchange")
        self._relist_at = 0.0
        self._has_answered = False
        self._small_pages: set[str] = set()
        """The symbols for which the exchange has refused a page of the size that ccxt declares."""
        self._refusal = 0, ""
        """The HTTP status and text of the latest error. ccxt's exceptions do not always tell."""
        self._read_reply, self._client.on_rest_response = self._client.on_rest_response, self._heard

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        self._client.open()
        try:
            if not self._client.markets:
                await self._list_symbols()
            yield
        finally:
            await self._client.close()

    async def history(self, symbol: str, since: date | None) -> VendorBars:
        if symbol not in self._client.markets and time.monotonic() >= self._relist_at:
            await self._list_symbols()
        with self._explained(symbol):
            since = since or _EPOCH
            size = self._page_size(symbol, since)
            try:
                answer = await self._paged(symbol, since, size)
            except self._ccxt.BadRequest:
                if size <= _SMALL_PAGE:
                    raise
                answer = await self._paged(symbol, since, _SMALL_PAGE)
                self._small_pages.add(symbol)
        self._has_answered = True
        return answer

    async def _list_symbols(self) -> None:
        with self._explained():
            await self._client.load_markets(reload=True)
        # ccxt reads a maintenance page as an empty list.
        if not self._client.markets:
            raise Outage(f"{self.name} lists no symbols")
        self._relist_at = time.monotonic() + _RELIST_SECONDS

    def _page_size(self, symbol: str, since: date) -> int:
        """As many candles as are needed, if allowed: some exchanges give only their newest page."""
        market = self._client.market(symbol)
        declared = (self._client.features or {}).get(market["type"]) or {}
        if not market["spot"]:
            declared = declared.get(market.get("subType") or "linear") or {}
        most = (declared.get("fetchOHLCV") or {}).get("limit")
        if not most or symbol in self._small_pages:
            return _SMALL_PAGE
        needed = int(time.time() * 1000 // _DAY) - (since - _EPOCH).days + 3
        return min(int(most), max(needed, _SMALL_PAGE))

    async def _paged(self, symbol: str, since: date, size: int) -> VendorBars:
        bars, start = {}, (since - _EPOCH).days * _DAY
        while start <= time.time() * 1000:
            # From a day earlier, since some exchanges leave out the candle at the start.
            page = await self._client.fetch_ohlcv(symbol, "1d", start - _DAY, size)
            for opened, open, high, low, close, *_ in page:
                # By its middle: some exchanges begin their day at 16:00 UTC of the day before.
                day = _EPOCH + timedelta(milliseconds=opened + _DAY // 2)
                if high is not None and low is not None and day >= since:
                    bars[day] = Bar(day, high, low, open, close)
            # Before its listing a symbol has empty pages, on exchanges that take a span of time.
            if page and page[-1][0] >= start:
                start = page[-1][0] + _DAY
            else:
                start += min(size - 2, _EMPTY_DAYS) * _DAY
        return VendorBars(bars, cut=abs(len(bars) - size) <= 1 and min(bars) > since)

    def _heard(self, status: int, *details: Any) -> Any:
        if status >= 400:
            self._refusal = status, str(details[4])
        return self._read_reply(status, *details)

    @contextmanager
    def _explained(self, symbol: str | None = None) -> Iterator[None]:
        self._refusal = 0, ""
        try:
            yield
        except Exception as error:  # ccxt lets out whatever an odd answer makes it trip over
            raise self._fault(error, symbol) from None

    def _fault(self, error: Exception, symbol: str | None) -> Fault:
        ccxt, name, (status, text) = self._ccxt, self.name, self._refusal
        said = f"{type(error).__name__}: {str(error)[:300]}"
        if status == 451 or isinstance(error, ccxt.RestrictedLocation) or _GEOGRAPHY.search(text):
            cause = f"{name} does not serve this country" + (f" (HTTP {status})" if status else "")
            return Outage(cause, ELSEWHERE, wait=_BAN_SECONDS)
        if isinstance(error, ccxt.RateLimitExceeded | ccxt.DDoSProtection):
            header = (self._client.last_response_headers or {}).get("Retry-After")
            cause = f"{name} asks us to slow down (HTTP {status or 200})"
            cure = "poll less often, or for fewer symbols"
            return Outage(cause, cure, wait=retry_after(header, _BAN_SECONDS))
        if symbol is not None and isinstance(error, ccxt.BadRequest):
            hint = suggestion(symbol, self._client.symbols).removeprefix("; ")
            if isinstance(error, ccxt.BadSymbol):
                return NoBars("the exchange does not list it", hint)
            return NoBars(f"the exchange refuses to give its bars ({said})")
        # 407 and 511 come from a proxy or a network that wants a login.
        if isinstance(error, ccxt.AuthenticationError) and status not in (407, 511):
            kind = Outage if self._has_answered else Fault
            cure = "use another exchange, since a feed sends no key to one"
            return kind(f"{name} wants a key for its bars ({said})", cure)
        if status:
            return Outage(f"{name} answered HTTP {status}: {' '.join(text.split())[:200]}")
        if isinstance(error, ccxt.NetworkError) and error.__cause__:
            return Outage(f"cannot reach {name} ({type(error.__cause__).__name__})")
        return Outage(f"cannot use {name} ({said})")


def _steady_the_rate_limiter() -> None:
    """Give ccxt's rate limiter a steady clock. Set back an hour, its own stops it for an hour."""
    limiter: Any = sys.modules.get("ccxt.async_support.base.throttler")
    if getattr(limiter, "time", None) is time.time:
        limiter.time = time.monotonic
