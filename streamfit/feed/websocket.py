"""A source that relays a WebSocket's messages as they are, for a shape to read."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import aiohttp

from streamfit.errors import StreamfitError
from streamfit.feed import stream_messages
from streamfit.feed.backlog import Backlog
from streamfit.feed.daemon_view import DaemonView
from streamfit.feed.keys import Keys
from streamfit.feed.problems import ELSEWHERE, Fault, Outage, Problem, Verdicts, retry_after
from streamfit.runtime.logs import log
from streamfit.runtime.turns import Turn
from streamfit.settings.feeds import Feed
from streamfit.topics import Publication

_SEND_SPACING = 0.25
"""Binance hangs up on more than five messages a second."""

_LOGIN_SECONDS = 5
"""How long the next message waits for the answer to a login."""

_PING_SECONDS = 20
_QUIET_SECONDS = 30
_ANSWERS = 20
"""A vendor answers a login or a subscription within its first messages."""

_EXCERPT = 300


@dataclass
class _Visit:
    """One connection, and what the vendor has said on it."""

    socket: aiohttp.ClientWebSocketResponse
    heard_at: float = field(default_factory=time.monotonic)
    data_at: float = field(default_factory=time.monotonic)
    """When it last sent anything but small talk."""
    count: int = 0
    """Its messages, small talk aside."""
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    complaint: str | None = None
    """Its first, until data follows."""
    complained_last: bool = False
    makes_small_talk: bool = False


class WebSocket:
    """Connects, logs in, subscribes and relays, and keeps the connection alive."""

    longest_retry = repeats_within = 60.0
    hung = False

    def __init__(self, feed: Feed, topic: str, largest: int) -> None:
        self.topics: dict[str, str | None] = {topic: None}
        self.verdicts: Verdicts = {}
        self._feed, self._topic, self._largest = feed, topic, largest
        self._keys = keys = Keys()
        self._read_keys()
        self._has_connected = self._has_worked = False
        try:
            parts = urlsplit(self._url)
            host, port = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host:
            raise Fault("the URL cannot be read", "give ws:// or wss:// and then HOST or HOST:PORT")
        # A key that was typed into the URL may be in any other part of it.
        self._name = keys.masked(f"{parts.scheme}://{host}" + (f":{port}" if port else ""))

    async def run(self, backlog: Backlog, daemon: DaemonView) -> None:
        try:
            while True:
                await self._visit(backlog)
                log.warning(f"no data in {self._feed.idle:g} s", vendor=self._name)
                await asyncio.sleep(1)
        except aiohttp.ClientResponseError as error:
            raise self._refusal(error) from None
        except (aiohttp.ClientError, OSError) as error:
            # Other errors spell out the whole URL.
            plain = isinstance(error, aiohttp.ClientConnectorError)
            raise self._outage(str(error) if plain else type(error).__name__) from None

    def _read_keys(self) -> None:
        feed, fill = self._feed, self._keys.fill
        self._url = fill(feed.source, url=True)
        self._messages = [fill(message) for message in feed.send]
        self._ping = feed.ping and fill(feed.ping)

    async def _visit(self, backlog: Backlog) -> None:
        """One connection. Returns if it has been idle for too long, and raises at any other end."""
        with suppress(StreamfitError):  # a key's file may be empty while it is being replaced
            self._read_keys()
        timeout = aiohttp.ClientTimeout(total=None, connect=20, sock_read=40)
        # A vendor that wants a ping in text may leave the protocol's own unanswered.
        heartbeat = None if self._ping else _PING_SECONDS
        async with (
            aiohttp.ClientSession(timeout=timeout, trust_env=True) as session,
            session.ws_connect(
                self._url, heartbeat=heartbeat, max_msg_size=self._largest
            ) as socket,
        ):
            if self._has_connected:
                missing = "connected again; what the vendor sent meanwhile is missing"
                log.warning(missing, vendor=self._name)
            else:
                log.info("connected", vendor=self._name)
            self._has_connected, visit = True, _Visit(socket)
            work = self._relay(visit, backlog), self._watch(visit), self._speak(visit)
            tasks = [asyncio.create_task(each) for each in work]
            try:
                done, _ = await asyncio.wait(tasks[:2], return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            reason = done.pop().result()
        if visit.complaint and visit.complained_last:
            wrong_key = stream_messages.blames_the_key(visit.complaint) and not self._has_worked
            raise (Fault if wrong_key else Outage)(*self._complaint(visit.complaint))
        if reason:
            raise self._outage(reason)
        if not visit.complaint:
            self.verdicts[None] = None  # a market may be quiet

    async def _speak(self, visit: _Visit) -> None:
        """Send our messages, and then pings. A failure shows as the connection's end."""
        for template, message in zip(self._feed.send, self._messages, strict=True):
            login = stream_messages.is_login(template)
            if login:
                await asyncio.sleep(_SEND_SPACING)  # a greeting must not pass for the answer
            visit.answered.clear()
            await visit.socket.send_str(message)
            await asyncio.sleep(_SEND_SPACING)
            if login:
                with suppress(TimeoutError):
                    await asyncio.wait_for(visit.answered.wait(), _LOGIN_SECONDS)
        while self._ping:
            await asyncio.sleep(_PING_SECONDS)
            await visit.socket.send_str(self._ping)

    async def _watch(self, visit: _Visit) -> str | None:
        """Return None once the vendor is idle, or a reason once the link seems dead."""
        quiet_at: float | None = time.monotonic() + _QUIET_SECONDS
        while True:
            await asyncio.sleep(_SEND_SPACING)
            now = time.monotonic()
            if self._feed.idle and now - visit.data_at > self._feed.idle:
                return None
            if self._ping and visit.makes_small_talk and now - visit.heard_at > 3 * _PING_SECONDS:
                return "it has stopped answering our pings"
            if quiet_at and now > quiet_at:
                quiet_at = None
                if not visit.complaint:
                    self.verdicts[None] = None
                # Binance takes a subscription to a symbol that it does not have, and stays silent.
                if not self._past_answers(visit):
                    advice = "if the market is open, check the symbols"
                    log.warning(f"no data in {_QUIET_SECONDS} s; {advice}", vendor=self._name)

    async def _relay(self, visit: _Visit, backlog: Backlog) -> str:
        """Return the reason for which the connection ended."""
        turn = Turn()
        while isinstance(data := (message := await visit.socket.receive()).data, str | bytes):
            packed = data.encode() if isinstance(data, str) else data
            if (payload := stream_messages.unpacked(packed, self._largest)) is None:
                return f"a message unpacks to over {self._largest:,} bytes (limits.payload_bytes)"
            self._note(visit, payload)
            if answer := stream_messages.echo(payload):
                await visit.socket.send_str(answer)
            elif not stream_messages.is_bare_pong(payload):
                backlog.push(Publication(self._topic, self._keys.masked_message(payload), False))
            await turn.pause()  # `receive` does not, while it has messages at hand
        if message.type is aiohttp.WSMsgType.CLOSE:
            return f"it hung up with code {message.data} {message.extra}".rstrip()
        return str(message.data or "the link was cut")

    def _note(self, visit: _Visit, payload: bytes) -> None:
        visit.heard_at = time.monotonic()
        if stream_messages.is_small_talk(payload):
            visit.makes_small_talk = True
            return
        visit.data_at = visit.heard_at
        visit.count += 1
        visit.answered.set()
        visit.complained_last = visit.count <= _ANSWERS and stream_messages.is_complaint(payload)
        if visit.complained_last:
            said = self._keys.masked(payload.decode(errors="replace"))[:_EXCERPT]
            log.warning(f"the vendor complains; {self._advice}", said=said)
            visit.complaint = visit.complaint or said
            self.verdicts[None] = self._complaint(visit.complaint)
        elif self._past_answers(visit):
            self._has_worked, visit.complaint, self.verdicts[None] = True, None, None

    def _past_answers(self, visit: _Visit) -> bool:
        """Whether more has come than a greeting and an answer to each of our messages."""
        return visit.count > len(self._messages) + 1

    @property
    def _advice(self) -> str:
        keys = " and ".join(self._keys.names)
        return f"check the symbols and the key{f' in {keys}' if keys else ''}"

    def _complaint(self, said: str) -> Problem:
        return Problem(f"{self._name} answered {said}", self._advice)

    def _outage(self, reason: str) -> Outage:
        return Outage(self._keys.masked(f"no connection to {self._name}: {reason}"))

    def _refusal(self, error: aiohttp.ClientResponseError) -> Fault:
        cause = f"{self._name} answered HTTP {error.status}, and opened no WebSocket"
        if error.status in (418, 429):
            header = error.headers.get("Retry-After") if error.headers else None
            return Outage(cause, wait=retry_after(header, 60))
        if error.status >= 500:
            return Outage(cause)
        cures = {401: self._advice, 403: self._advice, 451: ELSEWHERE}
        # Wrong settings should fail at once, but a running feed outlasts a refusal.
        kind = Outage if self._has_connected else Fault
        return kind(cause, cures.get(error.status, "check the URL"))
