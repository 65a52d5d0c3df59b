"""A worker: the job that fits one partition's symbols, in the single daemon's commit order.

1. Apply a batch of the log's entries to the engine.
2. Commit the bars, the summaries, the notices, the publications (the outbox) and the position in
   the log, as one atomic batch.
3. Publish, and wait for the broker to confirm. The next commit replaces the outbox.
4. Trim the log.

A crash before 2 leaves no trace. After 2 the next worker publishes the outbox again.
"""

import asyncio
import time
from collections.abc import Sequence
from functools import partial

from nats.aio.msg import Msg

from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.jetstream.stream import Write
from streamfit.cluster.job import FencedJob, NodeContext
from streamfit.cluster.notice_sender import notice_writes
from streamfit.cluster.storage.checkpoint import Checkpoint
from streamfit.cluster.storage.log_entries import Entry
from streamfit.cluster.storage.log_reader import LogReader
from streamfit.cluster.storage.partition_ledger import PartitionLedger
from streamfit.cluster.storage.symbol_state import states
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.retries import retrying
from streamfit.mqtt.undelivered import Undelivered
from streamfit.pipeline.outbox import still_owed, stray_alerts
from streamfit.pipeline.processor import Processor
from streamfit.runtime.turns import Turn
from streamfit.steps import Steps
from streamfit.topics import Publication

_BATCH_ENTRIES = 500
_BATCH_RECORDS = 150
"""The records at which a batch is full. Of JetStream's 1,000, the rest are room for one more entry
that touches every page of a symbol."""

_REPUBLISH_AT_ONCE = 25
_CLEAR_AFTER = 0.25
_SILENCE_EVERY = 0.5


def worker_name(partition: int) -> str:
    return f"partition {partition}"


class Worker(FencedJob):
    """The job that turns one partition's entries in the log into stored bars and results."""

    _log: LogReader
    _ledger: PartitionLedger
    _processor: Processor
    _undelivered: Undelivered

    def __init__(self, node: NodeContext, partition: int) -> None:
        name = worker_name(partition)
        self._subject = partial(node.storage.names.state, partition)
        fence = Fence(node.storage.state, self._subject("head"), node.failures, name)
        super().__init__(name, node, fence)
        self._partition = partition
        self._checkpoint = Checkpoint(node.storage.names, partition, fence)
        self._to_republish: list[str] = []
        self._arrivals: list[float] = []
        """When each entry of the batch in hand was received."""
        self._working_on: float | None = None
        """When the first entry of the latest batch was received. None once the log is empty."""
        self._silence_checked_until = 0.0
        self._clear_at: float | None = None
        """When to empty the stored outbox, if no other commit has replaced it."""

    @property
    def lag(self) -> float:
        return 0 if self._working_on is None else max(time.time() - self._working_on, 0)

    def has_taken(self, sequence: int) -> bool:
        """Whether it is past this record of the log. A stop commits what has been taken."""
        return self.serving and self._log.is_aligned and self._log.position.sequence >= sequence

    async def run(self) -> None:
        node, wake = self._node, self._node.storage.names.wake(self._partition)
        client_id = f"{node.settings.session_id}-out-{self._partition}"
        self._undelivered = await self._load_undelivered()
        async with self._take_over(client_id, undelivered=self._undelivered) as outlet:
            await self._resume(outlet)
            self.serving = True
            async with (
                node.storage.link.listening(wake, self._on_wake),
                retrying(node.settings, client_id, outlet),
            ):
                while not self.stopping:
                    outlet.check()
                    await self._work(outlet)
            self._processor.make_all_due()
            while self._processor.due_at is not None:
                await self._fit_due()
                await self._deliver(outlet)
            if self._clear_at is not None:
                await self._commit([], [])

    async def _load_undelivered(self) -> Undelivered:
        """The publications that the broker would not take.

        The node keeps them, since it takes several runs to find which makes the broker hang up.
        """
        node = self._node
        if self.name not in node.undelivered:
            last = partial(node.storage.state.last, self._subject("undelivered"))
            stored = await node.failures.outlast(self.name, last)
            state = stored.data.decode() if stored else None
            node.undelivered[self.name] = Undelivered(state, node.metrics.denied.inc)
        return node.undelivered[self.name]

    async def _resume(self, outlet: Connection) -> None:
        node, settings = self._node, self._node.settings
        read = partial(node.storage.state.read_all, self._subject(), self._fence.sequence)
        records = await node.failures.outlast(self.name, read)
        position, outbox = self._checkpoint.load(records)
        self._log = LogReader(settings, node.storage, self._partition, position)
        async with node.turn():
            held = await asyncio.to_thread(list, states(records))
        self._ledger = PartitionLedger(node.storage.names, held)
        summaries = self._ledger.summaries()
        self._processor = Processor(settings, self._ledger, summaries, lambda: node.online)
        # The broker may have lost any retained result, and the settings may have changed.
        self._to_republish = list(summaries)
        self._clear_at = 0.0
        topics, partition_of = settings.topics, node.storage.names.partition
        strays = await stray_alerts(outbox, summaries, topics, outlet) if settings.alerts else []
        outlet.send(await still_owed(outbox, summaries, topics, outlet))
        await outlet.flush()
        ours = [each for each in strays if partition_of(each.symbol) == self._partition]
        await self._run_and_deliver(self._processor.adopt(ours, time.time()), outlet)

    async def _work(self, outlet: Connection) -> None:
        node, log = self._node, self._log
        await node.failures.outlast(self.name, partial(log.fill, node.fed_until))
        due_in = _CLEAR_AFTER if (due := self._processor.due_at) is None else due - time.time()
        await self._fit_due()
        if log.waiting or self._to_republish or self._processor.changed:
            await self._apply()
            await self._deliver(outlet)
        elif self._clear_at is not None and time.monotonic() >= self._clear_at:
            await self._commit([], [])
        else:
            self._working_on = None
            self._activity.clear()
            if not (self.stopping or outlet.error):
                await self._rest(min(0.005 if log.behind else _CLEAR_AFTER, due_in))
        if not log.waiting and log.complete_until > self._silence_checked_until + _SILENCE_EVERY:
            # No tick from before that time still waits, in the log or at the broker.
            self._silence_checked_until = log.complete_until
            await self._run_and_deliver(self._processor.check_silence(log.complete_until), outlet)
        await log.trim()

    async def _run_and_deliver(self, work: Steps[None], outlet: Connection) -> None:
        """Do work that may change any number of symbols, in as many batches as it takes."""
        turn = Turn()
        for _ in work:
            await turn.pause()
            if self._processor.changed >= _BATCH_RECORDS:
                await self._deliver(outlet)
        if self._processor.changed:
            await self._deliver(outlet)

    async def _fit_due(self) -> None:
        """Fit what `pace` held back, in at most half a batch, before new entries can fill it."""
        if self._processor.due_at is None:
            return
        async with self._node.turn() as turn:
            for _ in self._processor.publish_due(time.time()):
                if self._processor.changed >= _BATCH_RECORDS // 2:
                    return
                await turn.pause()

    async def _apply(self) -> None:
        processor, arrivals = self._processor, self._arrivals
        processor.elsewhere = self._node.mirror.count_outside(self._partition)
        room, spare = True, _BATCH_RECORDS - processor.changed
        while room and self._log.waiting:
            async with self._node.turn() as turn:
                while room and not turn.over and (entry := await self._log.take()):
                    arrivals.append(entry.received)
                    self._working_on = arrivals[0]
                    await self._enter(entry)
                    room = len(arrivals) < _BATCH_ENTRIES and self._ledger.unwritten < spare
        for _ in range(min(len(self._to_republish), _REPUBLISH_AT_ONCE)):
            async with self._node.turn():
                processor.republish(self._to_republish.pop(), time.time())

    async def _enter(self, entry: Entry) -> None:
        message, decoded, _ = entry
        for symbol in () if message.late else decoded.changes:
            # Each bridge counts for itself. Between sources, the log decides the order.
            message = message._replace(order=max(message.order, self._ledger.next_order(symbol)))
        await Turn().run(self._processor.apply(message, decoded, time.time()))

    async def _deliver(self, outlet: Connection) -> None:
        node, processed = self._node, self._processor.take()
        writes = self._ledger.take_writes(processed.summaries)
        if node.notices_wanted:
            writes += notice_writes(node.storage.names, processed.notices)
        await self._commit(writes, processed.publications)
        processed.report(node.metrics)
        outlet.send(processed.publications)
        await outlet.flush()
        now = time.time()
        for received in self._arrivals:
            node.metrics.latency.observe(max(now - received, 0))
        self._arrivals = []

    async def _commit(self, writes: Sequence[Write], outbox: Sequence[Publication]) -> None:
        await self._checkpoint.commit(writes, self._log.position, outbox, self._undelivered.state())
        self._clear_at = time.monotonic() + _CLEAR_AFTER if outbox else None

    async def _on_wake(self, word: Msg) -> None:
        sequence = (word.headers or {}).get("Nats-Sequence", "")
        if sequence.isdecimal():
            self._log.announce(int(sequence))
        self._activity.set()
