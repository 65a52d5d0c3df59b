"""One node: joins the cluster, does its share of the jobs, and leaves."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Failures, Unavailable
from streamfit.cluster.job import NodeContext, end
from streamfit.cluster.membership.leases import BEAT_SECONDS, Leases, Report
from streamfit.cluster.membership.shared_settings import SharedSettings
from streamfit.cluster.membership.status_topic import StatusTopic
from streamfit.cluster.repartition import repartition
from streamfit.cluster.scheduler import Scheduler
from streamfit.cluster.storage.history import history
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.sessions import pending_changeover
from streamfit.cluster.storage.summary_mirror import Mirror
from streamfit.errors import StreamfitError
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.status import Census
from streamfit.runtime.signals import unless_stopped
from streamfit.settings import Settings

_NEXT_SERVER_AFTER = 10
"""After this many seconds with no lease renewed, try another server: ours may be cut off."""

_GOODBYE_SECONDS = 3

_WARNINGS_SHOWN, _WARNING_LENGTH = 5, 240
"""The status must get through a broker whose packet limit is what they warn of."""


class Node:
    """This process as a member of a cluster. It stands where the single daemon otherwise does."""

    def __init__(self, settings: Settings, link: Link) -> None:
        self._storage = storage = Storage(link, settings)
        self.metrics = metrics = Metrics()
        self.live = live = LiveState({}, partial(history, storage))
        self._failures = failures = Failures()
        self._mirror = Mirror(storage, live, failures)
        self._shared = SharedSettings(settings, storage)
        self._leases = Leases(storage, self._shared.digest)
        self._status_topic = StatusTopic(settings, self._leases.name, metrics)
        self._context = NodeContext(settings, storage, failures, metrics, self._mirror)
        self._scheduler = scheduler = Scheduler(self._context)
        self._census = Census(live)
        self._notifies = bool(settings.notify)
        self._changing_over = True
        """True until we have read that no session of earlier settings waits to be emptied."""
        self._reached_at = time.monotonic()
        live.set_rules(settings.alerts)
        live.report("not yet connected to the cluster")
        metrics.symbols.set_function(lambda: len(live.summaries))
        metrics.ready.set_function(lambda: live.problem is None)
        metrics.backlog.set_function(lambda: sum(len(each.inbox) for each in scheduler.connections))
        metrics.unconfirmed.set_function(
            lambda: sum(each.unconfirmed for each in scheduler.connections)
        )
        metrics.lag.set_function(lambda: scheduler.lag)
        undelivered = self._context.undelivered.values()
        metrics.undelivered.set_function(lambda: sum(map(len, undelivered)))

    def reload(self, settings: Settings) -> None:
        """Take up other receivers of notices. The rules are shared, and so cannot change here."""
        if settings.alerts != self._context.settings.alerts:
            raise StreamfitError(
                "a cluster's nodes must agree on the alert rules; to change them, stop every node "
                "and start again"
            )
        self._context.notifier.reload(settings)
        self._notifies = bool(settings.notify)

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, then hand our jobs over."""
        try:
            await unless_stopped(stop, self._failures.outlast("joining", self._join))
            if not stop.is_set():
                async with self._context.notifier:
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
            await self._storage.link.close()
            raise

    async def _serve(self, stop: asyncio.Event) -> None:
        alone = not any(member.report.ready for member in self._leases.others)
        status_topic = asyncio.create_task(self._status_topic.run(claim=alone))
        tasks = [status_topic, asyncio.create_task(self._mirror.run())]
        self._reached_at = time.monotonic()
        try:
            while not stop.is_set():
                await self._beat()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                await unless_stopped(stop, asyncio.sleep(BEAT_SECONDS))
            self.live.report("stopping")
            await self._scheduler.drain()
            self._status_topic.show(False, None, {})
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
                # At once, or a node that is just joining would take the same jobs by force.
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
        stalled = self._failures.lasting
        status_topic.show(serving, stalled, self._details())
        problem = stalled or status_topic.problem or self._undelivered_problem()
        self.live.report(problem or (None if serving else "starting"))

    def _report(self) -> Report:
        scheduler, topic = self._scheduler, self._status_topic
        warnings = [self._undelivered_problem(), topic.warning]
        warnings += [text for health in self._context.sessions.values() for text in health.warnings]
        ready = self._mirror.loaded and topic.problem is None
        return Report(
            ready, scheduler.held, scheduler.behind, self._notifies, [*filter(None, warnings)]
        )

    def _details(self) -> dict[str, Any]:
        """The `online` status's fields, which are the same on every node that is up to date."""
        members = self._leases.members.values()
        warnings = sorted({text for each in members for text in each.report.warnings})
        return {
            "confirms": all(member.upgraded for member in members),
            "counts": self._census.counts(),
            "warnings": [_shortened(text) for text in warnings[:_WARNINGS_SHOWN]],
        }

    def _undelivered_problem(self) -> str | None:
        problems = (each.problem for each in self._context.undelivered.values())
        return next(filter(None, problems), None)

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


def _shortened(text: str) -> str:
    half = _WARNING_LENGTH // 2
    return text if len(text) <= _WARNING_LENGTH else f"{text[:half]}...{text[-half:]}"


@asynccontextmanager
async def open_node(settings: Settings) -> AsyncIterator[Node]:
    if settings.broker is None:
        raise StreamfitError("the nodes of a cluster share one MQTT broker; name it with --broker")
    link = Link(settings)
    try:
        yield Node(settings, link)
    finally:
        await link.close()
