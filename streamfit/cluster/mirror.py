"""Keeps a node's board in step with the summaries of all partitions."""

import asyncio
import time
from collections import Counter
from functools import partial

from streamfit.cluster.book import Book
from streamfit.cluster.faults import Troubles
from streamfit.cluster.streams import Streams
from streamfit.service.board import Board

_LOOK_EVERY = 0.25
_REST_PER_WORK = 15
"""Every node reads every symbol, so this must not grow with the cluster's traffic. The stream
keeps only a symbol's newest record: reading slowly skips revisions, and misses no symbol."""


class Mirror:
    def __init__(self, streams: Streams, board: Board, troubles: Troubles) -> None:
        self.loaded = False
        self._streams = streams
        self._board = board
        self._troubles = troubles
        self._counts: Counter[int] = Counter()

    def count_outside(self, partition: int) -> int:
        """The symbols of all other partitions."""
        return len(self._board.summaries) - self._counts[partition]

    async def run(self) -> None:
        names, held, after = self._streams.names, self._board.summaries, 0
        # Under heavy traffic there is always more, so loading ends at what is the newest now.
        last = partial(self._streams.state.last, names.all_books)
        newest = await self._troubles.outlast("dashboard", last)
        while True:
            read = partial(self._streams.state.read, names.all_books, after)
            records, more = await self._troubles.outlast("dashboard", read)
            began = time.thread_time()
            if records:
                after = records[-1].sequence
                found = (Book.decode(record.data) for record in records)
                changed = {book.symbol: book.summary for book in found}
                for symbol, summary in changed.items():
                    self._counts[names.partition(symbol)] += bool(summary) - (symbol in held)
                self._board.update(changed)
            self.loaded = newest is None or after >= newest.sequence
            if self.loaded:
                rest = _REST_PER_WORK * (time.thread_time() - began)
                await asyncio.sleep(rest if more else max(rest, _LOOK_EVERY))
