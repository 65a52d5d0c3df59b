"""One node: joins the cluster, does its share of the jobs, and leaves."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from streamfit.cluster.agreement import Agreement
from streamfit.cluster.crew import Crew, end
from streamfit.cluster.faults import Troubles, Unavailable
from streamfit.cluster.job import Surroundings
from streamfit.cluster.link import Link
from streamfit.cluster.mirror import Mirror
from streamfit.cluster.presence import Presence
from streamfit.cluster.reading import history
from streamfit.cluster.roster import BEAT_SECONDS, Roster
from streamfit.cluster.streams import Streams
from streamfit.errors import StreamfitError
from streamfit.service.board import Board
from streamfit.service.metrics import Metrics
from streamfit.service.signals import unless_stopped
from streamfit.settings import Settings

_NEXT_SERVER_AFTER = 10
"""Seconds without a beat. Our server may be up, yet cut off from the others."""

_GOODBYE_SECONDS = 3


class Node:
    def __init__(self, settings: Settings, link: Link) -> None:
        self._streams = streams = Streams(link, settings)
        self.metrics = metrics = Metrics()
        self.board = board = Board({}, partial(history, streams))
        self._troubles = troubles = Troubles()
        self._mirror = Mirror(streams, board, troubles)
        self._agreement = Agreement(settings, streams)
        self._roster = Roster(streams, self._agreement.digest)
        self._presence = Presence(settings, self._roster.name, metrics)
        self._surroundings = Surroundings(settings, streams, troubles, metrics, self._mirror)
        self._crew = crew = Crew(self._surroundings)
        self._reached_at = time.monotonic()
        board.report("not yet connected to the cluster")
        metrics.symbols.set_function(lambda: len(board.summaries))
        metrics.ready.set_function(lambda: board.problem is None)
        metrics.backlog.set_function(lambda: sum(len(each.inbox) for each in crew.connections))
        metrics.unconfirmed.set_function(lambda: sum(each.unconfirmed for each in crew.connections))

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, then hand our jobs over."""
        try:
            await unless_stopped(stop, self._troubles.outlast("joining", self._join))
            if not stop.is_set():
                await self._serve(stop)
        finally:
            if self._roster.sequence:
                with suppress(Unavailable, TimeoutError):
                    async with asyncio.timeout(_GOODBYE_SECONDS):
                        await self._roster.leave()

    async def _join(self) -> None:
        try:
            await self._streams.prepare()
            await self._agreement.reach(self._roster)
        except Unavailable as error:
            self.board.report(str(error))
            await self._streams.link.close()
            raise

    async def _serve(self, stop: asyncio.Event) -> None:
        presence = asyncio.create_task(self._presence.run(self._agreement.retired_sessions))
        tasks = [presence, asyncio.create_task(self._mirror.run())]
        self._reached_at = time.monotonic()
        try:
            while not stop.is_set():
                await self._beat()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                await unless_stopped(stop, asyncio.sleep(BEAT_SECONDS))
            self.board.report("stopping")
            await self._crew.drain()
            self._presence.show(False, None)
            self._presence.leave(last=not await self._others_serve())
            await asyncio.wait([presence], timeout=_GOODBYE_SECONDS)
        finally:
            await self._crew.drain()
            await end(tasks)

    async def _beat(self) -> None:
        roster, presence = self._roster, self._presence
        self._crew.reap(has_served=presence.has_served)
        ready = self._mirror.loaded and presence.problem is None
        try:
            await roster.beat(ready, self._crew.held)
            self._reached_at = time.monotonic()
            if not roster.settled or any(e.settings != roster.settings for e in roster.others):
                await self._agreement.check()
            if self._crew.follow(roster):
                # At once, or a node that is just joining would take the same jobs by force.
                await roster.beat(ready, self._crew.held)
        except Unavailable as error:
            self._troubles.note("lease", error)
            if time.monotonic() - self._reached_at > _NEXT_SERVER_AFTER:
                self._reached_at = time.monotonic()
                await self._streams.link.close()
        else:
            self._troubles.clear("lease")
        # A bridge on its way to another node is no outage: its session keeps the ticks.
        serving = self._mirror.loaded and (self._surroundings.fed or presence.has_served)
        stalled = self._troubles.lasting
        presence.show(serving, stalled)
        self.board.report(stalled or presence.problem or (None if serving else "starting"))

    async def _others_serve(self) -> bool:
        """Only a record renewed after our last counts: its node may have been killed since."""
        roster = self._roster
        with suppress(StreamfitError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_SECONDS):
                await roster.beat()
                since = roster.sequence
                while ready := [member for member in roster.others if member.ready]:
                    if any(member.sequence > since for member in ready):
                        return True
                    await asyncio.sleep(BEAT_SECONDS / 5)
                    await roster.beat()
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
