"""The broker's side of a feed: carries its backlog there, in order, through any outage."""

import asyncio
import time
from contextlib import suppress

from streamfit.errors import StreamfitError
from streamfit.feed.backlog import Backlog, Message, Polled
from streamfit.feed.daemon_view import DaemonView
from streamfit.feed.problems import Fault, Problem, problem_in
from streamfit.feed.refusals import Refusals
from streamfit.feed.source import Source
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.mqtt.reconnect import until_done
from streamfit.pipeline import status
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.sending import recipient, tick_messages
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed
from streamfit.topics import Publication

_IN_FLIGHT = 512

_GRACE_SECONDS = 30
"""A feed may start before its broker and daemon. Waiting this long for them is no problem."""

_ANSWER_SECONDS = 60
"""A broker that confirms nothing for this long is treated as if it had hung up."""

_HANG_UPS_BEFORE_PROBE = 2
_MOST_HANG_UPS = 4
_STRIKES = 2

_TAKES_NOTHING = Problem(
    "the broker takes no message, however small",
    "check that its disk has room, and that its access list lets this user write the feed's topics",
)


class Forwarder:
    """Keeps a connection to the broker, and hears the daemon's status and refusals on it.

    A broker may refuse a message by hanging up, and that message must not block the others for
    ever. But it also hangs up when its disk is full, and then nothing may be dropped. So after a
    few hang-ups an empty message, the probe, goes first. If the broker takes the probe and still
    hangs up on the message, that is a strike against the message.
    """

    def __init__(self, settings: Settings, feed: Feed, source: Source) -> None:
        self._settings, self._feed, self._source = settings, feed, source
        self._activity = asyncio.Event()
        self.backlog = Backlog(self._activity)
        self.daemon = DaemonView(settings, feed)
        self.refusals = Refusals(source)
        self._link: Connection | None = None
        self._has_connected = self._has_delivered = self._probe_passed = False
        self._hang_ups = self._strikes = 0
        """The hang-ups with a message under way, and the strikes, since the last confirmation."""
        self._takes_nothing = False
        """Whether the broker has hung up on probes too, and has confirmed nothing since."""
        self._awaited_since: float | None = None
        self._obstacle: Problem | None = None
        self._blocked_since = 0.0
        self._block(Problem("the broker has not answered", "check the broker's address"))
        self._backoff = Backoff()
        self._log = Throttle()

    @property
    def works(self) -> bool:
        """Whether the broker has taken a message, or at least has not been left with one."""
        return self._has_delivered or not (self._obstacle or self.backlog)

    @property
    def problem(self) -> Problem | None:
        return self._obstacle if time.monotonic() - self._blocked_since > _GRACE_SECONDS else None

    def check_answers(self) -> None:
        since = self._awaited_since
        if self._link and since is not None and time.monotonic() - since > _ANSWER_SECONDS:
            self._link.abandon()

    async def run(self) -> None:
        """Never returns. Raises what no further connection could get over."""
        await until_done(
            self._settings, self._forward, self._on_hang_up, self._backoff, self._activity
        )

    async def _forward(self, link: Connection) -> None:
        self._link, self._has_connected, self._probe_passed = link, True, False
        await self._subscribe(link)
        while True:
            for delivery in link.inbox.take():
                if delivery.topic == self._settings.topics.status:
                    self._hear_status(delivery.payload)
                else:
                    self.refusals.hear(delivery.payload)
            if link.publish_queue.forbidden:  # the connection logs any other refusal
                raise self._forbidden()
            if self.daemon.known:
                await self._send(link)
            if not link.inbox:
                await link.changed()

    async def _subscribe(self, link: Connection) -> None:
        topics = self._settings.topics
        retained = (await link.retained(topics.status)).get(topics.status, b"")
        if not retained:
            self.daemon.known = False  # a broker that has lost this has lost the session too
        if not self.daemon.known:
            cure = f"start `streamfit run`, and let this user read {topics.status}"
            self._block(Problem("the broker shows no daemon online", cure))
        self._hear_status(retained)
        if not self.daemon.known:
            log.warning(f"holding messages until a daemon is online: {self._obstacle}")
        await link.subscribe([topics.status], qos=0)
        with suppress(Refused):
            await link.subscribe([topics.rejected], qos=0)
        log.info("online", broker=str(link.url))

    async def _send(self, link: Connection) -> None:
        def confirm() -> None:
            self.backlog.remove_oldest()
            self._backoff.reset()
            self._hang_ups = self._strikes = 0
            self._takes_nothing = False
            self._awaited_since = time.monotonic() if self.backlog.sent else None
            self._has_delivered |= not link.publish_queue.forbidden

        if self.backlog and self._hang_ups >= _HANG_UPS_BEFORE_PROBE and not self._probe_passed:
            self._awaited_since = time.monotonic()
            link.send([self._encoded(self.backlog.oldest)._replace(payload=b"[]")])
            await link.flush()
            self._probe_passed = True
        if not (self._takes_nothing or (self._hang_ups and self.backlog)):
            self._obstacle = None
        for message in self.backlog.take(1 if self._hang_ups else _IN_FLIGHT):
            self._awaited_since = self._awaited_since or time.monotonic()
            link.send([self._encoded(message)], confirm)

    def _encoded(self, message: Message) -> Publication:
        if isinstance(message, Polled):
            return tick_messages.message(self._settings.topics, *message, polled=self.daemon.mends)
        return message

    def _hear_status(self, payload: bytes) -> None:
        if (said := status.read(payload)) is None:
            return
        if said.state == "online" and said.settings and not self.daemon.has(said.settings):
            try:
                daemon = recipient.described(said)
                for topic in self._source.topics:
                    daemon.prefix(topic, plain=self._feed.polled)
            except StreamfitError as error:
                if self._feed not in self._settings.feeds:
                    raise
                # The daemon has the same settings as we have, and has yet to say so.
                self.daemon.known = self.daemon.online = False
                self._block(problem_in(error))
                return
        self.daemon.hear(said)

    def _on_hang_up(self, error: BrokerError) -> None:
        if isinstance(error, Refused) and not self._has_connected:
            raise error
        was_connected, self._link, self.daemon.online = self._link is not None, None, False
        self.backlog.rewind()
        self._log.warning("disconnected", reason=str(error), held=len(self.backlog))
        if self._awaited_since is not None and self.backlog:
            self._count_hang_up()
        self._awaited_since = None
        if self._takes_nothing and was_connected:
            self._block(_TAKES_NOTHING)
        else:
            self._block(problem_in(error))

    def _count_hang_up(self) -> None:
        self._hang_ups += 1
        self._strikes = self._strikes + 1 if self._probe_passed else 0
        if self._hang_ups < _MOST_HANG_UPS:
            return
        if self._strikes >= _STRIKES:
            self._drop("the broker hangs up on it, and takes smaller ones; check its packet limit")
        elif not self._probe_passed:
            self._takes_nothing = True
            self._log.warning(str(_TAKES_NOTHING), held=len(self.backlog))
            # Perhaps only this symbol's topic is forbidden. Its bars will be sent again.
            if isinstance(self.backlog.oldest, Polled):
                self._drop("the broker takes nothing on its topic")

    def _drop(self, reason: str) -> None:
        topic, payload, _ = self._encoded(self.backlog.oldest)
        log.warning("dropping a message", reason=reason, topic=topic, size=len(payload))
        self.backlog.remove_oldest()
        self._hang_ups = self._strikes = 0

    def _block(self, obstacle: Problem) -> None:
        if self._obstacle is None:
            self._blocked_since = time.monotonic()
        self._obstacle = obstacle

    def _forbidden(self) -> Fault:
        (topics,) = [self._settings.topics.all_ticks] if self._feed.polled else self._source.topics
        return Fault(
            "the broker's access list forbids this feed's ticks (not authorized)",
            f"let its MQTT user write them: in Mosquitto's acl_file, `topic write {topics}`",
        )
