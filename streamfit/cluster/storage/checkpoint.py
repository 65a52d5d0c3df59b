"""What a worker stores beside its symbols: its place in the log, and its outbox."""

import json
import zlib
from collections.abc import Iterable, Sequence
from functools import partial

from streamfit.cluster.jetstream.fence import Fence
from streamfit.cluster.jetstream.stream import Record, Write, parts
from streamfit.cluster.storage.log_position import Position
from streamfit.cluster.storage.subjects import Names
from streamfit.pipeline.outbox import pack, unpack
from streamfit.topics import Publication

_CLOCKS_APART = 1.0
"""Seconds by which the leaders of two streams may disagree."""


class Checkpoint:
    """Loads and commits one partition's position and outbox.

    The head, which is the record that ends each commit, is `[sequence, entries, parts of the
    outbox]`. Older nodes need exactly that, so the position's stamp has a record of its own. They
    may leave that record out of date.
    """

    def __init__(self, names: Names, partition: int, fence: Fence) -> None:
        self._subject = partial(names.state, partition)
        self._fence = fence
        self._stored: dict[str, bytes] = {}

    def load(self, records: Iterable[Record]) -> tuple[Position, list[Publication]]:
        stored = {record.subject: record.data for record in records}
        sequence, entries, count = json.loads(self._fence.head or b"[0, 0, 0]")
        position = Position(*json.loads(stored.get(self._subject("position"), b"[]")))
        if position[:2] != (sequence, entries):
            position = Position(sequence, entries, self._fence.left_at + _CLOCKS_APART)
        outbox = b"".join(stored[self._subject(f"outbox.{n}")] for n in range(count))
        return position, unpack(zlib.decompress(outbox)) if outbox else []

    async def commit(
        self,
        writes: Sequence[Write],
        position: Position,
        publications: Sequence[Publication],
        undelivered: str,
    ) -> None:
        outbox = parts(zlib.compress(pack(publications), 1)) if publications else []
        items = {"position": json.dumps(position).encode(), "undelivered": undelivered.encode()}
        changed = [(item, data) for item, data in items.items() if data != self._stored.get(item)]
        changed += [(f"outbox.{number}", part) for number, part in enumerate(outbox)]
        await self._fence.commit(
            [*writes, *((self._subject(item), data) for item, data in changed)],
            json.dumps([position.sequence, position.entries, len(outbox)]).encode(),
        )
        self._stored = items
