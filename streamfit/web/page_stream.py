"""`/_/stream`: the events that keep the dashboard up to date. They are private to it."""

import time
from collections.abc import AsyncIterator

from aiohttp import web
from pydantic_core import to_json

from streamfit.engine.alerts.opening_window import opening_window
from streamfit.engine.cures import CURES
from streamfit.pipeline.live_state import LiveState
from streamfit.settings import Settings
from streamfit.web import page_data
from streamfit.web.event_streams import event
from streamfit.web.loop_share import LoopShare

_RESEND_EVERY = 60
"""Seconds after which every symbol is sent again, since a symbol falls behind without a tick."""


class PageStream:
    """Serves the overview of one window or, if the request names a symbol, that symbol's view."""

    def __init__(
        self, request: web.Request, settings: Settings, live: LiveState, share: LoopShare
    ) -> None:
        self._symbol = request.query.get("symbol")
        self.symbols = () if self._symbol is None else (self._symbol,)
        self._settings = settings = live.settings or settings
        self._live = live
        self._share = share
        # A bookmark may name a window that the settings no longer have.
        by_name = {str(window): window for window in settings.windows}
        usual = opening_window(settings.windows, settings.alerts)
        self._window = by_name.get(request.query.get("window", ""), usual)
        self._resend_at: float | None = None
        self._troubles = b""

    def see(self, changed: object) -> None:
        """The page shows only the present state, so it may skip any update."""

    async def round(self, changed: list[str]) -> AsyncIterator[bytes]:
        live, settings = self._live, self._live.settings or self._settings
        if self._resend_at is None:
            yield event("hello", self._hello())
        if settings is not self._settings or time.monotonic() >= (self._resend_at or 0):
            self._settings, self._resend_at = settings, time.monotonic() + _RESEND_EVERY
            changed = [*dict.fromkeys([*changed, *(self.symbols or live.summaries)])]
        async for made in self._share.map(self._describe, changed):
            yield event("detail", *made) if self.symbols else event("rows", _array(made))
        async with self._share.turn():
            troubles = page_data.troubles(live.health.troubles, self._symbol)
        if troubles != self._troubles:
            self._troubles = troubles
            yield event("troubles", troubles)
        # This ends each round, so the first one also says that the page has everything.
        yield event("status", to_json({"problem": live.problem, "now": time.time()}))

    def _describe(self, symbol: str) -> bytes:
        summary = self._live.summaries.get(symbol)
        if self.symbols:
            return page_data.detail(symbol, summary, self._settings)
        return to_json(page_data.row(symbol, summary, self._window, self._settings))

    def _hello(self) -> bytes:
        settings = self._settings
        broker = settings.broker_url
        return to_json(
            {
                "window": self._window,
                "windows": settings.windows,
                "columns": page_data.COLUMNS,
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
                "meanings": page_data.MEANINGS,
            }
        )


def _array(items: list[bytes]) -> bytes:
    return b"[%b]" % b",".join(items)
