"""The one commit order, for results, alerts, refusals and notices alike.

1. Apply a batch of messages to the engine, inside a transaction.
2. Commit the bars, the summaries, the receipts, the notices and the publications (the outbox), with
   a disk sync.
3. Acknowledge the messages.
4. Publish, and trim the outbox once the broker has confirmed.

A crash before 2 leaves no trace, and the broker redelivers. After 2 the receipts mark a redelivery
as a repeat, and the outbox is published again.

Whatever grows with a batch is done in steps, and other tasks get a turn between them.
"""

import asyncio
import json
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import chain
from typing import NamedTuple

from streamfit.daemon.store import Store
from streamfit.engine.alerts.alert import Alert
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.redelivery import Placed, Receipt, Sequencer
from streamfit.mqtt.undelivered import Undelivered
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices import Notifier
from streamfit.pipeline.outbox import still_owed, stray_alerts
from streamfit.pipeline.processed import Processed
from streamfit.pipeline.processor import Processor
from streamfit.pipeline.status import Status
from streamfit.runtime.turns import Turn
from streamfit.settings import Settings
from streamfit.steps import in_steps

_NOTICES = "notices."


class Batch(NamedTuple):
    """The work of one commit. An empty batch only records what has been confirmed since."""

    placed: Sequence[Placed] = ()
    """The deliveries, each with its message, or with None if it repeats a committed one."""
    republish: Sequence[str] = ()
    """The symbols whose results are to be published again."""
    caught_up_at: float | None = None
    """A time at which no tick was waiting at the broker. Silence is judged as of then."""
    last: bool = False
    """Whether the daemon is stopping, so that the results that `pace` holds back must go now."""


class Committer:
    """Takes batches through the commit order. It outlives connections, and alone writes the store.

    The outbox's rows are numbered. Those up to `_trimmed` are deleted, those up to `_confirmed`
    are known to be at the broker, and `_outbox_end` is the newest.
    """

    def __init__(
        self,
        settings: Settings,
        store: Store,
        disk: Executor,
        live: LiveState,
        metrics: Metrics,
        notifier: Notifier,
        status: Callable[[], Status],
    ) -> None:
        self.settings = self._applied = settings
        """Replace these to change the alert rules and the feeds, from the next batch on."""
        self.sequencer = Sequencer(store.receipts(), store.note("sequencer"))
        self.undelivered = Undelivered(store.note("undelivered"), metrics.denied.inc)
        self._store = store
        self._disk = disk
        self._live = live
        self._metrics = metrics
        self._notices = notifier.open_queue(store.notes(_NOTICES))
        self._status = status
        self._strays: dict[str, list[Alert]] | None = None
        """By symbol, alerts that another store left raised and no commit has yet judged. None
        until the broker has been asked."""
        self._adopter: Processor | None = None
        """The processor that has been given them."""
        self._processor = self._new_processor()
        self._receipts: list[Receipt] = []
        self._outbox_end = store.outbox_end()
        self._confirmed = self._trimmed = 0
        self._filters = store.note("filters") or "[]"
        self._stored_notes = self._notes()

    @property
    def has_subscribed(self) -> bool:
        """Whether, in this run or an earlier one, the broker was given a session to keep."""
        return self._filters != "[]"

    @property
    def filters(self) -> list[str]:
        """The topic filters that the settings call for."""
        return [each.filter for each in self.settings.subscriptions]

    @property
    def symbols(self) -> list[str]:
        return list(self._live.summaries)

    @property
    def due_at(self) -> float | None:
        """When a result that `pace` holds back is due, by `time.time`."""
        return self._processor.due_at

    @property
    def untidy(self) -> bool:
        """Whether an empty batch would still have something to commit."""
        return (
            self._confirmed > self._trimmed
            or self._notices.untidy
            or self._notes() != self._stored_notes
        )

    async def commit(self, batch: Batch) -> Processed:
        """Steps 1 and 2. After an `sqlite3.Error` nothing is kept, and it may be called again."""
        self._receipts += self.sequencer.take_receipts()
        try:
            processed = await self._apply(batch)
            if batch.placed or processed.publications or processed.summaries or self.untidy:
                await self._write(processed)
        except sqlite3.Error:
            self._store.rollback()
            self._processor = self._new_processor()
            raise
        if self._strays:
            for symbol in processed.summaries:
                self._strays.pop(symbol, None)
        return processed

    async def deliver(
        self, batch: Batch, processed: Processed, inlet: Connection, outlet: Connection
    ) -> None:
        """Steps 3 and 4, for a batch that has been committed."""
        inlet.acknowledge([delivery for delivery, _ in batch.placed])
        if processed.publications:
            arrivals = [delivery.received for delivery, message in batch.placed if message]
            outlet.send(processed.publications, partial(self._confirm, self._outbox_end, arrivals))
        turn = Turn()
        for some in in_steps(processed.summaries.items()):
            await turn.pause()
            self._live.update(dict(some))
        processed.report(self._metrics)

    async def subscribe(self, inlet: Connection) -> None:
        """Subscribe to the settings' filters, and drop any other that the session still has."""
        filters = self.filters
        await inlet.subscribe(filters)
        if dropped := set(json.loads(self._filters)) - set(filters):
            await inlet.unsubscribe(sorted(dropped))
        self._filters = json.dumps(filters)

    async def resume(self, outlet: Connection) -> None:
        """Publish what is left in the outbox, and any alert state that the broker has lost."""
        rows = self._store.outbox()
        owed = [each for number in rows if number > self._confirmed for each in rows[number]]
        summaries, topics = self._live.summaries, self.settings.topics
        if self._strays is None and self.settings.alerts:
            strays, self._strays = await stray_alerts(owed, summaries, topics, outlet), {}
            for alert in strays:
                self._strays.setdefault(alert.symbol, []).append(alert)
        owed = await still_owed(owed, summaries, topics, outlet)
        outlet.send(owed, partial(self._confirm, self._outbox_end, []))

    def _new_processor(self) -> Processor:
        """One that starts from what is committed."""
        return Processor(self._applied, self._store, self._live.summaries, self._status)

    async def _apply(self, batch: Batch) -> Processed:
        if self._applied is not self.settings:
            before, self._applied = self._applied, self.settings
            if before.feeds == self.settings.feeds:
                self._processor.set_rules(self.settings.alerts)
            else:  # which may have changed the calendars and the shapes of messages
                self._processor = self._new_processor()
        processor, turn = self._processor, Turn()
        if self._strays and self._adopter is not processor:
            self._adopter = processor
            await turn.run(processor.adopt([*chain(*self._strays.values())], time.time()))
        for _, message in batch.placed:
            if message is not None:
                await turn.run(processor.handle(message, time.time()))
        now = time.time()
        for symbol in batch.republish:
            processor.republish(symbol, now)
            await turn.pause()
        if batch.caught_up_at is not None:
            await turn.run(processor.check_silence(batch.caught_up_at))
        if batch.last:
            processor.make_all_due()
        await turn.run(processor.publish_due(now))
        processed = processor.take()
        processed.passed_over += sum(message is None for _, message in batch.placed)
        return processed

    async def _write(self, processed: Processed) -> None:
        # Read `confirmed` and the notes at one moment. A publication that the broker refused counts
        # as confirmed, and once its row is trimmed only the `undelivered` note remembers it.
        store, confirmed, notes, turn = self._store, self._confirmed, self._notes(), Turn()
        store.write_bars()
        store.add_receipts(self._receipts)
        store.put_note("sequencer", self.sequencer.state())
        for name, value in notes.items() - self._stored_notes.items():
            store.put_note(name, value)
        for key, value in self._notices.prepare(processed.notices).items():
            store.put_note(_NOTICES + key, value)
        for some in in_steps(processed.summaries.items()):
            await turn.pause()
            store.put_summaries(dict(some))
        if confirmed > self._trimmed:
            store.trim_outbox(confirmed)
        outbox_end = self._outbox_end
        for publications in in_steps(processed.publications):
            await turn.pause()
            outbox_end += 1
            store.add_to_outbox(outbox_end, publications)
        await asyncio.get_running_loop().run_in_executor(self._disk, store.commit)
        self._notices.committed()
        self._receipts, self._trimmed, self._stored_notes = [], confirmed, notes
        self._outbox_end = outbox_end

    def _notes(self) -> dict[str, str]:
        """The named texts that the store keeps beside the bars, and that change between ticks."""
        return {"filters": self._filters, "undelivered": self.undelivered.state()}

    def _confirm(self, outbox_end: int, arrivals: list[float]) -> None:
        self._confirmed = outbox_end
        now = time.monotonic()
        for received in arrivals:
            self._metrics.latency.observe(now - received)
