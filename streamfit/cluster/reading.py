"""A cluster's stored bars, for the dashboard and for `export`. Nodes may be running."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from streamfit.cluster.book import Book, books
from streamfit.cluster.faults import Unavailable
from streamfit.cluster.link import Link
from streamfit.cluster.streams import Streams
from streamfit.engine.bar import Bar
from streamfit.errors import StreamfitError
from streamfit.settings import Settings

T = TypeVar("T")

_TRIES = 6


async def symbols_held(streams: Streams) -> list[str]:
    """Book by book: reading the stream through might never catch up with a busy cluster."""
    held = []
    for subject in await streams.state.subjects(streams.names.all_books):
        record = await streams.state.last(subject)
        if record is not None and (book := Book.decode(record.data)).summary:
            held.append(book.symbol)
    return sorted(held)


async def history(streams: Streams, symbol: str) -> list[Bar]:
    newest = await streams.state.last(streams.names.symbol(symbol, "book"))
    if newest is None:
        return []
    records = await streams.state.read_all(streams.names.symbol(symbol), newest.sequence)
    return await asyncio.to_thread(next(books(records), Book(symbol)).bars)


def stored_bars(settings: Settings, symbols: Sequence[str] = ()) -> Iterator[tuple[str, Bar]]:
    """The committed bars of these symbols, or of all, by symbol and day."""
    streams = Streams(Link(settings), settings)
    with asyncio.Runner() as runner:
        try:
            partitions = runner.run(_patiently(streams.stored_partitions))
            if partitions is None:
                raise StreamfitError(f"no cluster has run here with the prefix {settings.prefix}")
            streams.names.partitions = partitions
            chosen = sorted(set(symbols)) or runner.run(_patiently(partial(symbols_held, streams)))
            for symbol in chosen:
                for bar in runner.run(_patiently(partial(history, streams, symbol))):
                    yield symbol, bar
        finally:
            runner.run(streams.link.close())


async def _patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    for tried in range(1, _TRIES):
        try:
            return await attempt()
        except Unavailable:
            await asyncio.sleep(0.25 * tried)
    return await attempt()
