"""A node's part in the one status topic.

Every node leaves the will `offline`, so the last to die has the last word. Every node that serves
watches the topic, and answers any other state with `online`.
"""

import asyncio
import math
import time

from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.mqtt.inbox import Delivery
from streamfit.pipeline import status
from streamfit.pipeline.health import Health
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.ownership import Ownership
from streamfit.pipeline.status import Status
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.settings import Settings

OWNER = "cluster"
"""The `daemon` field of every node's status."""

_ECHO_SECONDS = 5
_REFRESH_EVERY = 1.0
_STEADY_SECONDS = 5
"""A connection that lasts this long starts the back-off afresh."""


class StatusTopic:
    """A node's own connection to the broker, on which it publishes and watches the status."""

    def __init__(self, settings: Settings, node: str, metrics: Metrics, health: Health) -> None:
        self.connected = False
        self.error: BrokerError | None = None
        """Why the last attempt failed, while there is no connection."""
        self.has_served = False
        self._settings = settings
        self._node = node
        self._metrics = metrics
        self._activity = asyncio.Event()
        self._leaving = self._last = False
        self._status: Status | None = None
        self._told_limit: int | None = None
        self._guessed_limit: int | None = None
        self._hang_ups = 0
        self._ownership = Ownership(settings, OWNER, health)

    @property
    def max_packet(self) -> int | None:
        """The broker's packet limit, which on MQTT 3.1.1 shows only by its hanging up."""
        return self._told_limit or self._guessed_limit

    def show(self, news: Status | None) -> None:
        """Give the status to publish: `online`, `stalled`, or none while the node is starting."""
        self._status = news
        if news and not news.troubles:
            self._guessed_limit = None
        self._activity.set()

    def leave(self, *, last: bool) -> None:
        """Have `run` return; after saying `offline`, if no other node is known to serve."""
        self._leaving, self._last = True, last
        self._activity.set()

    async def run(self, *, claim: bool) -> None:
        """Stay connected. With `claim`, first make sure that no single daemon has the feed."""
        settings, backoff, fault_log, has_connected = self._settings, Backoff(), Throttle(), False
        name, will = f"{settings.session_id}-{self._node}", status.offline(settings)
        while not self._leaving:
            began = time.monotonic()
            try:
                async with (
                    self._ownership.held(claim=claim and not has_connected),
                    connect(settings, name, will=will, activity=self._activity) as link,
                ):
                    await link.subscribe([settings.topics.status])
                    self._metrics.reconnects.inc(has_connected)
                    self.error, self._told_limit = None, link.max_packet
                    self.connected = has_connected = True
                    try:
                        await self._watch(link)
                    except asyncio.CancelledError:
                        link.abandon()
                        raise
                    except BrokerError:
                        self._count_hang_up(link)
                        raise
            except BrokerError as error:
                if isinstance(error, Refused) and not has_connected:
                    raise
                if time.monotonic() - began > _STEADY_SECONDS:
                    backoff.reset()
                self.connected, self.error, delay = False, error, backoff.delay()
                fault_log.warning("disconnected", reason=str(error), retry_in=round(delay, 1))
                await asyncio.sleep(0 if self._leaving else delay)

    def _count_hang_up(self, link: Connection) -> None:
        """List fewer troubles if the broker has twice in a row hung up on the status."""
        self._hang_ups = self._hang_ups + 1 if link.undelivered.suspects else 0
        if self._hang_ups > 1 and self._status:
            self._guessed_limit = len(self._status.within(self.max_packet).payload)

    async def _watch(self, link: Connection) -> None:
        said, echo_due, deaf_log = None, math.inf, Throttle(1, 3600)
        shown, refresh_at, topics = b"", 0.0, self._settings.topics
        while not self._leaving:
            heard = link.inbox.take()
            link.acknowledge(heard)
            echo_due = math.inf if heard else echo_due
            news = self._status
            if news and news.state == "online":
                # A broker may grant a subscription and then withhold its messages.
                if deaf := time.monotonic() > echo_due:
                    deaf_log.warning("cannot read the status topic; check this user's access list")
                due = deaf or said != "online" or not all(map(_is_online, heard))
                if due or time.monotonic() >= refresh_at:
                    refresh_at = time.monotonic() + _REFRESH_EVERY
                    online = news.publication(topics, self.max_packet)
                    if due or online.payload != shown:
                        link.send([online])
                        shown, echo_due = online.payload, time.monotonic() + _ECHO_SECONDS
                if said != "online":
                    log.info("online", broker=str(link.url), node=self._node)
                said, self.has_served = "online", True
            elif news and said != "stalled":
                # Only once, so that a node which does serve can overrule it.
                link.send([news.publication(topics, self.max_packet)])
                log.error("ticks wait at the broker", reason=news.reason)
                said = "stalled"
            if not link.inbox:
                await link.changed()
        if self._last and said is not None:
            link.send([status.offline(self._settings)])
        await link.flush()


def _is_online(delivery: Delivery) -> bool:
    said = status.read(delivery.payload)
    return said is not None and said.state == "online"
