"""The daemon's work while it is connected, from the subscription to the goodbye."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress

from streamfit.daemon.announcer import Announcer
from streamfit.daemon.committer import Batch, Committer
from streamfit.daemon.state_dir import StoreFiles
from streamfit.errors import StreamfitError
from streamfit.mqtt.catch_up import EVERY_SECONDS, CatchUp
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError
from streamfit.pipeline.processed import Processed
from streamfit.runtime.signals import unless_stopped

_REPUBLISH_AT_ONCE = 25
_TIDY_AFTER = 0.05
_SILENCE_EVERY = 1.0
_RETRY_AFTER = 1.0
_GOODBYE_SECONDS = 10
_HUNG_SECONDS = 60
"""A disk that hangs gives no error, so a commit that takes this long counts as a stall."""


class Session:
    """The loop that gathers deliveries into batches and commits them, until a connection breaks.

    It has two connections: ticks come by the inlet, and all that we publish leaves by the outlet.
    One would deadlock. We stop reading ticks while too many publications are unconfirmed, and the
    broker's confirmations would lie behind those unread ticks.
    """

    def __init__(
        self,
        committer: Committer,
        announcer: Announcer,
        files: StoreFiles,
        inlet: Connection,
        outlet: Connection,
        stop: asyncio.Event,
    ) -> None:
        self._committer = committer
        self._announcer = announcer
        self._files = files
        self._inlet = inlet
        self._outlet = outlet
        self._stop = stop
        self._subscribed = False
        self._to_republish: list[str] = []
        # The broker may have lost any retained result, or hold an older one.
        self._republish_all = True
        self._catch_up = CatchUp()
        self._silence_checked = 0.0

    def republish_all(self) -> None:
        """Publish every result again, a few with each batch."""
        self._republish_all = True
        self._inlet.activity.set()

    async def run(self, on_subscribed: Callable[[], None]) -> None:
        """Return once stopped and drained. Raise `BrokerError` if either connection breaks."""
        inlet, outlet, committer = self._inlet, self._outlet, self._committer
        await unless_stopped(self._stop, committer.resume(outlet))
        if self._stop.is_set():
            await self._go_offline()
            return
        await self._step(Batch(republish=self._next_to_republish()))
        filters, subscribing, first = committer.filters, self._subscribe(), True
        try:
            while not (self._stop.is_set() or inlet.error or outlet.error):
                inlet.activity.clear()
                if self._subscribed and filters != committer.filters:  # after a reload
                    self._subscribed = False
                    filters, subscribing = committer.filters, self._subscribe()
                elif self._subscribed:
                    self._announcer.refresh(outlet)
                elif subscribing.done():
                    subscribing.result()
                    self._subscribed = True
                    if first:
                        first = False
                        on_subscribed()
                    # Commit the filters now, so that the next start can tell a lost session.
                    await self._step(Batch())
                    self._announcer.online(outlet)
                if not await self._work():
                    await self._rest()
        except BrokerError:
            await self._drain()
            raise
        finally:
            self._catch_up.close()
            if not subscribing.cancel():
                subscribing.exception()
        await self._drain()
        if not self._stop.is_set():
            outlet.check()
            inlet.check()

    def _subscribe(self) -> asyncio.Task[None]:
        """Subscribe in a task, since the broker's answer can lie behind a backlog of ticks."""
        subscribing = asyncio.create_task(self._committer.subscribe(self._inlet))
        subscribing.add_done_callback(lambda _: self._inlet.activity.set())
        return subscribing

    async def _drain(self) -> None:
        """Commit all that has been received, and say `offline`.

        That is done even if the link has broken: a broker that restarts empty will not resend it.
        """
        inbox = self._inlet.inbox
        inbox.shut()
        while inbox:
            await self._step(Batch(self._committer.sequencer.admit(inbox.take())))
        await self._step(Batch(last=self._stop.is_set()))
        await self._go_offline()
        self._subscribed = False
        await self._step(Batch())

    async def _work(self) -> bool:
        """Do one batch, if there is anything to do and the outlet has room."""
        if self._outlet_is_full:
            return False
        caught_up_at, due_at = self._caught_up_at(), self._committer.due_at
        taken = self._inlet.inbox.take()
        self._catch_up.taken(len(taken))
        placed = self._committer.sequencer.admit(taken)
        has_room = self._outlet.unconfirmed < 10 * _REPUBLISH_AT_ONCE
        republish = self._next_to_republish() if has_room else []
        if placed or republish or caught_up_at or (due_at is not None and due_at <= time.time()):
            await self._step(Batch(placed, republish, caught_up_at))
        return bool(taken or placed or republish)

    def _caught_up_at(self) -> float | None:
        """The time as of which to judge silence, or None if that is not due.

        It is the last time when no tick waited at the broker: a symbol in a backlog is not silent.
        """
        committer, catch_up = self._committer, self._catch_up
        watched = any(rule.timeout for rule in committer.settings.alerts)
        if not (watched and self._subscribed) or committer.sequencer.holding:
            return None
        catch_up.settled(self._inlet)
        if abs(catch_up.at - self._silence_checked) < _SILENCE_EVERY:
            return None
        self._silence_checked = catch_up.at
        return catch_up.at

    @property
    def _outlet_is_full(self) -> bool:
        return self._outlet.unconfirmed >= self._committer.settings.limits.queue

    async def _rest(self) -> None:
        """Wait for a delivery or a confirmation, but no longer than until other work is due."""
        committer = self._committer
        pause = _TIDY_AFTER if committer.untidy or committer.sequencer.holding else EVERY_SECONDS
        if committer.due_at is not None and not self._outlet_is_full:
            pause = min(pause, committer.due_at - time.time())
        try:
            async with asyncio.timeout(pause):
                await self._inlet.activity.wait()
        except TimeoutError:
            await self._step(Batch())  # trims the outbox, and finds out if the store has gone

    async def _step(self, batch: Batch) -> None:
        """Commit and deliver a batch. While the store fails, retry and acknowledge nothing."""
        while True:
            try:
                processed = await self._commit(batch)
                break
            except sqlite3.Error as error:
                await self._stall(error)
        while self._files.moved():
            await self._stall(None)
        await self._committer.deliver(batch, processed, self._inlet, self._outlet)
        linked = self._subscribed and not (self._inlet.error or self._outlet.error)
        if self._announcer.store_works() and linked:
            self._announcer.online(self._outlet)

    async def _commit(self, batch: Batch) -> Processed:
        cause = f"a write to the store has not finished in {_HUNG_SECONDS:g} s"
        cure = "check the disk, and the machine's load"
        alarm = asyncio.get_running_loop().call_later(
            _HUNG_SECONDS, self._announcer.stalled, self._outlet, cause, cure
        )
        try:
            return await self._committer.commit(batch)
        finally:
            alarm.cancel()

    async def _stall(self, error: sqlite3.Error | None) -> None:
        """Say why the store fails, and wait a little. Raise if the daemon has been told to stop."""
        if error is None or self._files.moved():
            directory = self._committer.settings.state_dir
            cause = f"the store in {directory} was deleted, moved or replaced"
            cure = "move it back, or restart to go on with what is there and publish a backup"
        else:
            cause = f"cannot write to the store: {error}"
            cure = "is the disk full? Free some space, and the ticks that wait are taken"
        problem = self._announcer.stalled(self._outlet, cause, cure)
        if self._stop.is_set():
            await self._go_offline()
            raise StreamfitError(problem) from None
        await asyncio.sleep(_RETRY_AFTER)

    def _next_to_republish(self) -> list[str]:
        # The symbols are listed here, between batches, since a batch may bring new ones.
        if self._republish_all:
            self._to_republish, self._republish_all = self._committer.symbols, False
        symbols = self._to_republish[-_REPUBLISH_AT_ONCE:]
        del self._to_republish[-_REPUBLISH_AT_ONCE:]
        return symbols

    async def _go_offline(self) -> None:
        self._announcer.offline(self._outlet)
        try:
            async with asyncio.timeout(_GOODBYE_SECONDS):
                with suppress(BrokerError):
                    await self._outlet.flush()
        except TimeoutError:
            self._outlet.abandon()
