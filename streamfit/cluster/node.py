"""One node: joins the cluster, does its share of the jobs, and leaves."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Failures, Unavailable
from streamfit.cluster.job import NodeContext, end
from streamfit.cluster.membership.leases import BEAT_SECONDS, Leases, NodeReport
from streamfit.cluster.membership.shared_settings import SharedSettings
from streamfit.cluster.membership.status_topic import OWNER, StatusTopic
from streamfit.cluster.node_health import NodeHealth
from streamfit.cluster.repartition import repartition
from streamfit.cluster.scheduler import Scheduler
from streamfit.cluster.storage.history import history
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.sessions import pending_changeover
from streamfit.cluster.storage.summary_mirror import Mirror
from streamfit.errors import StreamfitError
from streamfit.feed import prerequisites
from streamfit.mqtt import undelivered
from streamfit.pipeline.census import Census
from streamfit.pipeline.checkup import Checkup
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.status import Status
from streamfit.runtime.signals import unless_stopped
from streamfit.settings import Settings

_NEXT_SERVER_AFTER = 10
"""After this many seconds with no lease renewed, try another server: ours may be cut off."""

_GOODBYE_SECONDS = 3


class Node:
    """This process as a member of a cluster. `streamfit run` uses it as it does a single daemon."""

    def __init__(self, settings: Settings, link: Link) -> None:
        self._storage = storage = Storage(link, settings)
        self.metrics = metrics = Metrics()
        self.live = live = LiveState({}, partial(history, storage))
        self._failures = failures = Failures()
        self._mirror = Mirror(storage, live, failures)
        self._shared = SharedSettings(settings, storage)
        self._leases = Leases(storage, self._shared.digest)
        self._status_topic = StatusTopic(settings, self._leases.name, metrics, live.health)
        self._context = NodeContext(settings, storage, failures, metrics, self._mirror, live.health)
        self._health = NodeHealth(self._context, self._leases)
        self._scheduler = scheduler = Scheduler(self._context)
        self._census = Census(live)
        self._checkup = Checkup(settings, live)
        self._changing_over = True
        """True until we have read that no session of earlier settings waits to be emptied."""
        self._reached_at = time.monotonic()
        prerequisites.check(settings)
        live.report("not yet connected to the cluster")
        metrics.follow(live)
        metrics.backlog.set_function(lambda: sum(len(each.inbox) for each in scheduler.connections))
        metrics.unconfirmed.set_function(
            lambda: sum(each.unconfirmed for each in scheduler.connections)
        )
        metrics.lag.set_function(lambda: scheduler.lag)
        held = self._context.undelivered.values()
        metrics.undelivered.set_function(lambda: sum(map(len, held)))

    def reload(self, settings: Settings) -> None:
        """Take up other receivers and feeds, or raise `StreamfitError` and change nothing."""
        self._shared.check_reloaded(settings)
        prerequisites.check(settings)
        self._context.notifier.reload(settings)
        self._context.settings = self._checkup.settings = settings
        self.live.reloaded(settings)

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, then hand our jobs over."""
        try:
            async with self._context.notifier:
                await unless_stopped(stop, self._failures.outlast("joining", self._join))
                if not stop.is_set():
                    await self._serve(stop)
        finally:
            if self._leases.sequence:
                with suppress(Unavailable, TimeoutError):
                    async with asyncio.timeout(_GOODBYE_SECONDS):
                        await self._leases.leave()

    async def _join(self) -> None:
        try:
            await self._storage.prepare()
            await repartition(self._context, self._leases, self._shared)
            await self._shared.reach(self._leases)
        except Unavailable as error:
            self.live.report(str(error))
            self._health.report("cluster", error)
            await self._storage.link.close()
            raise

    async def _serve(self, stop: asyncio.Event) -> None:
        alone = not any(member.report.ready for member in self._leases.others)
        status_topic = asyncio.create_task(self._status_topic.run(claim=alone))
        tasks = [status_topic, *map(asyncio.create_task, (self._mirror.run(), self._checkup.run()))]
        self._reached_at = time.monotonic()
        try:
            while not stop.is_set():
                await self._beat()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                await unless_stopped(stop, asyncio.sleep(BEAT_SECONDS))
            self.live.report("stopping")
            await self._scheduler.drain()
            self._status_topic.show(None)
            self._status_topic.leave(last=not await self._others_serve())
            await asyncio.wait([status_topic], timeout=_GOODBYE_SECONDS)
        finally:
            await self._scheduler.drain()
            await end(tasks)

    async def _beat(self) -> None:
        """Renew our lease, match our jobs to the members, and bring the status up to date."""
        leases, status_topic = self._leases, self._status_topic
        self._scheduler.reap(has_served=status_topic.has_served)
        try:
            await leases.beat(self._report())
            self._reached_at = time.monotonic()
            if not leases.settled or any(e.settings != leases.settings for e in leases.others):
                await self._shared.check()
            if self._changing_over or not leases.settled:
                self._changing_over = bool(await pending_changeover(self._storage))
            if self._scheduler.follow(leases, changing_over=self._changing_over):
                # Report the new jobs at once, or a node that is joining would take them by force.
                await leases.beat(self._report())
        except Unavailable as error:
            self._failures.note("lease", error)
            if time.monotonic() - self._reached_at > _NEXT_SERVER_AFTER:
                self._reached_at = time.monotonic()
                await self._storage.link.close()
        else:
            self._failures.clear("lease")
        # A bridge on its way to another node is no outage: its session keeps the ticks.
        serving = self._mirror.loaded and (self._context.fed or status_topic.has_served)
        self._health.take_stock(status_topic.error, serving=serving)
        self._show(serving=serving)

    def _show(self, *, serving: bool) -> None:
        """Bring the status topic and `/readyz` up to date."""
        context, topic, troubles = self._context, self._status_topic, self.live.health.troubles
        members = self._leases.members.values()
        online = Status.online(
            context.settings,
            troubles,
            daemon=OWNER,
            confirms=all(member.upgraded for member in members),
            mends=all(member.keeps_mends for member in members),
            counts=self._census.counts(),
        )
        context.online = online.within(topic.max_packet)
        news: Status | None = online if serving else None
        if failure := next(iter(self._failures.lasting.values()), None):
            news, problem = Status.stalled(str(failure), troubles, daemon=OWNER), str(failure)
        elif not topic.connected:
            problem = str(topic.error or "not yet connected to the broker")
        elif cause := self._health.undelivered:
            problem = f"{cause}; {undelivered.CURE}"
        else:
            problem = "" if serving else "starting"
        topic.show(news)
        self.live.announce(news if topic.connected else None)
        self.live.report(problem or None)

    def _report(self) -> NodeReport:
        context, troubles = self._context, self._health.for_lease()
        return NodeReport(
            ready=self._mirror.loaded and self._status_topic.connected,
            jobs=self._scheduler.held,
            behind=self._scheduler.behind,
            notifies=bool(context.settings.notify),
            warnings=[each.text for each in troubles],
            troubles=[each.model_dump(mode="json") for each in troubles],
            tells=context.notifier.has_health_receivers,
            feeds=list(context.settings.named_feeds),
        )

    async def _others_serve(self) -> bool:
        """Whether another node is alive and ready. Only a lease renewed after ours proves it."""
        leases = self._leases
        with suppress(StreamfitError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_SECONDS):
                await leases.beat()
                since = leases.sequence
                while ready := [member for member in leases.others if member.report.ready]:
                    if any(member.sequence > since for member in ready):
                        return True
                    await asyncio.sleep(BEAT_SECONDS / 5)
                    await leases.beat()
        return False


@asynccontextmanager
async def open_node(settings: Settings) -> AsyncIterator[Node]:
    if settings.broker is None:
        raise StreamfitError("the nodes of a cluster share one MQTT broker; name it with --broker")
    link = Link(settings)
    try:
        yield Node(settings, link)
    finally:
        await link.close()
