"""Requests to NATS, over a connection that is made again, to the next server, when it breaks."""

import asyncio
import random
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import count
from typing import NamedTuple

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.errors import Error as NatsError

from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.jetstream.servers import Server, dial, hang_up
from streamfit.mqtt.errors import Refused
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.settings import Settings

Listener = Callable[[Msg], Awaitable[None]]

_NO_RESPONDERS = "503"
_AGAIN_AFTER = 0.3


class Request(NamedTuple):
    """A message to send to NATS."""

    subject: str
    payload: bytes
    headers: dict[str, str] | None = None


class _Awaited(NamedTuple):
    """The replies to one request, as they gather."""

    replies: list[Msg]
    is_last: Callable[[Msg], bool]
    done: asyncio.Event


class Link:
    """A node's one connection to NATS. It is made at the first request, and after each break."""

    def __init__(self, settings: Settings) -> None:
        self.breaks = 0
        """How many connections have ended. After each, a stream may have lost records."""
        servers = [Server.parse(url) for url in settings.cluster]
        self._servers = deque(random.sample(servers, len(servers)))
        self._settings = settings.nats
        self._client: Client | None = None
        self._inbox = ""
        self._numbers = count()
        self._awaited: dict[str, _Awaited] = {}
        self._listeners: dict[str, Listener] = {}
        self._subscriptions: dict[str, Subscription] = {}
        self._dialling = asyncio.Lock()
        self._backoff = Backoff(cap=2)
        self._dial_at = 0.0
        self._failure = ""
        self._log = Throttle()

    async def ask(
        self,
        requests: Sequence[Request],
        seconds: float,
        is_last: Callable[[Msg], bool] = lambda _: True,
        *,
        repeatable: bool = False,
    ) -> list[Msg]:
        """Send these, and return the replies to the last of them, or raise `Unavailable`.

        A repeatable request is sent again until an answer begins. For a minute or more after a
        server falls silent, the others go on passing it a share of the requests.
        """
        client, number = await self._connected(), str(next(self._numbers))
        awaited = self._awaited[number] = _Awaited([], is_last, asyncio.Event())
        try:
            async with asyncio.timeout(seconds):
                for subject, payload, headers in requests[:-1]:
                    await client.publish(subject, payload, headers=headers)
                subject, payload, headers = requests[-1]
                for attempt in count():
                    await client.publish(
                        subject, payload, f"{self._inbox}.{number}.{attempt}", headers
                    )
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_AGAIN_AFTER if repeatable else None):
                            await awaited.done.wait()
                    if awaited.replies or awaited.done.is_set():
                        break
                await awaited.done.wait()
        except TimeoutError:
            raise Unavailable("JetStream does not answer") from None
        except (NatsError, OSError):
            raise Unavailable("lost the connection to NATS") from None
        finally:
            del self._awaited[number]
        if not awaited.replies or not is_last(awaited.replies[-1]):
            raise Unavailable("lost the connection to NATS")
        if (awaited.replies[-1].headers or {}).get("Status") == _NO_RESPONDERS:
            raise Unavailable("JetStream has no leader, or is not enabled for this account")
        return awaited.replies

    @asynccontextmanager
    async def listening(self, subject: str, listener: Listener) -> AsyncIterator[None]:
        """Give the listener the subject's messages, but for those sent while we are cut off."""
        async with self._dialling:
            self._listeners[subject] = listener
            if self._client is not None:
                with suppress(NatsError):
                    self._subscriptions[subject] = await self._client.subscribe(
                        subject, cb=listener
                    )
        try:
            yield
        finally:
            del self._listeners[subject]
            if subscription := self._subscriptions.pop(subject, None):
                with suppress(NatsError):
                    await subscription.unsubscribe()

    async def close(self) -> None:
        """Hang up. A later request connects again, to the next server."""
        if self._client is not None:
            await hang_up(self._client)

    async def _connected(self) -> Client:
        async with self._dialling:
            if self._client is not None and self._client.is_connected:
                return self._client
            await self.close()
            for _ in range(len(self._servers) if time.monotonic() >= self._dial_at else 0):
                self._servers.rotate()
                try:
                    return await self._dial(self._servers[0])
                except (Refused, Unavailable, NatsError) as error:
                    # Wrong settings should fail at once, but a running node outlasts a refusal.
                    if isinstance(error, Refused) and self._client is None:
                        raise
                    self._failure = str(error)
                    self._dial_at = time.monotonic() + self._backoff.delay()
            raise Unavailable(self._failure)

    async def _dial(self, server: Server) -> Client:
        self._client = client = await dial(server, self._settings, self._on_error, self._on_closed)
        self._inbox = client.new_inbox()
        await client.subscribe(f"{self._inbox}.*.*", cb=self._on_reply)
        for subject, listener in list(self._listeners.items()):
            self._subscriptions[subject] = await client.subscribe(subject, cb=listener)
        self._backoff.reset()
        self._dial_at = 0.0
        log.debug("connected to NATS", server=str(server))
        return client

    async def _on_reply(self, reply: Msg) -> None:
        awaited = self._awaited.get(reply.subject.split(".")[-2])
        if awaited is None or awaited.done.is_set():
            return
        # Of several attempts, the first to be answered counts.
        if not awaited.replies or awaited.replies[0].subject == reply.subject:
            awaited.replies.append(reply)
            if awaited.is_last(reply):
                awaited.done.set()

    async def _on_error(self, error: Exception) -> None:
        """Log a refusal of rights. Any other error shows in the request that it spoils."""
        if "permissions violation" in str(error).lower():
            self._log.warning("NATS refused a request; check this user's rights", reason=str(error))

    async def _on_closed(self) -> None:
        self.breaks += 1
        for awaited in self._awaited.values():
            awaited.done.set()
