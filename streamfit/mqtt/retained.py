"""Subscribing to the daemon's output, and telling whether all that is retained has come.

MQTT marks no end to retained messages, and a broker may leave some out without a word. Mosquitto
drops the rest once its queue for a client is full. So each request names the status topic last:
if the retained status comes again, nothing before it was dropped.
"""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress

from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import Refused
from streamfit.mqtt.inbox import Delivery
from streamfit.topics import Topics

_QUIET = 1.0
"""Seconds without a retained message after which no more are expected."""

DROPPED = (
    "Some results or alerts are missing until their symbols tick: the broker sent only part of "
    "what it retains. In Mosquitto, raise max_queued_messages."
)
WITHHELD = (
    "Results and alerts are missing until their symbols tick: this broker sends no retained "
    "messages to a wildcard filter."
)


async def subscribe_to_output(
    link: Connection, topics: Topics, take: Callable[[Delivery], object]
) -> str | None:
    """Subscribe to the status, alerts and results, and pass on what comes until the retained have.

    Returns None if none is known to be missing, and otherwise a sentence that says why some are.
    Later messages are left in the link's inbox.
    """
    reader = _Reader(link, topics, take)
    draining = asyncio.create_task(reader.drain())
    try:
        return await reader.subscribe()
    finally:
        draining.cancel()
        await asyncio.gather(draining, return_exceptions=True)


class _Reader:
    """Makes the requests in turn, and passes each topic's retained message on once."""

    def __init__(
        self, link: Connection, topics: Topics, take: Callable[[Delivery], object]
    ) -> None:
        self._link = link
        self._topics = topics
        self._take = take
        self._seen: set[str] = set()
        self._status = b""
        self._retained = 0
        self._marked = asyncio.Event()
        # This matches the status topic itself, by way of a wildcard.
        self._probe = f"{topics.status}/#"

    async def drain(self) -> None:
        """Keep the inbox empty. A full one stops the reading, and with it the broker's answers."""
        while True:
            self._pass_on()
            await self._link.changed()

    async def subscribe(self) -> str | None:
        topics = self._topics
        await self._link.subscribe([topics.status], qos=0)
        await self._round_trip()
        alerts = True
        with suppress(Refused):  # a login may be allowed the results alone
            alerts = await self._marks(topics.all_alerts, topics.status)
        results = await self._marks(topics.all_results, topics.status)
        results = results or await self._window_by_window()
        if not self._status:  # so there is no mark, and no sign that a daemon has published
            return None
        if not (alerts and results):
            return DROPPED
        if self._seen == {topics.status}:
            with suppress(Refused):
                return None if await self._marks(self._probe) else WITHHELD
        return None

    async def _window_by_window(self) -> bool:
        """Ask for the results one window at a time, in bursts that the broker's queue may hold."""
        try:
            windows = json.loads(self._status)["settings"]["windows"]
            parts = [f"{self._topics.all_results[:-1]}+/{int(window)}" for window in windows]
        except (ValueError, LookupError, TypeError):  # only the online status names them
            return False
        wholes = []
        for part in parts:
            wholes.append(await self._marks(part, self._topics.status))
            await self._link.unsubscribe([part])
        return all(wholes)

    async def _marks(self, *filters: str) -> bool:
        """Subscribe, wait until no more retained messages come, and say if the status did."""
        self._marked.clear()
        await self._link.subscribe(filters, qos=0)
        counted = None
        while not self._marked.is_set() and counted != self._retained:
            counted = self._retained
            with suppress(TimeoutError):
                await asyncio.wait_for(self._marked.wait(), _QUIET)
        # Not sooner: a full queue in Mosquitto drops its answers too.
        await self._round_trip()
        return self._marked.is_set()

    async def _round_trip(self) -> None:
        """Wait for an answer, which most brokers give only after the retained messages."""
        await self._link.unsubscribe([self._probe])
        self._pass_on()

    def _pass_on(self) -> None:
        while batch := self._link.inbox.take():
            for delivery in batch:
                self._retained += delivery.retained
                if delivery.retained and delivery.topic == self._topics.status:
                    self._status = delivery.payload
                    self._marked.set()
                if not (delivery.retained and delivery.topic in self._seen):
                    self._seen.add(delivery.topic)
                    self._take(delivery)
