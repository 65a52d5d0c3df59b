"""Tells when the broker last had no backlog for a session.

MQTT shows no queue length, and an empty inbox proves nothing: a broker with a backlog sends as
much as it allows to be unacknowledged, and waits. So with everything acknowledged we make a round
trip. If much less than the most that we have ever held comes ahead of the answer, the broker had
no more to send. RabbitMQ and NATS answer apart from their queues, and can do so first. So after a
full window such a round trip counts only after a while, or as one of many in a row.
"""

import asyncio
import time
from contextlib import suppress

from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError

EVERY_SECONDS = 0.5

_LEAST_WINDOW = 4
_DOUBT_SECONDS = 2.0
"""Longer than a busy broker's queue pauses."""

_IN_A_ROW = 10
"""For a feed whose bursts fill the window more often than that."""

_NO_SUBSCRIPTION = "streamfit-round-trip"


class CatchUp:
    """Follows one connection's deliveries, and makes those round trips."""

    def __init__(self) -> None:
        self.at = 0.0
        """All that was sent before this `time.time()` has been acknowledged."""
        self._most = 0
        self._full_at: float | None = None
        self._in_a_row = 0
        self._acknowledged = 0
        self._next_at = 0.0
        self._round_trip: asyncio.Task[None] | None = None
        self._proven: tuple[float, int] | None = None
        """A time, and the count of messages that had arrived when it was proven."""
        self._arrived = 0

    def taken(self, count: int) -> None:
        """Call as soon as messages have been taken from the inbox."""
        self._arrived += count
        # One take at a time: several may have been acknowledged since the last `settled`.
        self._most = max(self._most, count)

    def settled(self, inlet: Connection) -> None:
        """Call once all that was taken is acknowledged, and at least every `EVERY_SECONDS`."""
        held = self._arrived - self._acknowledged + len(inlet.inbox)
        if self._full_at is None or held >= max(self._most, _LEAST_WINDOW):
            self._full_at = time.monotonic()
        # Not `held`: the inbox may have filled only once the batch was acknowledged.
        self._most, self._acknowledged = max(self._most, len(inlet.inbox)), self._arrived
        if self._proven and self._acknowledged >= self._proven[1]:
            self.at, self._proven = self._proven[0], None
        idle = self._proven is None and (self._round_trip is None or self._round_trip.done())
        if idle and held <= max(self._most // 2, 1) and time.monotonic() >= self._next_at:
            self._round_trip = asyncio.create_task(
                self._ask(inlet, time.time(), self._acknowledged)
            )

    def close(self) -> None:
        if self._round_trip is not None:
            self._round_trip.cancel()

    async def _ask(self, inlet: Connection, began: float, acknowledged: int) -> None:
        self._next_at = time.monotonic() + EVERY_SECONDS / 2
        with suppress(BrokerError):
            await inlet.unsubscribe([_NO_SUBSCRIPTION])
            arrived = self._arrived + len(inlet.inbox)
            if arrived - acknowledged > self._most // 2:
                self._in_a_row = 0
                return
            self._in_a_row += 1
            in_doubt = time.monotonic() - (self._full_at or 0) < _DOUBT_SECONDS
            if not in_doubt or self._in_a_row >= _IN_A_ROW:
                self._proven = began, arrived
                inlet.activity.set()
