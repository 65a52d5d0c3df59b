"""One MQTT connection. The only module that knows aiomqtt.

aiomqtt acknowledges on receipt, queues without bound, and spends time quadratic in the number of
publishes under way. So it makes and keeps the connection, while messages, acknowledgements and
confirmations pass straight to and from the paho client inside it. The tests pin that use.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamfit.mqtt.credentials import client_context, read_password
from streamfit.mqtt.errors import (
    BrokerError,
    Refused,
    WrongProtocol,
    connect_error,
    lacks,
    subscribe_error,
)
from streamfit.mqtt.inbox import Delivery, Inbox
from streamfit.mqtt.publish_queue import FAILURE, PublishQueue
from streamfit.mqtt.transport import Transport
from streamfit.mqtt.undelivered import Undelivered
from streamfit.runtime.logs import log
from streamfit.runtime.signals import unless_stopped
from streamfit.settings import Settings
from streamfit.topics import Publication

_IN_FLIGHT = 256
_RECEIVE_MAXIMUM = 1024
_NEVER_EXPIRES = 0xFFFFFFFF
_BURST_SECONDS = 0.1
_FILTERS_AT_ONCE = 8
"""The most that AWS IoT takes in one subscription."""

_NOT_A_HANG_UP = (0x8B, 0x8D, 0x8E)
"""Reason codes that blame no publication: shutting down, keepalive ran out, session taken."""


class Connection:
    """Publishes in order at QoS 1, and holds what arrives in `inbox` until it is taken.

    Only MQTT 5 tells of a broker's limits, or that it refused a publication.
    """

    def __init__(
        self,
        settings: Settings,
        protocol: str,
        client_id: str,
        persistent: bool,
        will: Publication | None,
        activity: asyncio.Event,
        undelivered: Undelivered,
    ) -> None:
        self.url = url = settings.broker_url
        self.protocol = protocol
        self.activity = activity
        """Set when a message or confirmation arrives, or the connection ends."""
        self.inbox = Inbox(settings.limits, self._set_reading)
        self.undelivered = undelivered
        self.error: BrokerError | None = None
        self.session_present = False
        self.session_expiry: int | None = None
        """Seconds for which the broker keeps a persistent session, if not for ever."""
        self.max_packet: int | None = None
        self.max_qos = 1
        self.retain_available = self.wildcards_available = True
        self._persistent = persistent
        self._keepalive: int | None = None
        self._verdict: int | None = None
        self._reading = True
        self._withheld: list[Delivery] | None = None
        self._complaints = _Complaints()
        self._ended = asyncio.Event()

        session: dict[str, Any] = {"clean_session": not persistent}
        if protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = _NEVER_EXPIRES if persistent else 0
            session = {"clean_start": not persistent, "properties": properties}
        self._client = aiomqtt.Client(
            *url.address,
            username=settings.mqtt.username or url.username,
            password=read_password(settings.mqtt) or url.password,
            identifier=client_id,
            protocol=aiomqtt.ProtocolVersion.V5
            if protocol == "5"
            else aiomqtt.ProtocolVersion.V311,
            will=will and aiomqtt.Will(will.topic, will.payload, 1, will.retain),
            keepalive=settings.mqtt.keepalive,
            tls_context=client_context(settings.mqtt) if url.tls else None,
            transport="websockets" if url.websockets else "tcp",
            websocket_path=url.path or None,
            max_inflight_messages=0,
            timeout=2 * settings.mqtt.keepalive + 5,
            logger=self._complaints,
            **session,
        )
        self._paho = paho = self._client._client
        paho.on_connect = self._on_connect
        paho.on_disconnect = self._on_disconnect
        self.publish_queue = PublishQueue(lambda each: self._transport.publish(each), undelivered)
        self._transport: Transport = Transport(
            paho, self.inbox.put, self.publish_queue.confirm, self._on_read, self._on_error
        )

    @property
    def unconfirmed(self) -> int:
        return self.publish_queue.unconfirmed

    @property
    def denied(self) -> int:
        """How many publications the broker refused, or were over its packet limit."""
        return self.publish_queue.denied

    async def open(self) -> None:
        try:
            if await unless_stopped(self._ended, self._client.__aenter__()) is None:
                raise connect_error(self.url, self._verdict, self._complaints.last, closed=True)
        except aiomqtt.MqttError as error:
            raise connect_error(self.url, self._verdict, str(error), closed=False) from None
        except ValueError as error:
            raise Refused(f"cannot connect to {self.url}: {error}") from None
        self.check()
        self.undelivered.connected()
        self._transport.opened(self._keepalive)
        self._set_reading(self._reading)

    async def close(self) -> None:
        """Say goodbye if the link is sound, so that the broker drops the will."""
        if self.error is None and self._paho.is_connected():
            self.publish_queue.window = 0
            with suppress(aiomqtt.MqttError, TimeoutError):
                await asyncio.wait_for(self._client.__aexit__(None, None, None), 2)
        self.fail(BrokerError(f"the connection to {self.url} was closed"))
        self._transport.close()
        for future in (self._client._disconnected, self._client._connected):
            if future.done() and not future.cancelled():
                future.exception()  # or asyncio would log that nobody looked

    def abandon(self) -> None:
        """Have `close` drop the link with no goodbye, so that the broker publishes the will."""
        self.fail(BrokerError(f"the broker at {self.url} stopped answering"))

    def fail(self, error: BrokerError) -> None:
        """Stop reading and publishing, and wake whoever waits. The first error is kept."""
        self._set_reading(False)
        self.error = self.error or error
        self.publish_queue.window = 0
        self._ended.set()
        self.activity.set()

    def check(self) -> None:
        """Raise the error that ended the connection, if it has ended."""
        if self.error is not None:
            raise self.error

    def check_permitted(self) -> None:
        """Raise if the broker's access list has refused any of our publications."""
        if self.publish_queue.forbidden:
            raise Refused(
                "the broker refused a message (not authorized); check this user's access list"
            )

    async def subscribe(self, filters: Sequence[str], qos: int = 1) -> None:
        if not self.wildcards_available and _has_wildcard(filters):
            raise lacks(self.url, "wildcards")
        codes = await self._answer(self._client.subscribe([(each, qos) for each in filters]))
        for topic_filter, code in zip(filters, codes, strict=False):
            if code.value >= FAILURE:
                raise subscribe_error(self.url, topic_filter, code.value)
            if code.value < qos:
                log.warning(
                    "the broker grants only QoS 0, so ticks can be lost", filter=topic_filter
                )

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        await self._answer(self._client.unsubscribe(list(filters)))

    async def retained(self, *filters: str) -> dict[str, bytes]:
        """The retained messages that the broker shows us. Other subscriptions must be quiet.

        An access list or a full queue hides some, and RabbitMQ shows none to a wildcard.
        """
        found: dict[str, bytes] = {}

        def keep(delivery: Delivery) -> None:
            if delivery.retained or delivery.topic in found:
                found[delivery.topic] = delivery.payload

        self._transport.on_delivery = keep
        try:
            for start in range(0, len(filters), _FILTERS_AT_ONCE):
                some = filters[start : start + _FILTERS_AT_ONCE]
                with suppress(Refused):
                    await self.subscribe(some, qos=0)
                    # Mosquitto drops its answers too while a burst fills its queue.
                    counted = None if _has_wildcard(some) else len(found)
                    while counted != len(found):
                        counted = len(found)
                        await asyncio.sleep(_BURST_SECONDS)
                    await self.unsubscribe(some)  # answered after the retained ones are sent
        finally:
            self._transport.on_delivery = self.inbox.put
        return {topic: payload for topic, payload in found.items() if payload}

    def acknowledge(self, deliveries: Iterable[Delivery]) -> None:
        if self._withheld is not None:
            self._withheld += deliveries
        elif self.error is None:
            for delivery in deliveries:
                self._paho.ack(delivery.packet_id, delivery.qos)

    @contextmanager
    def withholding(self) -> Iterator[list[Delivery]]:
        """Within this, acknowledgements gather in the list. They are sent at its end."""
        withheld = self._withheld = []
        try:
            yield withheld
        finally:
            self._withheld = None
            self.acknowledge(withheld)

    def send(
        self, publications: Sequence[Publication], then: Callable[[], None] | None = None
    ) -> None:
        """Queue publications. `then` runs once the broker has answered for them and all before."""
        if publications and not self.max_qos:
            self.fail(lacks(self.url, "QoS 1"))
        if not self.retain_available and any(each.retain for each in publications):
            self.fail(lacks(self.url, "retained messages"))
        self.publish_queue.add(publications, then)

    async def flush(self, leaving: int = 0) -> None:
        """Wait until no more than `leaving` publications are unconfirmed."""
        while self.unconfirmed > leaving:
            await self.changed()

    async def changed(self) -> None:
        """Wait for any activity. Only one task at a time may wait on an event this way."""
        self.check()
        self.activity.clear()
        await self.activity.wait()

    async def _answer(self, request: Coroutine[Any, Any, Any]) -> Any:
        try:
            answer = await unless_stopped(self._ended, request)
        except aiomqtt.MqttError as error:
            raise self.error or BrokerError(f"no answer from {self.url}: {error}") from None
        self.check()
        return answer

    def _set_reading(self, reading: bool) -> None:
        self._reading = reading
        if self.error is None:
            self._transport.set_reading(reading)

    def _on_read(self) -> None:
        self.publish_queue.pump()
        self.activity.set()

    def _on_error(self, error: Exception) -> None:
        self.fail(BrokerError(f"lost the connection to {self.url}: {error!r}"))

    def _on_connect(self, *arguments: Any) -> None:
        _, _, flags, code, properties = arguments
        told = vars(properties) if properties else {}
        self._verdict = code.value
        self._keepalive = told.get("ServerKeepAlive")
        self.session_present = flags.session_present
        if self._persistent and told.get("SessionExpiryInterval", _NEVER_EXPIRES) < _NEVER_EXPIRES:
            self.session_expiry = told["SessionExpiryInterval"]
        self.max_packet = self.publish_queue.max_packet = told.get("MaximumPacketSize")
        self.max_qos = told.get("MaximumQoS", 1)
        self.retain_available = bool(told.get("RetainAvailable", True))
        self.wildcards_available = bool(told.get("WildcardSubscriptionAvailable", True))
        self.publish_queue.window = min(_IN_FLIGHT, told.get("ReceiveMaximum", _IN_FLIGHT))
        self._client._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        # After an `open` that was cancelled, aiomqtt's handler would raise `CancelledError`.
        if not self._client._connected.cancelled():
            self._client._on_disconnect(*arguments)
        code = arguments[3]
        if self.error is None and self.publish_queue.window and code.value not in _NOT_A_HANG_UP:
            self.undelivered.hung_up(self.publish_queue.in_flight)
        reason = self._complaints.last or str(code).lower()
        reason = reason.replace("unspecified error", "closed by the other side")
        self.fail(BrokerError(f"lost the connection to {self.url}: {reason}"))


class _Complaints(logging.Logger):
    """Keeps paho's last error, which is the only place where it tells of a TLS alert."""

    def __init__(self) -> None:
        super().__init__("paho", logging.ERROR)
        self.last = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


def _has_wildcard(filters: Sequence[str]) -> bool:
    return any("+" in each or "#" in each for each in filters)


@asynccontextmanager
async def connect(
    settings: Settings,
    client_id: str,
    *,
    persistent: bool = False,
    will: Publication | None = None,
    activity: asyncio.Event | None = None,
    undelivered: Undelivered | None = None,
) -> AsyncIterator[Connection]:
    """Connect to the settings' broker, or raise `BrokerError`."""
    protocols: list[str] = [settings.mqtt.protocol]
    if settings.mqtt.protocol == "auto":
        # MQTT 5 lets us ask for more messages in flight, and so for larger commits. The
        # embedded broker is known not to speak it.
        protocols = ["5", "3.1.1"] if settings.broker else ["3.1.1"]
    activity = activity or asyncio.Event()
    undelivered = Undelivered() if undelivered is None else undelivered

    async def attempt(protocol: str, will: Publication | None) -> Connection:
        link = Connection(settings, protocol, client_id, persistent, will, activity, undelivered)
        try:
            await link.open()
        except BaseException:
            await link.close()
            raise
        return link

    for protocol in protocols:
        try:
            link = await attempt(protocol, will)
            break
        except WrongProtocol:
            if protocol == protocols[-1] and will is None:
                raise
    else:
        # On 3.1.1 a broker can refuse a retained will at QoS 1 only by hanging up.
        await (await attempt(protocol, None)).close()
        try:
            link = await attempt(protocol, will)
        except WrongProtocol:
            raise lacks(settings.broker_url, "retained messages at QoS 1") from None
    try:
        yield link
    finally:
        await link.close()
