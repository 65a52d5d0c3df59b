"""The one job that sends notices, so that a storm across partitions is one digest.

A worker commits its notices with the batch that led to them. This job moves them into the
cluster's queue, under its own fence, and the node's notifier sends from there.
"""

import json
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from secrets import token_hex

from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.jetstream.stream import Write
from streamfit.cluster.job import FencedJob, NodeContext
from streamfit.cluster.storage.subjects import Names
from streamfit.pipeline.notices import NoticeQueue
from streamfit.pipeline.notices.queue import LIMIT
from streamfit.pipeline.notices.wording import Notice

NOTICES = "notices"

_A_RECORD = 200
_LOOK_EVERY = 0.25
_QUIET_SECONDS, _GATHER_SECONDS = 1.0, 5.0
"""The lull to wait for, and the longest wait: partitions commit a storm at different moments."""


def notice_writes(names: Names, notices: Sequence[Notice]) -> list[Write]:
    """The records by which a worker hands its notices to the sender."""
    return [
        (names.notices(f"new.{token_hex(8)}"), json.dumps(notices[at : at + _A_RECORD]).encode())
        for at in range(0, len(notices), _A_RECORD)
    ]


class NoticeSender(FencedJob):
    """The job that sends notices. Its fence's head is the sequence of the last record it queued."""

    def __init__(self, node: NodeContext) -> None:
        self._subject = node.storage.names.notices
        fence = Fence(node.storage.state, self._subject("queue.fence"), node.failures, NOTICES)
        super().__init__(NOTICES, node, fence)

    async def run(self) -> None:
        node = self._node
        await self._fence.claim()
        read = partial(node.storage.state.read_all, self._subject("queue.*"), self._fence.sequence)
        stored = {
            record.subject.rpartition(".")[2]: record.data.decode()
            for record in await node.failures.outlast(self.name, read)
        }
        with closing(node.notifier.open_queue(stored)) as queue:
            self.serving = True
            while not self.stopping:
                await self._rest(_LOOK_EVERY)
                await self._commit(queue, *await self._gather())
            # What was sent during that last commit must not be sent again by the next holder.
            await self._commit(queue, [], int(self._fence.head or 0))

    async def _gather(self) -> tuple[list[Notice], int]:
        """The workers' new notices, and the sequence of the last record that was read."""
        node, notices, after = self._node, list[Notice](), int(self._fence.head or 0)
        began = found_at = time.monotonic()
        while not self.stopping and len(notices) < LIMIT:
            read = partial(node.storage.state.read, self._subject("new.*"), after)
            records, more = await node.failures.outlast(self.name, read)
            now = time.monotonic()
            for record in records:
                notices += [Notice(*row) for row in json.loads(record.data)]
                after, found_at = record.sequence, now
            if not notices or now > min(found_at + _QUIET_SECONDS, began + _GATHER_SECONDS):
                break
            if not more:
                await self._rest(_LOOK_EVERY)
        return notices, after

    async def _commit(self, queue: NoticeQueue, notices: list[Notice], through: int) -> None:
        if not notices and not queue.untidy:
            return
        records = queue.prepare(notices)
        writes = [(self._subject(f"queue.{key}"), text.encode()) for key, text in records.items()]
        await self._fence.commit(writes, b"%d" % through)
        queue.committed()
        if through:
            with suppress(Unavailable):  # the next trim will cover this one
                await self._node.storage.state.trim(self._subject("new.*"), through)
