"""Keeps a node's live state in step with the summaries of all partitions."""

import asyncio
import time
from collections import Counter
from functools import partial

from streamfit.cluster.jetstream.errors import Failures
from streamfit.cluster.storage.provisioning import Storage
from streamfit.cluster.storage.symbol_state import SymbolState
from streamfit.pipeline.live_state import LiveState

_LOOK_EVERY = 0.25
_REST_PER_WORK = 15
"""Seconds of rest for each second of work. Every node reads every symbol, so the cost must not
grow with the traffic. The stream keeps each symbol's newest record, so a slow reader loses none."""


class Mirror:
    """Reads all summaries as they are stored, so that any node can show every symbol."""

    def __init__(self, storage: Storage, live: LiveState, failures: Failures) -> None:
        self.loaded = False
        self._storage = storage
        self._live = live
        self._failures = failures
        self._counts: Counter[int] = Counter()

    def count_outside(self, partition: int) -> int:
        """How many symbols all other partitions hold."""
        return len(self._live.summaries) - self._counts[partition]

    async def run(self) -> None:
        names, held, after = self._storage.names, self._live.summaries, 0
        # Under heavy traffic there is always more, so loading ends at what is the newest now.
        last = partial(self._storage.state.last, names.all_symbols)
        newest = await self._failures.outlast("dashboard", last)
        while True:
            read = partial(self._storage.state.read, names.all_symbols, after)
            records, more = await self._failures.outlast("dashboard", read)
            began = time.thread_time()
            if records:
                after = records[-1].sequence
                found = (SymbolState.decode(record.data) for record in records)
                changed = {state.symbol: state.summary for state in found}
                for symbol, summary in changed.items():
                    self._counts[names.partition(symbol)] += bool(summary) - (symbol in held)
                self._live.update(changed)
            self.loaded = newest is None or after >= newest.sequence
            if self.loaded:
                rest = _REST_PER_WORK * (time.thread_time() - began)
                await asyncio.sleep(rest if more else max(rest, _LOOK_EVERY))
