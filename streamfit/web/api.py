"""The HTTP routes that give programs the newest results, alerts and metrics, and the probes."""

from collections.abc import Callable, Iterable

from aiohttp import web
from prometheus_client import generate_latest

from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.settings import Settings
from streamfit.web.access import Access
from streamfit.web.gauges import symbol_gauges
from streamfit.web.loop_share import LoopShare
from streamfit.web.parameters import whole_number


class Api:
    """Answers each request from the live state in memory."""

    def __init__(
        self,
        settings: Settings,
        live: LiveState,
        metrics: Metrics,
        access: Access,
        share: LoopShare,
    ) -> None:
        self._by_symbol = settings.web.symbol_gauges
        self._live = live
        self._registry = metrics.registry
        self._access = access
        self._share = share

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._health),
            web.get("/readyz", self._readiness),
            web.get("/api/results", self._results),
            web.get("/api/alerts", self._alerts),
            web.get("/metrics", self._metrics),
        ]

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        problem = self._live.problem
        if problem is None:
            return web.Response(text="ready\n")
        # The reason may name the broker or a path.
        reason = problem if self._access.trusts(request) else "not ready"
        return web.Response(status=503, text=f"{reason}\n")

    async def _results(self, request: web.Request) -> web.StreamResponse:
        only = {whole_number("window", text) for text in request.query.getall("window", [])}
        return await self._array(
            request,
            lambda summary: (
                result for window, result in summary.results.items() if not only or window in only
            ),
        )

    async def _alerts(self, request: web.Request) -> web.StreamResponse:
        rules, state = request.query.getall("rule", []), request.query.get("state")
        if state not in (None, "raised", "clear"):
            raise web.HTTPBadRequest(text="state must be raised or clear.\n")
        return await self._array(
            request,
            lambda summary: (
                alert.payload
                for rule, alert in summary.alerts.items()
                if (not rules or rule in rules)
                and (state is None or alert.raised == (state == "raised"))
            ),
        )

    async def _array(
        self, request: web.Request, items: Callable[[SymbolSummary], Iterable[bytes]]
    ) -> web.StreamResponse:
        """Send a JSON array of the `items` of each symbol that the request names, or of all."""
        summaries = self._live.summaries

        def joined(symbol: str) -> bytes:
            return b",\n".join(items(summaries[symbol])) if symbol in summaries else b""

        async with self._share.turn():
            symbols = sorted(set(request.query.getall("symbol", [])) or summaries)
        response = await _begin(request, "application/json")
        if request.method == "HEAD":
            return response
        await response.write(b"[")
        comma = b""
        async for texts in self._share.map(joined, symbols):
            if text := b",\n".join(filter(None, texts)):
                await response.write(comma + text)
                comma = b",\n"
        await response.write(b"]\n")
        return response

    async def _metrics(self, request: web.Request) -> web.StreamResponse:
        response = await _begin(request, "text/plain; version=0.0.4; charset=utf-8")
        if request.method == "HEAD":
            return response
        async with self._share.turn():
            text = generate_latest(self._registry)
        await response.write(text)
        if self._by_symbol:
            for text in await symbol_gauges(self._live.summaries, self._share):
                await response.write(text)
        return response


async def _begin(request: web.Request, content_type: str) -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Type": content_type})
    await response.prepare(request)
    return response
