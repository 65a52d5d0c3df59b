"""Tells when the broker last had no backlog for a session.

MQTT shows no queue length, and an empty inbox proves nothing: a broker with a backlog sends as
much as it allows to be unacknowledged, its *window*, and waits. So with everything acknowledged we
make a round trip. If much less than the most that we have ever held comes ahead of the answer, the
broker had no more to send. RabbitMQ and NATS answer apart from their queues, and can do so first.
So after a full window such a round trip counts only after a while, or as one of many in a row.

An even feed from a distant broker never lets us hold many, yet sends several during each trip. So
when the trips keep failing, we keep our acknowledgements back for a moment, to see how many the
broker really allows. If even that proves nothing, the wait has a bound.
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
"""This many good round trips in a row end the doubt, for a feed whose bursts keep renewing it."""

_MEASURE_AFTER = 1.5
"""Seconds with no good round trip, after which we measure the broker's window."""

_MEASURED_TRIPS = 4
_LONGEST_MEASURE = 3.0
"""Ticks wait while we measure, and a broker whose queue is full may drop its answer."""

_LONGEST_WAIT = 60.0
"""Seconds after which a backlog no longer excuses a symbol's silence."""

_NO_SUBSCRIPTION = "streamfit-round-trip"


class CatchUp:
    """Follows one connection's deliveries, and makes those round trips."""

    def __init__(self) -> None:
        self.at = 0.0
        """What was sent before this `time.time()` has come, or has been waited for long enough.

        That will do to judge silence. Before anything is given up, wait for `proven_at`.
        """
        self.proven_at = 0.0
        """All that was sent before this `time.time()` is known to have come."""
        self._measure_at = time.monotonic() + _MEASURE_AFTER
        self._give_up_at = time.monotonic() + _LONGEST_WAIT
        self._most = 0  # the most messages that we have held at once: our idea of the window
        self._full_at: float | None = None  # when we last held as many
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
            self.at = self.proven_at = self._proven[0]
            self._proven, self._give_up_at = None, time.monotonic() + _LONGEST_WAIT
        elif time.monotonic() > self._give_up_at:
            self.at = time.time() - _LONGEST_WAIT
        if self._proven or (self._round_trip and not self._round_trip.done()):
            return
        if time.monotonic() > self._measure_at:
            self._round_trip = asyncio.create_task(self._measure_window(inlet))
        elif held <= max(self._most // 2, 1) and time.monotonic() >= self._next_at:
            self._round_trip = asyncio.create_task(
                self._ask(inlet, time.time(), self._acknowledged)
            )

    def close(self) -> None:
        if self._round_trip is not None:
            self._round_trip.cancel()

    async def _measure_window(self, inlet: Connection) -> None:
        with suppress(BrokerError, TimeoutError), inlet.withholding() as unacknowledged:
            async with asyncio.timeout(_LONGEST_MEASURE):
                for _ in range(_MEASURED_TRIPS):
                    await inlet.unsubscribe([_NO_SUBSCRIPTION])
        if len(unacknowledged) >= max(self._most, _LEAST_WINDOW):
            self._full_at = time.monotonic()
        self._most = max(self._most, len(unacknowledged))
        self._measure_at = time.monotonic() + _MEASURE_AFTER

    async def _ask(self, inlet: Connection, began: float, acknowledged: int) -> None:
        """Make a round trip. It is good if little comes ahead of the answer."""
        self._next_at = time.monotonic() + EVERY_SECONDS / 2
        with suppress(BrokerError):
            await inlet.unsubscribe([_NO_SUBSCRIPTION])
            arrived = self._arrived + len(inlet.inbox)
            if arrived - acknowledged > self._most // 2:
                self._in_a_row = 0
                return
            self._in_a_row += 1
            self._measure_at = time.monotonic() + _MEASURE_AFTER
            in_doubt = time.monotonic() - (self._full_at or 0) < _DOUBT_SECONDS
            if not in_doubt or self._in_a_row >= _IN_A_ROW:
                self._proven = began, arrived
                inlet.activity.set()
