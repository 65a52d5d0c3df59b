"""What can go wrong with JetStream, and how a node outlasts it."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from streamfit.errors import StreamfitError
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle

T = TypeVar("T")

_PASSING_SECONDS = 15
"""Seconds after which a failure counts as lasting: more than it takes to elect a leader."""


class Unavailable(StreamfitError):
    """A request failed, or its answer was lost: it may still have taken effect."""

    def __init__(self, reason: str, code: int = 0) -> None:
        super().__init__(reason)
        self.code = code
        """JetStream's error code, if it answered."""


class Fenced(StreamfitError):
    """Another node has taken the job."""


class Failures:
    """The requests of a node that are failing now, by the name of the job that makes them."""

    def __init__(self) -> None:
        self._current: dict[str, tuple[float, Exception]] = {}
        self._log = Throttle()

    @property
    def lasting(self) -> dict[str, Exception]:
        """The failures that have lasted longer than a change of leader, the oldest first."""
        before = time.monotonic() - _PASSING_SECONDS
        return {name: error for name, (since, error) in self._current.items() if since < before}

    def __contains__(self, name: str) -> bool:
        return name in self._current

    def note(self, name: str, error: Exception) -> None:
        since, before = self._current.get(name, (time.monotonic(), None))
        self._current[name] = since, error
        if str(error) != str(before):
            self._log.warning("waiting", job=name, reason=str(error))

    def clear(self, name: str) -> None:
        self._current.pop(name, None)

    async def outlast(self, name: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Make the attempt again and again until JetStream is available."""
        backoff = Backoff(0.05, 0.5)
        try:
            while True:
                try:
                    return await attempt()
                except Unavailable as error:
                    self.note(name, error)
                await asyncio.sleep(backoff.delay())
        finally:
            self.clear(name)
