"""The routes that need a symbol's bars: the public history, and the page's charts and download.

A chart of an unknown symbol is empty, not an error: a page may ask just after one was forgotten.
"""

import re
from collections.abc import Sequence

from aiohttp import web

from streamfit.engine.spec import Spec
from streamfit.phrases import quoted
from streamfit.pipeline.live_state import LiveState
from streamfit.settings import Settings
from streamfit.web.history.cone import CONE_DAYS, lengths
from streamfit.web.history.query import Query
from streamfit.web.history.queue import Replays, Unavailable
from streamfit.web.parameters import known_window, whole_number


class History:
    """Turns each request into a query for the history process."""

    def __init__(self, settings: Settings, live: LiveState, replays: Replays) -> None:
        self._settings = settings
        self._live = live
        self._replays = replays

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/history", self._history),
            web.get("/_/spark", self._spark),
            web.get("/_/chart", self._chart),
            web.get("/_/cone", self._cone),
            web.get("/_/csv", self._csv),
        ]

    async def _history(self, request: web.Request) -> web.Response:
        windows = sorted({self._window(text) for text in request.query.getall("window", [])})
        symbol = self._held_symbol(request)
        return await self._respond(
            Query("json", symbol, self._spec(symbol, windows), _days(request))
        )

    async def _spark(self, request: web.Request) -> web.Response:
        symbol = request.query.get("symbol", "")
        window = self._window(request.query.get("window", ""))
        return await self._respond(Query("spark", symbol, self._spec(symbol, [window])))

    async def _chart(self, request: web.Request) -> web.Response:
        symbol = request.query.get("symbol", "")
        window = self._window(request.query.get("window", ""))
        return await self._respond(
            Query("chart", symbol, self._spec(symbol), _days(request), window)
        )

    async def _cone(self, request: web.Request) -> web.Response:
        symbol = request.query.get("symbol", "")
        spec = self._spec(symbol, lengths(self._settings.windows))
        return await self._respond(Query("cone", symbol, spec, CONE_DAYS))

    async def _csv(self, request: web.Request) -> web.Response:
        window = self._window(request.query.get("window", ""))
        symbol = self._held_symbol(request)
        response = await self._respond(Query("csv", symbol, self._spec(symbol, [window])))
        stem = re.sub(r"[^\w.-]+", "_", symbol, flags=re.ASCII).strip("._-")[:64] or "symbol"
        response.headers["Content-Disposition"] = f'attachment; filename="{stem}-{window}.csv"'
        return response

    def _held_symbol(self, request: web.Request) -> str:
        symbols = request.query.getall("symbol", [])
        if len(symbols) != 1:
            raise web.HTTPBadRequest(text="Name one symbol, as in ?symbol=AAPL.\n")
        if symbols[0] not in self._live.summaries:
            raise web.HTTPNotFound(text=f"There is no symbol {quoted(symbols[0])}.\n")
        return symbols[0]

    def _window(self, text: str) -> int:
        return known_window(text, self._settings.windows)

    def _spec(self, symbol: str, windows: Sequence[int] = ()) -> Spec:
        spec = (self._live.settings or self._settings).spec(symbol)
        return spec._replace(windows=tuple(windows) or spec.windows)

    async def _respond(self, query: Query) -> web.Response:
        if summary := self._live.summaries.get(query.symbol):
            query = query._replace(accepted=summary.accepted)
        try:
            body = await self._replays.answer(query)
        except Unavailable as error:
            raise web.HTTPServiceUnavailable(
                text=f"Try again: {error}.\n", headers={"Retry-After": "1"}
            ) from None
        content_type = "text/csv" if query.kind == "csv" else "application/json"
        return web.Response(body=body, content_type=content_type, charset="utf-8")


def _days(request: web.Request) -> int | None:
    return whole_number("days", request.query["days"]) if "days" in request.query else None
