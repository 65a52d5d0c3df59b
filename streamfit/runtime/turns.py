"""The one way for a busy task to share the event loop: it works for a turn, then lets others in."""

import asyncio
from time import perf_counter
from typing import TypeVar

from streamfit.steps import Steps

T = TypeVar("T")

_SECONDS = 0.004


class Turn:
    """Times a stretch of work. Make one as the work begins, so that short work never pauses."""

    def __init__(self) -> None:
        self._ends = perf_counter() + _SECONDS

    @property
    def over(self) -> bool:
        return perf_counter() > self._ends

    async def pause(self) -> None:
        """If the turn is over, let every other ready task run, and begin the next turn."""
        if self.over:
            await asyncio.sleep(0)
            self._ends = perf_counter() + _SECONDS

    async def run(self, work: Steps[T]) -> T:
        """Do the work, with a pause after any step that ends a turn."""
        while True:
            try:
                next(work)
            except StopIteration as done:
                result: T = done.value
                return result
            if self.over:
                await self.pause()
