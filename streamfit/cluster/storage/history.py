"""A cluster's stored bars, for the dashboard and for `export`. Nodes may be running."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from streamfit.cluster.jetstream.connection import Link
from streamfit.cluster.jetstream.errors import Unavailable
from streamfit.cluster.storage.provisioning import CHANGING, Storage
from streamfit.cluster.storage.subjects import OWN_RECORD
from streamfit.cluster.storage.symbol_state import SymbolState, states
from streamfit.engine.bar import Bar
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.errors import StreamfitError
from streamfit.settings import Settings

T = TypeVar("T")

_TRIES = 6


async def summaries(storage: Storage, symbols: Sequence[str] = ()) -> dict[str, SymbolSummary]:
    """The summaries of these symbols or of all, in order of symbol.

    They are read one by one: reading the stream through might never catch up with a busy cluster.
    """
    names, held = storage.names, {}
    subjects = [names.symbol(symbol, OWN_RECORD) for symbol in symbols]
    for subject in subjects or await storage.state.subjects(names.all_symbols):
        record = await storage.state.last(subject)
        if record is not None and (state := SymbolState.decode(record.data)).summary:
            held[state.symbol] = state.summary
    return dict(sorted(held.items()))


async def history(storage: Storage, symbol: str) -> list[Bar]:
    """All of a symbol's bars, oldest first."""
    newest = await storage.state.last(storage.names.symbol(symbol, OWN_RECORD))
    if newest is None:
        return []
    records = await storage.state.read_all(storage.names.symbol(symbol), newest.sequence)
    return await asyncio.to_thread(next(states(records), SymbolState(symbol)).bars)


def stored_bars(settings: Settings, symbols: Sequence[str] = ()) -> Iterator[tuple[str, Bar]]:
    """The committed bars of these symbols, or of all, by symbol and day."""
    with _opened(settings) as (storage, runner):
        chosen = symbols or list(runner.run(_patiently(partial(summaries, storage))).keys())
        for symbol in sorted(set(chosen)):
            for bar in runner.run(_patiently(partial(history, storage, symbol))):
                yield symbol, bar


def stored_summaries(settings: Settings, symbols: Sequence[str] = ()) -> dict[str, SymbolSummary]:
    """The committed summaries of these symbols, or of all."""
    with _opened(settings) as (storage, runner):
        return runner.run(_patiently(partial(summaries, storage, symbols)))


@contextmanager
def _opened(settings: Settings) -> Iterator[tuple[Storage, asyncio.Runner]]:
    storage = Storage(Link(settings), settings)
    with asyncio.Runner() as runner:
        try:
            partitions = runner.run(_patiently(storage.stored_partitions))
            if partitions is None:
                raise StreamfitError(f"no cluster has run here with the prefix {settings.prefix}")
            if partitions == CHANGING:
                raise StreamfitError("the partitions are being changed; start a node to finish")
            storage.names.partitions = partitions
            yield storage, runner
        finally:
            runner.run(storage.link.close())


async def _patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    for tried in range(1, _TRIES):
        try:
            return await attempt()
        except Unavailable:
            await asyncio.sleep(0.25 * tried)
    return await attempt()
