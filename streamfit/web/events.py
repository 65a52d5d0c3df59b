"""Pushes the live state to open pages, as server-sent events.

A page is owed a set of symbols, not a queue of updates, so a slow one only skips ahead.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web
from pydantic_core import to_json

from streamfit.engine.alerts.rule import Rule
from streamfit.engine.cures import CURES
from streamfit.engine.days.lag import market_day, oldest_current
from streamfit.pipeline.live_state import LiveState
from streamfit.settings import Settings
from streamfit.web.changes import Changes, Follower
from streamfit.web.loop_share import LoopShare
from streamfit.web.page_data import COLUMNS, detail, last_days, row

PAGES = 100
_PAUSE = 0.25
_PAUSE_PER_ROW = 0.0002
"""So that 10,000 symbols which all keep ticking are pushed about every two seconds."""

_HEARTBEAT = 5
_STALLED = 60


class _Page:
    """The overview of one window, or else the view of one symbol."""

    def __init__(self, window: int, symbol: str | None, response: web.StreamResponse) -> None:
        self.window = window
        self.symbol = symbol
        self.rules: Sequence[Rule] = ()
        """As the view of a symbol was last told them."""
        self._response = response

    async def send(self, event: bytes, data: bytes) -> None:
        async with asyncio.timeout(_STALLED):
            await self._response.write(b"event: %b\ndata: %b\n\n" % (event, data))


class Streams:
    def __init__(self, settings: Settings, live: LiveState, share: LoopShare) -> None:
        self._settings = settings
        self._live = live
        self._share = share
        self._changes = Changes(live)
        self._open: set[asyncio.Task[object]] = set()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/_/stream", self._stream, allow_head=False)]

    async def close(self, app: web.Application) -> None:
        for task in self._open:
            task.cancel()

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._open) >= PAGES:
            raise web.HTTPServiceUnavailable(text=f"{PAGES} pages are open already.\n")
        # A link may outlive its window.
        windows = self._settings.windows
        by_name = {str(window): window for window in windows}
        window = by_name.get(request.query.get("window", ""), windows[(len(windows) - 1) // 2])
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        page = _Page(window, request.query.get("symbol"), response)
        task = asyncio.current_task()
        assert task is not None
        self._open.add(task)
        try:
            with self._changes.following(page.symbol) as follower:
                await response.prepare(request)
                await self._push(page, follower)
        except (ConnectionError, TimeoutError):
            if request.transport is not None:
                request.transport.abort()
        finally:
            self._open.remove(task)
        return response

    async def _push(self, page: _Page, follower: Follower) -> None:
        await page.send(b"hello", self._hello(page))
        owed = list(self._live.summaries) if page.symbol is None else [page.symbol]
        while True:
            await self._send_symbols(page, owed)
            # This ends each round, so the first one also says that the page has everything.
            await page.send(b"status", await self._status())
            await asyncio.sleep(_PAUSE + _PAUSE_PER_ROW * len(owed))
            with suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT):
                    await follower.woken.wait()
            async with self._share.turn():
                owed = self._changes.take(follower)

    async def _send_symbols(self, page: _Page, owed: list[str]) -> None:
        summaries = self._live.summaries

        def as_row(symbol: str) -> bytes:
            return to_json(row(symbol, summaries.get(symbol), page.window))

        if page.symbol is None:
            async for rows in self._share.map(as_row, owed):
                await page.send(b"rows", b"[%b]" % b",".join(rows))
            return
        rules = self._settings.alerts if self._live.rules is None else self._live.rules
        if owed or rules is not page.rules:
            page.rules = rules
            covering = [rule for rule in rules if rule.covers(page.symbol)]
            await page.send(b"detail", detail(summaries.get(page.symbol), covering))

    async def _status(self) -> bytes:
        async with self._share.turn():
            day = market_day(last_days(self._live.summaries))
        market = day and {"day": day, "oldest_current": oldest_current(day)}
        return to_json({"problem": self._live.problem, "now": time.time(), "market": market})

    def _hello(self, page: _Page) -> bytes:
        settings = self._settings
        broker = settings.broker_url
        return to_json(
            {
                "window": page.window,
                "windows": settings.windows,
                "columns": COLUMNS,
                "broker": {
                    "url": str(broker),
                    "scheme": broker.scheme,
                    "host": broker.address.host,
                    "port": broker.address.port,
                    "login": bool(broker.username or settings.mqtt.username),
                },
                "prefix": settings.prefix,
                "filters": [each.filter for each in settings.subscriptions],
                "plain": [each.filter for each in settings.subscriptions if each.layouts is None],
                "cures": CURES,
            }
        )
