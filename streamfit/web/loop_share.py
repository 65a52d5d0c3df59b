"""Limits HTTP requests to a small share of the event loop, so that ticks keep the rest.

A task that merely yields between turns would take as much of the loop as the ticks do, and a
hundred open pages would take nearly all of it. Here all requests queue for turns at one lock.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import TypeVar

from streamfit.runtime.turns import Turn

Item = TypeVar("Item")
Made = TypeVar("Made")

_REST = 2
"""After a turn, the loop is left to ticks for this many times the processor time it took."""

_LONGEST_REST = 0.25
"""The most seconds of rest. A turn that seems to need more was awaiting a store, as ticks ran."""

_SHARE_OF_DELAY, _MOST_CREDIT = 0.1, 0.02
"""When ticks keep the loop busy, one turn each time round would starve the pages. So this share
of a wait, up to this many seconds, may be spent on turns with no rest between them."""


class LoopShare:
    """Gives out turns on the event loop, one at a time, with a rest after each."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._rested = 0.0
        self._credit = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        clock = asyncio.get_running_loop().time
        async with self._lock:
            if self._credit <= 0:
                due = max(self._rested, clock())
                await asyncio.sleep(due - clock())
                self._credit = min((clock() - due) * _SHARE_OF_DELAY, _MOST_CREDIT)
            start = time.process_time()
            try:
                yield
            finally:
                used = time.process_time() - start
                self._credit -= used
                self._rested = clock() + min(used * _REST, _LONGEST_REST)

    async def map(
        self, make: Callable[[Item], Made], items: Iterable[Item]
    ) -> AsyncIterator[list[Made]]:
        """Apply `make` to each item, and yield what each turn has made."""
        waiting = [*items][::-1]
        while waiting:
            async with self.turn():
                turn, made = Turn(), [make(waiting.pop())]
                while waiting and not turn.over:
                    made.append(make(waiting.pop()))
            yield made
