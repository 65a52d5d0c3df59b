"""A node's part in the one status topic.

Every node leaves the will `offline`, so the last to die has the last word. Every node that serves
watches the topic, and answers any other state with `online`.
"""

import asyncio
import math
import time
from typing import Any

from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.mqtt.inbox import Delivery
from streamfit.pipeline import status
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.ownership import Ownership
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.settings import Settings

_ECHO_SECONDS = 5
_REFRESH_EVERY = 1.0
_STEADY_SECONDS = 5
"""A connection that lasts this long starts the back-off afresh."""


class StatusTopic:
    """A node's own connection to the broker, on which it publishes and watches the status."""

    def __init__(self, settings: Settings, node: str, metrics: Metrics) -> None:
        self.problem: str | None = "not yet connected to the broker"
        self.has_served = False
        self._settings = settings
        self._node = node
        self._metrics = metrics
        self._activity = asyncio.Event()
        self._serving = self._leaving = self._last = False
        self._stalled: str | None = None
        self._details: dict[str, Any] = {}
        self._ownership = Ownership(settings, group="cluster")

    @property
    def warning(self) -> str | None:
        return self._ownership.warning

    def show(self, serving: bool, stalled: str | None, details: dict[str, Any]) -> None:
        """Say how the node is doing. `details` are further fields of the `online` status."""
        self._serving, self._stalled, self._details = serving and not stalled, stalled, details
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
                    self.problem, has_connected = None, True
                    try:
                        await self._watch(link)
                    except asyncio.CancelledError:
                        link.abandon()
                        raise
            except BrokerError as error:
                if isinstance(error, Refused) and not has_connected:
                    raise
                if time.monotonic() - began > _STEADY_SECONDS:
                    backoff.reset()
                self.problem, delay = str(error), backoff.delay()
                fault_log.warning("disconnected", reason=str(error), retry_in=round(delay, 1))
                await asyncio.sleep(0 if self._leaving else delay)

    async def _watch(self, link: Connection) -> None:
        said, echo_due, deaf_log = None, math.inf, Throttle(1, 3600)
        shown, refresh_at, owner = b"", 0.0, self._ownership.daemon
        while not self._leaving:
            heard = link.inbox.take()
            link.acknowledge(heard)
            echo_due = math.inf if heard else echo_due
            if self._serving:
                # A broker may grant a subscription and then withhold its messages.
                if deaf := time.monotonic() > echo_due:
                    deaf_log.warning("cannot read the status topic; check this user's access list")
                due = deaf or said != "online" or not all(map(_is_online, heard))
                if due or time.monotonic() >= refresh_at:
                    refresh_at = time.monotonic() + _REFRESH_EVERY
                    online = status.online(self._settings, daemon=owner, **self._details)
                    if due or online.payload != shown:
                        link.send([online])
                        shown, echo_due = online.payload, time.monotonic() + _ECHO_SECONDS
                if said != "online":
                    log.info("online", broker=str(link.url), node=self._node)
                said, self.has_served = "online", True
            elif self._stalled and said != "stalled":
                # Only once, so that a node which does serve can overrule it.
                link.send([status.stalled(self._settings, self._stalled, daemon=owner)])
                log.error("ticks wait at the broker", reason=self._stalled)
                said = "stalled"
            if not link.inbox:
                await link.changed()
        if self._last and said is not None:
            link.send([status.offline(self._settings)])
        await link.flush()


def _is_online(delivery: Delivery) -> bool:
    said = status.read(delivery.payload)
    return said is not None and said.state == "online"
