"""The page's routes that need a symbol's bars: sparkline, chart and CSV download."""

import re

from aiohttp import web

from streamfit.errors import quoted
from streamfit.service.board import Board
from streamfit.settings import Settings
from streamfit.web.job import Job
from streamfit.web.query import whole_number
from streamfit.web.replays import Replays, Unavailable


class History:
    def __init__(self, settings: Settings, board: Board, replays: Replays) -> None:
        self._settings = settings
        self._board = board
        self._replays = replays

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/_/spark", self._spark),
            web.get("/_/chart", self._chart),
            web.get("/_/csv", self._csv),
        ]

    async def _spark(self, request: web.Request) -> web.Response:
        return await self._respond(self._job(request), "application/json")

    async def _chart(self, request: web.Request) -> web.Response:
        days = whole_number("days", request.query["days"]) if "days" in request.query else None
        job = self._job(request)._replace(kind="chart", days=days)
        return await self._respond(job, "application/json")

    async def _csv(self, request: web.Request) -> web.Response:
        job = self._job(request)._replace(kind="csv")
        if job.symbol not in self._board.summaries:
            raise web.HTTPNotFound(text=f"There is no symbol {quoted(job.symbol)}.\n")
        response = await self._respond(job, "text/csv")
        stem = re.sub(r"[^\w.-]+", "_", job.symbol, flags=re.ASCII).strip("._-")[:64] or "symbol"
        name = f"{stem}-{job.spec.windows[0]}.csv"
        response.headers["Content-Disposition"] = f'attachment; filename="{name}"'
        return response

    def _job(self, request: web.Request) -> Job:
        """An unknown symbol has no bars: a page may ask just after one was deleted."""
        symbol, windows = request.query.get("symbol", ""), self._settings.windows
        window = whole_number("window", request.query.get("window", ""))
        if window not in windows:
            raise web.HTTPBadRequest(text=f"The windows are {', '.join(map(str, windows))}.\n")
        return Job("spark", symbol, self._settings.spec(symbol)._replace(windows=(window,)))

    async def _respond(self, job: Job, content_type: str) -> web.Response:
        try:
            body = await self._replays.answer(job)
        except Unavailable as error:
            raise web.HTTPServiceUnavailable(
                text=f"Try again: {error}.\n", headers={"Retry-After": "1"}
            ) from None
        return web.Response(body=body, content_type=content_type, charset="utf-8")
