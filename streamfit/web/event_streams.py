"""Streams of server-sent events, to the dashboard and to subscribers.

A reader is owed a set of symbols, not a queue of results, so a slow one only skips ahead.
"""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import suppress
from typing import Protocol

from aiohttp import web

from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState
from streamfit.web.changes import Changes, Follower
from streamfit.web.loop_share import LoopShare

MOST_OPEN = 100
_PAUSE = 0.25
_PAUSE_PER_SYMBOL = 0.0002
"""Seconds of rest after a round, for each symbol in it: about two for 10,000 busy symbols."""

_HEARTBEAT = 5
"""The most seconds between rounds, so that a reader can tell a quiet stream from a dead one."""

_STALLED = 60
"""A reader that takes nothing for this many seconds is cut off."""


def event(name: str, data: bytes) -> bytes:
    """One event on the wire. `data` is JSON on one line."""
    return b"event: %b\ndata: %b\n\n" % (name.encode(), data)


class Content(Protocol):
    """What one stream says. It is sent in rounds, of which the first covers all its symbols."""

    @property
    def symbols(self) -> Collection[str]:
        """The symbols that it follows, or none for all."""

    def see(self, changed: Mapping[str, SymbolSummary | None]) -> None:
        """Called at each update, to keep what must not be skipped. It must be quick."""

    def round(self, changed: list[str]) -> AsyncIterator[bytes]:
        """The events that bring its reader up to date, given the symbols that have changed."""


class EventStreams:
    """Paces the open streams, and bounds their number."""

    def __init__(self, live: LiveState, share: LoopShare) -> None:
        self._live = live
        self._share = share
        self._changes = Changes(live)
        self._open: set[asyncio.Task[object]] = set()

    async def close(self, app: web.Application) -> None:
        for task in self._open:
            task.cancel()

    async def serve(self, request: web.Request, content: Content) -> web.StreamResponse:
        """Answer a request with a stream, which lasts until its reader or the server goes."""
        if len(self._open) >= MOST_OPEN:
            raise web.HTTPServiceUnavailable(text=f"{MOST_OPEN} streams are open already.\n")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        task = asyncio.current_task()
        assert task is not None
        self._open.add(task)
        self._live.listeners.append(content.see)
        try:
            with self._changes.following(content.symbols) as follower:
                await response.prepare(request)
                await self._send(content, follower, response)
        except (ConnectionError, TimeoutError):
            if request.transport is not None:
                request.transport.abort()
        finally:
            self._live.listeners.remove(content.see)
            self._open.remove(task)
        return response

    async def _send(self, content: Content, follower: Follower, to: web.StreamResponse) -> None:
        async with self._share.turn():
            owed = sorted(content.symbols or self._live.summaries)
        while True:
            async for events in content.round(owed):
                async with asyncio.timeout(_STALLED):
                    await to.write(events)
            await asyncio.sleep(_PAUSE + _PAUSE_PER_SYMBOL * len(owed))
            with suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT):
                    await follower.woken.wait()
            async with self._share.turn():
                owed = self._changes.take(follower)
