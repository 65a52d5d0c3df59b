"""The single daemon: opens the store, starts what it serves with, and stays connected."""

import asyncio
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from streamfit.daemon.announcer import Announcer
from streamfit.daemon.committer import Committer
from streamfit.daemon.session import Session
from streamfit.daemon.state_dir import StoreFiles, explained, open_for_writing
from streamfit.daemon.store import Store, stored_bars
from streamfit.engine.bar import Bar
from streamfit.feed import prerequisites
from streamfit.feed.supervisor import Supervisor
from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.embedded.broker import EmbeddedBroker
from streamfit.mqtt.errors import REFUSAL_CURE, BrokerError, Refused
from streamfit.mqtt.retries import retrying
from streamfit.pipeline import status
from streamfit.pipeline.checkup import Checkup
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices import Notifier
from streamfit.pipeline.ownership import Ownership
from streamfit.pipeline.session_health import SessionHealth
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle
from streamfit.runtime.signals import unless_stopped
from streamfit.settings import Settings

_STEADY_SECONDS = 5
"""A connection that lasts this long starts the back-off afresh."""


class Daemon:
    """One process that takes all of a feed. It runs a `Session` on one connection after another."""

    def __init__(self, settings: Settings, store: Store, disk: ThreadPoolExecutor) -> None:
        self.metrics = Metrics()
        self.live = live = LiveState(store.summaries(), self._history)
        self.metrics.follow(live)
        self._settings = settings
        self._notifier = Notifier(settings, self.metrics, live.health)
        self._ownership = Ownership(settings, None, live.health)
        self._announcer = announcer = Announcer(settings, live, self._ownership)
        self._committer = Committer(
            settings, store, disk, live, self.metrics, self._notifier, announcer.to_confirm_with
        )
        self._files = StoreFiles(settings.state_dir)
        self._session_health = SessionHealth(self.metrics, live.health)
        self._checkup = Checkup(settings, live)
        self._supervisor = Supervisor(settings, live.health)
        self._session: Session | None = None
        self.metrics.undelivered.set_function(lambda: len(self._committer.undelivered))
        self._has_subscribed = asyncio.Event()
        for symbol in store.nonpositive_symbols():
            settings.check_scale(symbol)
        # A trouble from the outset, so that a daemon which never comes up sends no heartbeat.
        live.health.report("broker", "not yet connected to the broker", self._broker_cure(None))

    def reload(self, settings: Settings) -> None:
        """Take up reloaded settings, or raise `StreamfitError` and change nothing."""
        prerequisites.check(settings)
        self._notifier.reload(settings)
        self._supervisor.follow(settings)
        if (settings.alerts, settings.feeds) != (self._settings.alerts, self._settings.feeds):
            self._committer.settings = self._announcer.settings = self._checkup.settings = settings
            self.live.reloaded(settings)
            if self._session is not None:
                self._session.republish_all()
        self._settings = settings

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set. Then the feeds drain, and after them the daemon."""
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._notifier)
            broker = None
            if self._settings.broker is None:
                broker = await stack.enter_async_context(EmbeddedBroker(self._settings))
            feeds_drained = asyncio.Event()
            beside = asyncio.create_task(unless_stopped(stop, self._feed_and_check()))
            beside.add_done_callback(lambda _: feeds_drained.set())
            try:
                await self._stay_connected(broker, feeds_drained)
            finally:
                beside.cancel()
                with suppress(asyncio.CancelledError):
                    await beside

    async def _feed_and_check(self) -> None:
        """Run the feeds and the checkup until cancelled. The feeds then send what they hold."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._checkup.run())
            # A broker throws away what nobody has subscribed to.
            await self._has_subscribed.wait()
            tasks.create_task(self._supervisor.run())

    async def _stay_connected(self, broker: EmbeddedBroker | None, stop: asyncio.Event) -> None:
        backoff, fault_log = Backoff(), Throttle()
        while not stop.is_set():
            began, suspects = time.monotonic(), dict(self._committer.undelivered.suspects)
            try:
                await self._serve(broker, stop)
            except BrokerError as error:
                # Wrong settings should fail at once. A running service outlasts a refusal,
                # which may be a broker's passing mistake.
                if isinstance(error, Refused) and not self._has_subscribed.is_set():
                    raise
                # Singling out a publication that makes the broker hang up takes a few
                # connections. While that search moves on, they follow each other quickly.
                hung_up_on = dict(self._committer.undelivered.suspects)
                if time.monotonic() - began > _STEADY_SECONDS or hung_up_on != suspects:
                    backoff.reset()
                delay = backoff.delay()
                self.live.report(str(error))
                self.live.health.report("broker", str(error), self._broker_cure(error))
                fault_log.warning("disconnected", reason=str(error), retry_in=round(delay, 1))
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), delay)

    async def _serve(self, broker: EmbeddedBroker | None, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            links = await unless_stopped(stop, self._connect(broker, stack))
            if links is None:
                return
            inlet, outlet = links
            self.metrics.backlog.set_function(lambda: len(inlet.inbox))
            self.metrics.unconfirmed.set_function(lambda: outlet.unconfirmed)
            waker = asyncio.create_task(stop.wait())
            waker.add_done_callback(lambda _: inlet.activity.set())
            stack.callback(waker.cancel)
            self._session = session = Session(
                self._committer, self._announcer, self._files, inlet, outlet, stop
            )
            await session.run(self._count_connection)

    def _count_connection(self) -> None:
        self.metrics.reconnects.inc(self._has_subscribed.is_set())
        self._has_subscribed.set()

    def _broker_cure(self, error: BrokerError | None) -> str:
        if isinstance(error, Refused):
            return REFUSAL_CURE
        if self._settings.broker is None:
            directory = self._settings.state_dir
            return f"check the free space in {directory}. The broker is started again by itself"
        return "check that the broker is running and can be reached. streamfit keeps trying"

    async def _connect(
        self, broker: EmbeddedBroker | None, stack: AsyncExitStack
    ) -> tuple[Connection, Connection]:
        """Claim the feed, and open the inlet for ticks and the outlet for all that we publish."""
        settings, activity = self._settings, asyncio.Event()
        waiting = 0 if broker is None else await broker.rewind()
        name, will = settings.session_id, status.offline(settings)
        undelivered = self._committer.undelivered
        await stack.enter_async_context(self._ownership.held(claim=broker is None))
        outlet = await stack.enter_async_context(
            connect(settings, f"{name}-out", will=will, activity=activity, undelivered=undelivered)
        )
        await stack.enter_async_context(retrying(settings, f"{name}-out", outlet))
        inlet = await stack.enter_async_context(
            connect(settings, name, persistent=True, activity=activity)
        )
        self._committer.sequencer.connected(inlet.session_present, waiting)
        had_session = self._committer.has_subscribed
        self._session_health.connected(inlet, had_session=had_session, settings=settings)
        return inlet, outlet

    async def _history(self, symbol: str) -> list[Bar]:
        bars = (bar for _, bar in stored_bars(self._settings.state_dir, [symbol]))
        return await asyncio.to_thread(list, bars)


@asynccontextmanager
async def open_daemon(settings: Settings) -> AsyncIterator[Daemon]:
    """Take the state directory, or raise a `StreamfitError` that says why not."""
    with (
        open_for_writing(settings.state_dir) as database,
        ThreadPoolExecutor(1, "streamfit-disk") as disk,
    ):
        with explained(settings.state_dir):
            daemon = Daemon(settings, Store(database), disk)
        yield daemon
