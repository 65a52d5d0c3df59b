"""Messages that a source has given and the broker has yet to confirm."""

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from streamfit.engine.bar import Bar
from streamfit.engine.tick import Deletion
from streamfit.runtime.logs import Throttle
from streamfit.topics import Publication

_BYTES = 64 * 2**20
_OVERHEAD = 200
"""What Python spends on a message, beside its payload."""

_TICK_BYTES = 200


class Polled(NamedTuple):
    """A symbol's ticks. They are encoded as they leave, when the daemon's release is known."""

    symbol: str
    ticks: Sequence[Bar | Deletion]


Message = Publication | Polled


class Backlog:
    """A queue of bounded size. A source that can wait uses `put`, and any other uses `push`."""

    def __init__(self, activity: asyncio.Event, size: int = _BYTES) -> None:
        self.dropped = 0
        self._activity = activity
        self._free = size
        self._waiting: deque[Message] = deque()
        self.sent: deque[Message] = deque()
        self._room = asyncio.Event()
        self._drop_log = Throttle(1, 10)

    def __len__(self) -> int:
        return len(self._waiting) + len(self.sent)

    @property
    def oldest(self) -> Message:
        return (self.sent or self._waiting)[0]

    async def put(self, message: Message) -> None:
        while self and self._free < _size(message):
            self._room.clear()
            await self._room.wait()
        self.push(message)

    async def emptied(self) -> None:
        """Wait until the broker has confirmed every message."""
        while self:
            self._room.clear()
            await self._room.wait()

    def push(self, message: Message) -> None:
        """Drop the oldest messages if there is no room, and say so."""
        self._free -= _size(message)
        while self._free < 0 and self._waiting:
            self._free += _size(self._waiting.popleft())
            self.dropped += 1
            self._drop_log.warning(
                "the backlog is full, so its oldest messages are lost and today's bars may be "
                "too narrow",
                lost=self.dropped,
            )
        self._waiting.append(message)
        self._activity.set()

    def take(self, in_flight: int) -> list[Message]:
        """The next messages to send, so that no more than `in_flight` are unconfirmed."""
        count = min(in_flight - len(self.sent), len(self._waiting))
        taken = [self._waiting.popleft() for _ in range(count)]
        self.sent += taken
        return taken

    def remove_oldest(self) -> None:
        self._free += _size((self.sent or self._waiting).popleft())
        self._room.set()

    def rewind(self) -> None:
        """Have the unconfirmed messages sent again, in their order."""
        self._waiting.extendleft(reversed(self.sent))
        self.sent.clear()


def _size(message: Message) -> int:
    if isinstance(message, Polled):
        return len(message.ticks) * _TICK_BYTES + _OVERHEAD
    return len(message.payload) + _OVERHEAD
