"""A source that relays a WebSocket's messages as they are, for a shape to read."""

import asyncio
import re
from collections.abc import Callable, Sequence
from urllib.parse import urlsplit

import aiohttp

from streamfit.errors import StreamfitError
from streamfit.feed.backlog import Backlog
from streamfit.feed.keys import Keys
from streamfit.feed.source import Outage, retry_after
from streamfit.runtime.logs import log
from streamfit.runtime.turns import Turn
from streamfit.topics import Publication

_SEND_SPACING = 0.25
"""Binance hangs up on more than five messages a second."""

_PING_SECONDS = 20
_QUIET_SECONDS = 30
_ANSWERS = 20
"""A vendor answers a login or a subscription within its first messages."""

_COMPLAINT = re.compile(
    rb'(?i)(error|fail|denied|invalid|unauthori[sz]ed)(?!\w*"\s*:\s*(null|false|0\b|""|\[\]))'
)
_EXCERPT = 300


class WebSocket:
    plain = False

    def __init__(self, url: str, messages: Sequence[str], topic: str, largest: int) -> None:
        self.topics = [topic]
        self._keys = keys = Keys()
        self._url = keys.fill(url, url=True)
        self._messages = [keys.fill(message) for message in messages]
        self._largest = largest
        self._has_connected = False
        try:
            parts = urlsplit(self._url)
            host, port = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host:
            raise StreamfitError("expected ws:// or wss:// and then HOST or HOST:PORT")
        # A key that was typed into the URL may be in any other part of it.
        self._name = keys.masked(f"{parts.scheme}://{host}" + (f":{port}" if port else ""))

    async def run(self, backlog: Backlog, depth: Callable[[], int]) -> None:
        timeout = aiohttp.ClientTimeout(total=None, connect=20, sock_read=2 * _PING_SECONDS)
        try:
            async with (
                aiohttp.ClientSession(timeout=timeout, trust_env=True) as session,
                session.ws_connect(
                    self._url, heartbeat=_PING_SECONDS, max_msg_size=self._largest
                ) as socket,
            ):
                if self._has_connected:
                    log.warning(
                        "connected again; what the vendor sent meanwhile is missing",
                        vendor=self._name,
                    )
                else:
                    log.info("connected", vendor=self._name)
                self._has_connected = True
                sending = asyncio.create_task(self._send(socket))
                try:
                    reason = await self._relay(socket, backlog)
                finally:
                    if not sending.cancel():
                        sending.exception()
        except aiohttp.ClientResponseError as error:
            raise self._refusal(error) from None
        except (aiohttp.ClientError, OSError) as error:
            # Other errors spell out the whole URL.
            plain = isinstance(error, aiohttp.ClientConnectorError)
            reason = str(error) if plain else type(error).__name__
        raise Outage(self._keys.masked(f"no connection to {self._name}: {reason}"))

    async def _send(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        for message in self._messages:
            await socket.send_str(message)
            await asyncio.sleep(_SEND_SPACING)

    async def _relay(self, socket: aiohttp.ClientWebSocketResponse, backlog: Backlog) -> str:
        """Return the reason for which the connection ended."""
        count, turn = 0, Turn()

        def check_quiet() -> None:
            # Binance takes a subscription to a symbol that it does not have, and stays silent.
            if count <= len(self._messages) + 1:
                log.warning(
                    f"no data in {_QUIET_SECONDS} s; if the market is open, check the symbols",
                    vendor=self._name,
                )

        quiet = asyncio.get_running_loop().call_later(_QUIET_SECONDS, check_quiet)
        try:
            while isinstance(data := (message := await socket.receive()).data, str | bytes):
                payload = data.encode() if isinstance(data, str) else data
                count += 1
                if count <= _ANSWERS and _COMPLAINT.search(payload):
                    said = self._keys.masked(payload.decode(errors="replace"))[:_EXCERPT]
                    log.warning(f"the vendor complains; {self._advice}", said=said)
                backlog.push(Publication(self.topics[0], self._keys.masked_message(payload), False))
                await turn.pause()  # `receive` does not, while it has messages at hand
        finally:
            quiet.cancel()
        if message.type is aiohttp.WSMsgType.CLOSE:
            return f"it hung up with code {message.data} {message.extra}".rstrip()
        return str(message.data or "the link was cut")

    @property
    def _advice(self) -> str:
        keys = " and ".join(self._keys.names)
        return f"check the symbols and the key{f' in {keys}' if keys else ''}"

    def _refusal(self, error: aiohttp.ClientResponseError) -> StreamfitError:
        reason = f"{self._name} answered HTTP {error.status}, and opened no WebSocket"
        if error.status in (418, 429):
            header = error.headers.get("Retry-After") if error.headers else None
            return Outage(reason, retry_after(header, 60))
        if error.status >= 500:
            return Outage(reason)
        reason += f"; {self._advice if error.status in (401, 403) else 'check the URL'}"
        # Wrong settings should fail at once, but a running feed outlasts a refusal.
        return Outage(reason) if self._has_connected else StreamfitError(reason)
