"""Messages that have arrived and wait for their turn."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from streamfit.ingest.messages.limits import Limits

_BATCH_MESSAGES = 500
_BATCH_BYTES = 2**20
_HELD_BYTES = 32 * 2**20


class Delivery(NamedTuple):
    """A message as the broker sent it, which may be a repeat or out of turn."""

    topic: str
    payload: bytes
    packet_id: int
    qos: int
    dup: bool
    retained: bool
    received: float
    """When it arrived, by `time.monotonic`."""


class Message(NamedTuple):
    """A delivery that is no repeat, with its place among the others."""

    topic: str
    payload: bytes
    order: int
    """Rises in the order in which messages were sent. A retained one, of unknown age, has 0."""
    late: bool = False
    """Whether a message of a higher order may have come first."""


class Inbox:
    """A queue of deliveries. When it is full it has the reading stopped, so it drops nothing."""

    def __init__(self, limits: Limits, set_reading: Callable[[bool], None]) -> None:
        self._deliveries: deque[Delivery] = deque()
        self._bytes = 0
        self._capacity = limits.queue
        self._set_reading = set_reading
        self._paused = self._shut = False

    def __len__(self) -> int:
        return len(self._deliveries)

    def put(self, delivery: Delivery) -> None:
        self._deliveries.append(delivery)
        self._bytes += len(delivery.payload) + len(delivery.topic)
        self._regulate()

    def take(self) -> list[Delivery]:
        """Remove the oldest deliveries: as many as should share one commit."""
        batch: list[Delivery] = []
        floor = self._bytes - _BATCH_BYTES
        while self._deliveries and len(batch) < _BATCH_MESSAGES and self._bytes > floor:
            delivery = self._deliveries.popleft()
            self._bytes -= len(delivery.payload) + len(delivery.topic)
            batch.append(delivery)
        self._regulate()
        return batch

    def shut(self) -> None:
        """Read no more, so that what is here can be drained."""
        self._shut = True
        self._regulate()

    def _regulate(self) -> None:
        full = len(self._deliveries) >= self._capacity or self._bytes >= _HELD_BYTES or self._shut
        if full != self._paused:
            self._paused = full
            self._set_reading(not full)
