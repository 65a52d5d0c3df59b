"""Daily bars from a crypto exchange, through ccxt."""

import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from datetime import date, timedelta
from typing import Any

from streamfit.engine.bar import Bar
from streamfit.errors import StreamfitError
from streamfit.extras import require
from streamfit.feed.polling import History, NoBars
from streamfit.feed.source import Outage, retry_after
from streamfit.phrases import quoted, suggestion

_EPOCH = date(1970, 1, 1)
_DAY = 86_400_000
_PAGE = 100
"""Candles to ask for at once: the most that nearly every exchange gives."""

_BAN_SECONDS = 60
_RELIST_SECONDS = 3600
"""ccxt keeps its list of symbols for ever, and so would never find a new listing."""


class Exchange:
    adjusts = False

    def __init__(self, name: str) -> None:
        self.name = name
        self._ccxt = ccxt = require("ccxt.async_support", "ccxt", f"the source {quoted(name)}")
        if name not in ccxt.exchanges:
            hint = suggestion(name, [*ccxt.exchanges, "yahoo"])
            raise StreamfitError(
                f"{quoted(name)} is not yahoo, a ws:// or wss:// URL, or a ccxt exchange{hint}"
            )
        self._client: Any = getattr(ccxt, name)(
            {"enableRateLimit": True, "aiohttp_trust_env": True}
        )
        if not self._client.has.get("fetchOHLCV") or "1d" not in (self._client.timeframes or ()):
            raise StreamfitError(f"{name} offers no daily bars through ccxt")
        self._relist_at = 0.0

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        self._client.open()
        try:
            if not self._client.markets:
                await self._list_symbols()
            yield
        finally:
            await self._client.close()

    async def history(self, symbol: str, since: date | None) -> History:
        if symbol not in self._client.markets and time.monotonic() >= self._relist_at:
            await self._list_symbols()
        with self._explained(symbol):
            return History(await self._paged(symbol, since))

    async def _list_symbols(self) -> None:
        with self._explained():
            await self._client.load_markets(reload=True)
        # ccxt reads a maintenance page as an empty list.
        if not self._client.markets:
            raise Outage(f"{self.name} lists no symbols")
        self._relist_at = time.monotonic() + _RELIST_SECONDS

    async def _paged(self, symbol: str, since: date | None) -> dict[date, Bar]:
        bars, start = {}, ((since or _EPOCH) - _EPOCH).days * _DAY
        while start <= time.time() * 1000:
            page = await self._client.fetch_ohlcv(symbol, "1d", start, _PAGE)
            for opened, open, high, low, close, *_ in page:
                # By its middle: some exchanges begin their day at 16:00 UTC of the day before.
                day = _EPOCH + timedelta(milliseconds=opened + _DAY // 2)
                if high is not None and low is not None:
                    bars[day] = Bar(day, high, low, open, close)
            # Before its listing a symbol has empty pages, on exchanges that take a span of time.
            start = max(page[-1][0], start) + _DAY if page else start + _PAGE * _DAY
        return bars

    @contextmanager
    def _explained(self, symbol: str | None = None) -> Iterator[None]:
        ccxt = self._ccxt
        try:
            yield
        except (ccxt.RateLimitExceeded, ccxt.DDoSProtection) as error:
            header = (self._client.last_response_headers or {}).get("Retry-After")
            reason = f"{self.name} asks us to slow down: {str(error)[:300]}"
            raise Outage(reason, retry_after(header, _BAN_SECONDS)) from None
        except Exception as error:  # ccxt lets out whatever an odd answer makes it trip over
            said = f"{type(error).__name__}: {str(error)[:300]}"
            if symbol is not None and isinstance(error, ccxt.BadRequest):
                raise NoBars(said + suggestion(symbol, self._client.symbols)) from None
            if isinstance(error, ccxt.AuthenticationError) and not self._client.markets:
                raise StreamfitError(f"{self.name} wants a key for its bars ({said})") from None
            raise Outage(f"cannot use {self.name} ({said})") from None
