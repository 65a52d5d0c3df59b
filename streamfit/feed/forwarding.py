"""The loop of every feed: keep a source running, and carry its backlog to the broker."""

import asyncio
import time
from contextlib import suppress

from streamfit.engine.spec import Spec
from streamfit.errors import StreamfitError
from streamfit.feed.backlog import Backlog
from streamfit.feed.source import Outage, Source
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.mqtt.reconnect import until_done
from streamfit.phrases import counted
from streamfit.pipeline import refusal, status
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.sending import recipient
from streamfit.settings import Settings

_IN_FLIGHT = 512
_STEADY_SECONDS = 60
"""A source that lasts this long starts the back-off afresh."""

_DRAIN_SECONDS = 5
_MOST_HANG_UPS = 4


class Forwarder:
    """Runs a source and a connection to the broker side by side, and restarts either alone."""

    def __init__(self, settings: Settings, source: Source) -> None:
        self._settings = settings
        self._source = source
        self._activity = asyncio.Event()
        self._backlog = Backlog(self._activity)
        self._window = settings.windows[-1]
        self._state: str | None = None
        """The daemon's state, once it has been online. Until then the broker would drop ticks."""
        self._hang_ups = 0
        """Connections that have ended with a message under way, since one was last confirmed."""
        self._has_connected = False
        self._backoff = Backoff()
        self._refusal_log, self._fault_log = Throttle(), Throttle()

    async def run(self, stop: asyncio.Event) -> None:
        """Return once stopped and drained, or raise what neither side can get over."""
        reading, sending = asyncio.create_task(self._read()), asyncio.create_task(self._send())
        tasks = [reading, sending, asyncio.create_task(stop.wait())]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            reading.cancel()
            tasks.append(drained := asyncio.create_task(self._backlog.emptied()))
            await asyncio.wait(
                [sending, drained], timeout=_DRAIN_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            for task in tasks:
                task.cancel()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        if count := len(self._backlog):
            raise StreamfitError(f"stopped with {counted(count, 'message')} unsent")

    async def _read(self) -> None:
        backoff = Backoff(first=1, cap=60)
        while True:
            began = time.monotonic()
            try:
                await self._source.run(self._backlog, lambda: Spec((self._window,)).depth)
            except Outage as outage:
                if time.monotonic() - began > _STEADY_SECONDS:
                    backoff.reset()
                delay = max(backoff.delay(), outage.wait)
                log.warning("vendor away", reason=str(outage), retry_in=round(delay, 1))
                await asyncio.sleep(delay)

    async def _send(self) -> None:
        await until_done(
            self._settings, self._forward, self._on_hang_up, self._backoff, self._activity
        )

    def _on_hang_up(self, error: BrokerError) -> None:
        if isinstance(error, Refused) and not self._has_connected:
            raise error
        self._rewind()
        self._fault_log.warning("disconnected", reason=str(error), held=len(self._backlog))

    def _rewind(self) -> None:
        """A broker may refuse a message by hanging up. That one must not block all the others."""
        backlog = self._backlog
        self._hang_ups += bool(backlog.sent)
        if self._hang_ups >= _MOST_HANG_UPS and backlog.sent:
            self._refusal_log.warning(
                "dropping a message on which the broker hangs up; check its packet limit and "
                "this user's access list",
                topic=backlog.sent[0].topic,
                size=len(backlog.sent[0].payload),
            )
            backlog.confirm()
            self._hang_ups = 0
        backlog.rewind()

    async def _forward(self, link: Connection) -> None:
        self._has_connected = True
        topics, backlog = self._settings.topics, self._backlog
        retained = (await link.retained(topics.status)).get(topics.status, b"")
        if not retained:
            self._state = None  # a broker that has lost this has lost the daemon's session too
        self._hear_status(retained)
        if self._state is None:
            log.warning(
                "holding messages until a daemon is online: start `streamfit run`, and let this "
                f"user read {topics.status}"
            )
        await link.subscribe([topics.status], qos=0)
        with suppress(Refused):
            await link.subscribe([topics.rejected], qos=0)
        log.info("online", broker=str(link.url))

        def confirm() -> None:
            backlog.confirm()
            self._backoff.reset()
            self._hang_ups = 0

        while True:
            for delivery in link.inbox.take():
                hear = self._hear_status if delivery.topic == topics.status else self._hear_refusal
                hear(delivery.payload)
            try:
                link.check_permitted()  # the connection logs any other refusal
            except Refused as error:
                raise StreamfitError(str(error)) from None  # connecting again would not help
            if self._state is not None:
                for message in backlog.take(1 if self._hang_ups else _IN_FLIGHT):
                    link.send([message], confirm)
            if not link.inbox:
                await link.changed()

    def _hear_status(self, payload: bytes) -> None:
        said = status.read(payload)
        if said is None or said.state == self._state:
            return
        if said.state == "online" and said.settings:
            for topic in self._source.topics:
                recipient.described(said).prefix(topic, plain=self._source.plain)
            self._window = max(self._window, *said.settings["windows"])
        elif self._state is None:
            return
        else:
            log.warning("the daemon is not online, so ticks wait at the broker", state=said.state)
        self._state = said.state

    def _hear_refusal(self, payload: bytes) -> None:
        if (said := refusal.read(payload)) and said.topic in self._source.topics:
            self._refusal_log.warning(
                "the daemon refused a tick", topic=said.topic, reason=said.reason
            )
