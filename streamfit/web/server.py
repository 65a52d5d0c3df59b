"""The HTTP server: puts the routes together, and listens."""

import errno
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamfit.errors import StreamfitError
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.settings import Settings
from streamfit.settings.address import Address
from streamfit.web.access import Access
from streamfit.web.api import Api
from streamfit.web.assets import Assets
from streamfit.web.event_streams import EventStreams
from streamfit.web.history.queue import Replays
from streamfit.web.history.routes import History
from streamfit.web.loop_share import LoopShare
from streamfit.web.page_stream import PageStream
from streamfit.web.subscriber_stream import SubscriberStream

_GRACE = 0.25
"""Seconds for a response to finish when the daemon stops. Nothing is lost by cutting one off."""


@asynccontextmanager
async def serve(settings: Settings, live: LiveState, metrics: Metrics) -> AsyncIterator[str]:
    """Listen on `settings.http`, and yield the URL at which this machine reaches it."""
    address = Address.parse(settings.http)
    access = Access(address, settings.web)
    share = LoopShare()
    replays = Replays(live, share)
    streams = EventStreams(live, share)

    def stream(path: str, content: type[PageStream | SubscriberStream]) -> web.RouteDef:
        async def handle(request: web.Request) -> web.StreamResponse:
            return await streams.serve(request, content(request, settings, live, share))

        return web.get(path, handle, allow_head=False)

    app = web.Application(middlewares=[access.check])
    app.on_response_prepare.append(access.add_headers)
    app.on_shutdown.append(streams.close)
    app.add_routes(Api(settings, live, metrics, access, share).routes())
    app.add_routes(History(settings, live, replays).routes())
    app.add_routes([stream("/api/stream", SubscriberStream), stream("/_/stream", PageStream)])
    app.add_routes(Assets().routes())
    runner = web.AppRunner(
        app, access_log=None, logger=_logger(), handler_cancellation=True, shutdown_timeout=_GRACE
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host, address.port).start()
        except (OSError, UnicodeError) as error:
            raise StreamfitError(
                f"cannot serve HTTP on {address}: {_cause(error)}. "
                "Choose another address with --http HOST:PORT, or do without with --http off"
            ) from None
        host, port = runner.addresses[0][:2]
        yield f"http://{Address(host, port).reachable()}"
    finally:
        await runner.cleanup()
        await replays.close()


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        return "the port is taken"
    return os.strerror(number).lower() if number > 0 else "this machine has no such address"


def _logger() -> logging.Logger:
    logger = logging.getLogger("streamfit.web")
    logger.addFilter(_is_our_fault)
    return logger


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Filter clients' errors out of the log: aiohttp quotes a bad request, token and all."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)
