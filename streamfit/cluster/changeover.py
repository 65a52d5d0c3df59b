"""A changeover: empties the former MQTT sessions, after a change of the filters or the client id.

No bridge runs meanwhile, so what was queued comes before anything new.

1. Carry what the former sessions hold, by the former rule for overlaps, until they have caught up.
2. Subscribe the new sessions. From here they queue everything.
3. Let go of each former one once it has caught up again. The last filter goes first, since it
   leaves ticks to those before it.
4. Carry the rest from those that are not wanted any more, and end them.

What a live feed sends between 2 and 3 is applied twice, in order, with the same effect as once.
"""

import asyncio
import json
import time
from collections.abc import Awaitable, Callable

from streamfit.cluster.bridge import Bridge
from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.job import FencedJob, NodeContext, end
from streamfit.cluster.storage.sessions import Sessions, listed
from streamfit.mqtt.connection import Connection, connect
from streamfit.runtime.logs import log
from streamfit.runtime.signals import unless_stopped

CHANGEOVER = "changeover"

_LOOK_EVERY = 0.02
_QUIET_SECONDS = 0.5

Confirm = Callable[[], Awaitable[None]]


class FormerBridge(Bridge):
    """Carries a session of earlier settings, and leaves its subscription as it finds it."""

    def __init__(
        self, node: NodeContext, tick_filter: str, sessions: Sessions, confirm: Confirm
    ) -> None:
        super().__init__(node, tick_filter, sessions)
        self._confirm_changeover = confirm

    async def caught_up(self) -> None:
        """Wait until all that the session holds now is in the log, however long that takes."""
        now = time.time()
        while self._catch_up.proven_at < now:
            await asyncio.sleep(_LOOK_EVERY)

    async def unsubscribe(self) -> None:
        assert self.connection is not None
        await self.connection.unsubscribe([self._filter])

    async def emptied(self) -> None:
        """After `unsubscribe`, wait until the session gives no more."""
        before = None
        while before != self._fence.sequence:
            before = self._fence.sequence
            await asyncio.sleep(_QUIET_SECONDS)
            await self.caught_up()

    async def end_session(self) -> None:
        """End the session at the broker, and drop its receipts, which name its packet ids."""
        await self._fence.commit([self._receipts_record([], replace=True)], b"")
        async with connect(self._node.settings, self.session):  # a clean start ends it
            pass

    async def _subscribe(self, inlet: Connection) -> None:
        """Do nothing: a subscription that is gone must stay so."""

    async def _connected(self, inlet: Connection) -> None:
        # If we were paused, the changeover may be over, and this session may have another rule.
        await self._confirm_changeover()
        await super()._connected(inlet)


class Changeover(FencedJob):
    """The job that empties former sessions. Its fence's head lists those that are still to do."""

    def __init__(self, node: NodeContext) -> None:
        fence = Fence(node.storage.state, node.storage.names.changeover, node.failures, CHANGEOVER)
        super().__init__(CHANGEOVER, node, fence)
        self._current = Sessions.of(node.settings)
        self._confirming = asyncio.Lock()
        self._bridges: dict[FormerBridge, asyncio.Task[None]] = {}

    @property
    def lag(self) -> float:
        return max((bridge.lag for bridge in self._bridges), default=0)

    async def run(self) -> None:
        try:
            await unless_stopped(self._activity, self._change_over())
        finally:
            await end(self._bridges.values())

    async def _change_over(self) -> None:
        await self._fence.claim()
        if former := listed(self._fence.head):
            self.serving = True
            for done, sessions in enumerate(former, 1):
                await self._empty(sessions)
                await self._fence.commit([], json.dumps(former[done:]).encode())
            log.info("the former sessions are empty")

    async def _empty(self, former: Sessions) -> None:
        bridges = [FormerBridge(self._node, each, former, self._confirm) for each in former.filters]
        self._bridges = {bridge: asyncio.create_task(bridge.run()) for bridge in bridges}
        for bridge in bridges:
            await self._while_carrying(bridge.caught_up())
        await self._subscribe(former)
        wanted = set(map(self._current.name, self._current.filters))
        retired = [bridge for bridge in bridges if bridge.session not in wanted]
        for bridge in reversed(bridges):
            await self._while_carrying(bridge.caught_up())
            if bridge in retired:
                await self._while_carrying(bridge.unsubscribe())
            else:
                await self._finish(bridge)
        for bridge in retired:
            await self._while_carrying(bridge.emptied())
            await self._finish(bridge)
            await bridge.end_session()

    async def _confirm(self) -> None:
        async with self._confirming:
            await self._fence.confirm()

    async def _subscribe(self, former: Sessions) -> None:
        for tick_filter in self._current.filters:
            session = self._current.name(tick_filter)
            if session not in map(former.name, former.filters):
                async with connect(self._node.settings, session, persistent=True) as inlet:
                    await _subscribe_past_backlog(inlet, tick_filter)

    async def _finish(self, bridge: FormerBridge) -> None:
        bridge.stop()
        await self._bridges[bridge]
        del self._bridges[bridge]

    async def _while_carrying(self, step: Awaitable[None]) -> None:
        """Wait for the step, and raise what any bridge raises meanwhile."""
        task = asyncio.ensure_future(step)
        try:
            done, _ = await asyncio.wait(
                [task, *self._bridges.values()], return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            task.cancel()
        for each in done:
            each.result()


async def _subscribe_past_backlog(inlet: Connection, tick_filter: str) -> None:
    """Subscribe, reading past any ticks ahead of the answer. Unacknowledged, they come again."""
    subscribing = asyncio.create_task(inlet.subscribe([tick_filter]))
    try:
        while not subscribing.done():
            while inlet.inbox:
                inlet.inbox.take()
            await asyncio.wait([subscribing], timeout=_LOOK_EVERY)
        subscribing.result()
    finally:
        subscribing.cancel()
