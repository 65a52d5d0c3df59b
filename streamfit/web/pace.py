"""Keeps the pages' work on the event loop to a small share of it, however many are open."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")

_REST = 2
"""After a turn, the loop is left to ticks for this many times the processor time it took."""

_LONGEST_REST = 0.25
"""A longer turn was waiting on a store, and the time was used by ticks meanwhile."""


class Pace:
    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._rested = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        clock = asyncio.get_running_loop().time
        async with self._lock:
            await asyncio.sleep(max(self._rested - clock(), 0))
            start = time.process_time()
            try:
                yield
            finally:
                used = time.process_time() - start
                self._rested = clock() + min(used * _REST, _LONGEST_REST)

    async def slices(
        self, items: Sequence[Item], size: int, make: Callable[[Sequence[Item]], Made]
    ) -> AsyncIterator[Made]:
        """Work through `items` a slice a turn. Choose a size that takes about a millisecond."""
        for start in range(0, len(items), size):
            async with self.turn():
                made = make(items[start : start + size])
            yield made
