"""A bridge: the job that carries one tick filter's messages from MQTT into the log.

1. Put a batch of deliveries in order, decode them and sort them by partition.
2. Commit them to the log, with their receipts and the sequencer's state, as one atomic batch.
3. Acknowledge them.

A crash before 2 leaves no trace. After 2 the next bridge knows a redelivery by its receipt.
"""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from struct import Struct

from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.jetstream.stream import Write
from streamfit.cluster.job import FencedJob, NodeContext
from streamfit.cluster.storage.log_entries import Sorter
from streamfit.cluster.storage.sessions import Sessions
from streamfit.cluster.storage.subjects import digest
from streamfit.ingest.messages.decoder import Decoder
from streamfit.mqtt.catch_up import EVERY_SECONDS, CatchUp
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.redelivery import RECEIPTS_KEPT, Placed, Receipt, Sequencer
from streamfit.pipeline import confirmations
from streamfit.pipeline.processor import log_warnings
from streamfit.pipeline.session_health import SessionHealth
from streamfit.runtime.turns import Turn
from streamfit.topics import matched

_RECEIPT = Struct("<HI12s")
_ALL, _MORE = b"=", b"+"
"""The first byte of a record of receipts: it has all that are kept, or only the new ones."""

_COMPACT_EVERY = 500
_NO_LAG_SECONDS = 2 * EVERY_SECONDS
"""Seconds that do not count as lag, since an idle bridge checks for a backlog only so often."""


def bridge_name(tick_filter: str) -> str:
    return f"bridge {tick_filter}"


class Bridge(FencedJob):
    """The job that holds one filter's persistent session at the broker."""

    def __init__(
        self, node: NodeContext, tick_filter: str, sessions: Sessions | None = None
    ) -> None:
        settings, name, key = node.settings, bridge_name(tick_filter), digest(tick_filter)
        self._subject = partial(node.storage.names.bridge, key)
        fence = Fence(node.storage.log, self._subject("head"), node.failures, name)
        super().__init__(name, node, fence)
        self._filter, self._key = tick_filter, key
        sessions = sessions or Sessions.of(settings)
        self.session = sessions.name(tick_filter)
        self._earlier = sessions.filters[: sessions.filters.index(tick_filter)]
        self._decoder = Decoder(
            settings.subscriptions, settings.topics, settings.limits, settings.for_symbol
        )
        self._catch_up = CatchUp()
        self._began = time.time()
        self._receipts: deque[Receipt] = deque(maxlen=RECEIPTS_KEPT)
        self._records = 0

    @property
    def caught_up_at(self) -> float:
        """Every tick from before this time is in the log, or has been waited for long enough."""
        return self._catch_up.at

    @property
    def lag(self) -> float:
        return max(time.time() - (self._catch_up.proven_at or self._began) - _NO_LAG_SECONDS, 0)

    async def run(self) -> None:
        async with self._take_over(self.session, persistent=True) as inlet:
            await self._connected(inlet)
            sequencer = await self._load()
            sequencer.connected(inlet.session_present)
            # The broker's answer can lie behind a backlog, so work must go on while we wait for it.
            subscribing = asyncio.create_task(self._subscribe(inlet))
            subscribing.add_done_callback(lambda _: self._activity.set())
            try:
                while not (self.stopping or inlet.error):
                    self._activity.clear()
                    if not self.serving and subscribing.done():
                        subscribing.result()
                        self.serving = True
                        if not self._fence.head:  # so that the next bridge expects a session
                            await self._fence.commit([], sequencer.state().encode())
                    await self._carry(inlet, sequencer)
                    if self.serving and not sequencer.holding:
                        self._catch_up.settled(inlet)
                    if not inlet.inbox:
                        await self._rest(0.05 if sequencer.holding else EVERY_SECONDS)
            finally:
                self._catch_up.close()
                if not subscribing.cancel():
                    subscribing.exception()
            # Even with the link gone: a broker that restarted empty will not send these again.
            inlet.inbox.shut()
            while inlet.inbox:
                await self._carry(inlet, sequencer)
            inlet.check()

    async def _connected(self, inlet: Connection) -> None:
        node = self._node
        fresh = SessionHealth(node.metrics, node.health, self._filter)
        session = node.sessions.setdefault(self.name, fresh)
        session.connected(inlet, had_session=bool(self._fence.head), settings=node.settings)

    async def _subscribe(self, inlet: Connection) -> None:
        await inlet.subscribe([self._filter])

    async def _load(self) -> Sequencer:
        read = partial(self._node.storage.log.read_all, self._subject(), self._fence.sequence)
        records = await self._node.failures.outlast(self.name, read)
        self._records = len(records)
        for record in records:
            if record.subject == self._subject("receipts"):
                if record.data.startswith(_ALL):
                    self._receipts.clear()
                self._receipts += map(Receipt._make, _RECEIPT.iter_unpack(record.data[1:]))
        # A new filter's orders must lie above those of the bars that earlier filters wrote.
        return Sequencer(self._receipts, self._fence.head.decode(), start=time.time_ns() // 1000)

    async def _carry(self, inlet: Connection, sequencer: Sequencer) -> None:
        deliveries = inlet.inbox.take()
        self._catch_up.taken(len(deliveries))
        placed = sequencer.admit(deliveries)
        if not placed:
            return
        async with self._node.turn() as turn:
            writes, passed_over = await self._sort(placed, turn)
        receipts = sequencer.take_receipts()
        self._receipts += receipts
        self._records += 2
        compact = self._records > _COMPACT_EVERY
        kept = self._receipts_record(self._receipts if compact else receipts, replace=compact)
        await self._fence.commit([*writes, kept], sequencer.state().encode())
        inlet.acknowledge(delivery for delivery, _ in placed)
        self._node.metrics.passed_over.inc(passed_over)
        if compact:
            self._records = 0
            with suppress(Unavailable):  # the next trim will cover this one
                await self._node.storage.log.trim(self._subject(), self._fence.sequence - 2)

    def _receipts_record(self, receipts: Iterable[Receipt], *, replace: bool) -> Write:
        packed = b"".join(_RECEIPT.pack(*each) for each in receipts)
        return self._subject("receipts"), (_ALL if replace else _MORE) + packed

    async def _sort(self, placed: Sequence[Placed], turn: Turn) -> tuple[list[Write], int]:
        """Make the log's records for these messages. Also gives how many messages led to none."""
        sorter, passed_over = Sorter(self._node.storage.names, self._key), 0
        clock_offset = time.time() - time.monotonic()
        for delivery, message in placed:
            if message is None or self._has_other_bridge(message.topic):
                passed_over += 1
                continue
            await turn.pause()
            decoded = await turn.run(self._decoder.steps(message.topic, message.payload))
            log_warnings(message.topic, decoded)
            to_confirm = confirmations.token(message.payload)
            if decoded.outside and not to_confirm:  # otherwise the worker counts them
                self._node.metrics.ticks_passed_over.inc(decoded.outside)
            if decoded.changes or decoded.refusals or to_confirm:
                await turn.run(sorter.add(message, decoded, delivery.received + clock_offset))
            else:
                passed_over += 1
        return await turn.run(sorter.writes()), passed_over

    def _has_other_bridge(self, topic: str) -> bool:
        """Whether an earlier filter matches too. Both bridges get the message; that one logs it."""
        return any(matched(each, topic) is not None for each in self._earlier)
