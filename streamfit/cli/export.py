"""`streamfit export`: writes what a daemon or a cluster has stored as CSV."""

import heapq
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

import click

from streamfit.cli.display.formats import csv_rows
from streamfit.cli.display.progress import progress
from streamfit.cli.flags.settings import with_settings
from streamfit.daemon.state_dir import open_for_reading
from streamfit.daemon.store import Store, stored_bars
from streamfit.engine.bar import Bar
from streamfit.engine.series.splits import WaitingSplit
from streamfit.engine.tick import Split, checked_symbol
from streamfit.errors import StreamfitError
from streamfit.formula_escaping import as_text
from streamfit.settings import Settings


@click.command()
@click.option("--symbol", "symbols", multiple=True, metavar="S", help="Only this one. Repeatable.")
@with_settings("state_dir", "cluster", "prefix")
def export(settings: Settings, symbols: tuple[str, ...]) -> None:
    """Write the stored bars and splits as CSV that `publish` reads back.

    The daemon may be running.

    \b
    streamfit export > bars.csv
    """
    for symbol in symbols:
        checked_symbol(symbol, len(symbol))
    ticks = stored(settings, symbols)
    first = list(islice(ticks, 1))
    if symbols and not first:
        raise StreamfitError(f"the store has no bars for {', '.join(symbols)}")
    rows = csv_rows(sys.stdout)
    rows.writerow(["symbol", "date", "open", "high", "low", "close", "split"])
    with progress("Exporting", None, wanted=not sys.stdout.isatty()) as advance:
        for symbol, tick in chain(first, ticks):
            if isinstance(tick, Split):
                values = [None, None, None, None, tick.ratio]
            else:
                values = [tick.open, tick.high, tick.low, tick.close, tick.split]
            rows.writerow([as_text(symbol), tick.day, *values])
            advance(1)


def stored(settings: Settings, symbols: Sequence[str] = ()) -> Iterator[tuple[str, Bar | Split]]:
    """The bars, and the splits that wait for one, of these symbols or of all, by symbol and day.

    Splits are read first, so one that moves onto its bar meanwhile comes twice and not never.
    """
    waiting: Mapping[str, Sequence[WaitingSplit]]
    if settings.cluster:
        from streamfit import cluster

        waiting = cluster.waiting_splits(settings, symbols)
        bars = cluster.stored_bars(settings, symbols)
    else:
        with open_for_reading(settings.state_dir) as database:
            waiting = {name: each.splits for name, each in Store(database).summaries().items()}
        bars = stored_bars(settings.state_dir, symbols)
    splits = sorted(
        (symbol, Split(day, ratio))
        for symbol in (set(symbols) or waiting)
        for day, ratio, _ in waiting.get(symbol, ())
        if ratio != 1
    )
    return heapq.merge(splits, bars, key=lambda pair: (pair[0], pair[1].day))
