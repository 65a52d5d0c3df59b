"""The daemon's side of the history process: a bounded queue before it, and a cache after it."""

import asyncio
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections import OrderedDict
from contextlib import suppress

from streamfit.engine.series.splits import with_waiting
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState
from streamfit.runtime.logs import Throttle
from streamfit.steps import in_steps
from streamfit.web.history.query import LENGTH, Query, encode, pack
from streamfit.web.loop_share import LoopShare

QUEUE = 32
"""The most queries that may wait."""

_CACHE_BYTES = 32 * 2**20
_ENTRY_BYTES = 2000
"""The bytes that a cached answer takes beside its body, chiefly for its symbol's summary."""

_failure_log = Throttle()


class Unavailable(Exception):
    """The query was not done, but may be if it is asked for again."""


class Replays:
    """Answers queries one at a time, and caches each answer until its symbol changes."""

    def __init__(self, live: LiveState, share: LoopShare) -> None:
        self._live = live
        self._share = share
        # Reading bars has a share of its own: a turn that waits on the store would otherwise
        # hold up the updates to open pages.
        self._reading = LoopShare()
        self._one_at_a_time = asyncio.Lock()
        self._waiting = 0
        self._process: Process | None = None
        self._exchange: asyncio.Task[bytes | None] | None = None
        self._cache: OrderedDict[Query, tuple[SymbolSummary | None, bytes]] = OrderedDict()
        self._cached_bytes = 0

    async def answer(self, query: Query) -> bytes:
        if (body := self._cached(query)) is not None:
            return body
        if self._waiting >= QUEUE:
            raise Unavailable("too many requests for history are waiting")
        self._waiting += 1
        try:
            async with self._one_at_a_time:
                if self._exchange is not None:
                    await asyncio.wait([self._exchange])
                if (body := self._cached(query)) is None:
                    # If the client leaves, the exchange goes on, so that the pipe stays in step.
                    self._exchange = asyncio.create_task(self._work(query))
                    body = await asyncio.shield(self._exchange)
        finally:
            self._waiting -= 1
        if body is None:
            raise Unavailable("the history could not be read; the daemon's log says why")
        return body

    async def close(self) -> None:
        if self._exchange is not None:
            self._exchange.cancel()
            await asyncio.wait([self._exchange])
        await self._stop()

    async def _work(self, query: Query) -> bytes | None:
        # The summary is read first, so that a tick during the query invalidates the cached answer.
        summary = self._live.summaries.get(query.symbol)
        try:
            async with self._reading.turn():
                stored = await self._live.history(query.symbol) if summary else []
                bars = query.needed(with_waiting(stored, summary.splits if summary else ()))
            packs = [each async for made in self._share.map(pack, in_steps(bars)) for each in made]
            body = await self._ask(encode(query, packs))
        except Exception as error:
            _failure_log.warning("history not served", symbol=query.symbol, error=repr(error))
            return None
        self._keep(query, summary, body)
        return body

    async def _ask(self, message: bytes) -> bytes:
        if self._process is None or self._process.returncode is not None:
            self._process = await _start()
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin is not None and stdout is not None
        try:
            stdin.write(LENGTH.pack(len(message)) + message)
            await stdin.drain()
            (size,) = LENGTH.unpack(await stdout.readexactly(LENGTH.size))
            return await stdout.readexactly(size)
        except (OSError, EOFError):
            await self._stop()
            raise ChildProcessError("the worker process ended") from None

    async def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            # Unlike wait(), this returns even if an unread answer has filled the pipe.
            await process.communicate()

    def _cached(self, query: Query) -> bytes | None:
        held = self._cache.get(query)
        if held is None or held[0] is not self._live.summaries.get(query.symbol):
            return None
        self._cache.move_to_end(query)
        return held[1]

    def _keep(self, query: Query, summary: SymbolSummary | None, body: bytes) -> None:
        if old := self._cache.pop(query, None):
            self._cached_bytes -= len(old[1]) + _ENTRY_BYTES
        self._cache[query] = summary, body
        self._cached_bytes += len(body) + _ENTRY_BYTES
        while self._cached_bytes > _CACHE_BYTES:
            _, (_, oldest) = self._cache.popitem(last=False)
            self._cached_bytes -= len(oldest) + _ENTRY_BYTES


async def _start() -> Process:
    """Start the history process, without the daemon's secrets or its terminal's Ctrl-C."""
    environ = {key: value for key, value in os.environ.items() if not key.startswith("STREAMFIT_")}
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "streamfit.web.history.process"),
        stdin=PIPE,
        stdout=PIPE,
        env=environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        process_group=0 if os.name == "posix" else None,
    )
