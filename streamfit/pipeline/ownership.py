"""Keeps a second daemon off a feed, since two would each miss ticks.

They settle it on the status topic, before the newcomer can take over the persistent session.

1. If the retained status names another daemon, ask it. An answer refuses us, and silence means that
   it has died. A daemon of the first release cannot answer, so we cut one of its connections and
   listen for it to come back.
2. Publish a retained claim, and wait for its echo. The broker puts claims in one order, so the
   later of two that start together hears the earlier before its own, and asks.
3. Answer whoever asks from then on.

A question or an answer is a copy of the owner's status with one more key, and is not retained, so
that other subscribers see nothing change.
"""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from secrets import token_hex
from typing import Any

from streamfit.errors import StreamfitError
from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.errors import BrokerError, Refused
from streamfit.pipeline import status
from streamfit.pipeline.health import Health
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import log
from streamfit.settings import Settings
from streamfit.topics import Publication

ANSWER_SECONDS = 5
_RECONNECT_SECONDS = 5
"""The longest that a daemon of the first release waits before it connects again."""

_HANG_UPS = 3
"""After this many hang-ups in a row, the broker is taken to forbid this use of the status topic."""

Said = dict[str, Any]
"""A message on the status topic: a status, a claim, a question or an answer."""


class Ownership:
    """One process's claim to a feed, which it makes and defends on a connection of its own."""

    def __init__(self, settings: Settings, group: str | None, health: Health) -> None:
        """Processes with the same `group`, as a cluster's nodes have, own the feed together."""
        self._token = token_hex(6)
        self.daemon = group or self._token
        """The owner's name, for the `daemon` field of every status that it publishes."""
        self.on_overwritten: Callable[[], None] = lambda: None
        """Called when the status topic says `offline` while the feed is held."""
        self._health = health
        self._settings = settings
        self._topic = settings.topics.status
        self._wants = [settings.session_id, *(each.filter for each in settings.subscriptions)]
        """What no two daemons may share."""
        self._own: Said = {"state": "offline", "daemon": self.daemon}
        self._heard: list[Said] = []
        self._hang_ups = 0

    @asynccontextmanager
    async def held(self, *, claim: bool = True) -> AsyncIterator[None]:
        """Own the feed for the length of this context.

        Raises `BrokerError` if the broker is away, and `StreamfitError` if the feed is taken.
        A daemon that has just started its own broker has no rival, and need not `claim`.
        """
        async with AsyncExitStack() as stack:
            if link := await self._take(stack, claim):
                answering = asyncio.create_task(self._keep_answering(link))
                stack.push_async_callback(asyncio.wait, [answering])
                stack.callback(answering.cancel)
            yield

    async def _take(self, stack: AsyncExitStack, claim: bool) -> Connection | None:
        """The connection to answer on, or None if the broker does not let us guard the feed."""
        link, self._heard = None, []
        try:
            link = await stack.enter_async_context(self._connect())
            before = (await link.retained(self._topic)).get(self._topic, b"")
            await link.subscribe([self._topic], qos=0)
            if claim:
                await self._claim(link, _said(before))
        except BrokerError as error:
            self._hang_ups += link is not None
            if not isinstance(error, Refused) and (link is None or self._hang_ups < _HANG_UPS):
                raise
            cause = f"a second daemon on this feed would go unnoticed: {error}"
            log.warning("the feed is not guarded", reason=cause)
            cure = "make sure that only one runs, or let this one use the status topic"
            self._health.report("advice", cause, cure, "second daemon")
            return None
        self._hang_ups = 0
        self._health.clear("advice", "second daemon")
        return link

    def _connect(self) -> AbstractAsyncContextManager[Connection]:
        return connect(self._settings, f"{self._settings.session_id}-{self._token}")

    async def _claim(self, link: Connection, before: Said) -> None:
        """Steps 1 and 2. `before` is the status that was retained when we came."""
        if self._is_other(before):
            await self._ask(link, before)
        elif before.get("state") == "online":
            if self.daemon != self._token:
                return  # a claim would say that the group is offline
            if _is_first_release(before):
                await self._disturb(link)
        claim = {"state": "offline", "daemon": self.daemon, "claims": token_hex(4)}
        link.send([Publication(self._topic, json.dumps(claim).encode())])
        if not await self._hear(link, lambda said: said == claim):
            raise Refused(f"this user's access list must let it read and write {self._topic}")
        for said in reversed(self._heard[: self._heard.index(claim)]):
            if self._is_other(said) and "asks" not in said and said != before:
                await self._ask(link, said)
                break

    def _is_other(self, said: Said) -> bool:
        return bool(said.get("daemon", self.daemon) != self.daemon)

    async def _ask(self, link: Connection, owner: Said) -> None:
        question = _plain(owner) | {"asks": [self._token, self.daemon, *self._wants]}
        link.send([Publication(self._topic, json.dumps(question).encode(), retain=False)])
        await self._give_way_to(link, lambda said: said.get("answers") == self._token)

    async def _disturb(self, link: Connection) -> None:
        """Find out whether a daemon of the first release is alive, by taking its client id.

        It is the id of the connection that it publishes on, so it loses no tick. If it lives, it
        connects again and says `online`.
        """
        async with connect(self._settings, f"{self._settings.session_id}-out"):
            pass
        await self._give_way_to(link, _is_first_release, ANSWER_SECONDS + _RECONNECT_SECONDS)

    async def _give_way_to(
        self, link: Connection, sign: Callable[[Said], bool], seconds: float = ANSWER_SECONDS
    ) -> None:
        """Raise if a `sign` of another daemon's life is heard in time."""
        log.info("asking whether another daemon has this feed", seconds=seconds)
        if await self._hear(link, sign, seconds):
            raise StreamfitError(
                f"another streamfit already takes this feed at {link.url}, and two would each "
                "miss ticks or overwrite the other's results. Stop it, or give this one its own "
                "--prefix; to share the work, run both with --cluster"
            )

    async def _hear(
        self, link: Connection, wanted: Callable[[Said], bool], seconds: float = ANSWER_SECONDS
    ) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not any(map(wanted, self._heard)):
                    await self._listen(link)
                return True
        return False

    async def _listen(self, link: Connection) -> None:
        while not link.inbox:
            await link.changed()
        for delivery in link.inbox.take():
            said = _said(delivery.payload)
            # Such a daemon's retained `online` may have outlived it, so it is no sign of life.
            if not (delivery.retained and _is_first_release(said)):
                self._heard.append(said)

    async def _keep_answering(self, link: Connection) -> None:
        backoff = Backoff()
        with suppress(BrokerError):
            await self._answer(link)
        while True:
            await asyncio.sleep(backoff.delay())
            with suppress(BrokerError):
                async with self._connect() as link:
                    await link.subscribe([self._topic], qos=0)
                    await self._answer(link)

    async def _answer(self, link: Connection) -> None:
        """Step 3. Only a daemon that wants our session or one of our filters is a rival."""
        while True:
            heard, self._heard = self._heard, []
            for said in heard:
                match said.get("asks"):
                    case [token, daemon, *wants]:
                        if daemon != self.daemon and any(each in wants for each in self._wants):
                            answer = json.dumps(self._own | {"answers": token}).encode()
                            link.send([Publication(self._topic, answer, retain=False)])
                    case _ if said.get("daemon") == self.daemon:
                        self._own = _plain(said)
                    case _ if said.get("state") == "offline":
                        self.on_overwritten()
            await self._listen(link)


def _said(payload: bytes) -> Said:
    with suppress(ValueError, RecursionError):
        if isinstance(said := json.loads(payload), dict):
            return said
    return {}


def _is_first_release(said: Said) -> bool:
    return said.get("state") == "online" and not said.keys() & {"daemon", "confirms"}


def _plain(said: Said) -> Said:
    """The status in a message, without any claim, question, answer or confirmation."""
    return {key: value for key, value in said.items() if key in status.Status.model_fields}
