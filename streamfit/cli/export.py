"""`streamfit export`: writes what a daemon or a cluster has stored as CSV."""

import heapq
import sys
from collections.abc import Iterator, Sequence
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import NamedTuple

import click

from streamfit.cli.display.formats import csv_rows
from streamfit.cli.display.progress import progress
from streamfit.cli.flags.settings import with_settings
from streamfit.daemon.state_dir import open_for_reading
from streamfit.daemon.store import Store, stored_bars
from streamfit.engine.bar import Bar
from streamfit.engine.mend import Marked, Mend, mark_text, with_mends
from streamfit.engine.tick import Split, Tick, checked_symbol
from streamfit.errors import StreamfitError
from streamfit.formula_escaping import as_text
from streamfit.settings import Settings

_COLUMNS = ["symbol", "date", "open", "high", "low", "close", "split"]


class Stored(NamedTuple):
    """What a store holds of some symbols."""

    symbols: Iterator[tuple[str, list[Bar | Split | Mend]]]
    """In order, each with its bars, the splits that wait for a bar, and its mends."""
    mended: bool
    """Whether any of them has a mend."""


@click.command()
@click.option("--symbol", "symbols", multiple=True, metavar="S", help="Only this one. Repeatable.")
@with_settings("state_dir", "cluster", "prefix")
def export(settings: Settings, symbols: tuple[str, ...]) -> None:
    """Write the stored bars, splits and mends as CSV that `publish` reads back.

    The daemon may be running, and the store may be a read-only copy.

    \b
    streamfit export > bars.csv
    """
    for symbol in symbols:
        checked_symbol(symbol, len(symbol))
    held, mended = stored(settings, symbols)
    first = list(islice(held, 1))
    if symbols and not first:
        raise StreamfitError(f"the store has no bars for {', '.join(symbols)}")
    rows, columns = csv_rows(sys.stdout), [*_COLUMNS, "mend"] if mended else _COLUMNS
    rows.writerow(columns)
    with progress("Exporting", None, wanted=not sys.stdout.isatty()) as advance:
        for symbol, its in chain(first, held):
            name = as_text(symbol)
            for tick in with_mends(its):
                rows.writerow([name, tick.day, *_cells(tick)][: len(columns)])
            advance(len(its))


def stored(settings: Settings, symbols: Sequence[str] = ()) -> Stored:
    """Read these symbols, or all, from the store that the settings name.

    Summaries are read first, so a split that moves onto its bar meanwhile comes twice, not never.
    """
    if settings.cluster:
        from streamfit.cluster.storage import history

        summaries = history.stored_summaries(settings, symbols)
        bars = history.stored_bars(settings, symbols)
    else:
        with open_for_reading(settings.state_dir) as database:
            summaries = Store(database).summaries()
        bars = stored_bars(settings.state_dir, symbols)
    others: list[tuple[str, Split | Mend]] = []
    for symbol in sorted(summaries.keys() & (symbols or summaries)):
        summary = summaries[symbol]
        others += [(symbol, Split(day, ratio)) for day, ratio, _ in summary.splits if ratio != 1]
        others += [(symbol, mend) for mend in summary.mends]
    by_symbol = groupby(heapq.merge(others, bars, key=itemgetter(0)), itemgetter(0))
    return Stored(
        ((symbol, [row for _, row in rows]) for symbol, rows in by_symbol),
        any(isinstance(row, Mend) for _, row in others),
    )


def _cells(row: Bar | Split | Marked) -> list[float | str | None]:
    """A row's cells after its date."""
    tick, mend = (row.change, mark_text(row.mark)) if isinstance(row, Marked) else (row, None)
    if isinstance(tick, Bar | Tick):
        return [tick.open, tick.high, tick.low, tick.close, tick.split, mend]
    return [None, None, None, None, tick.ratio if isinstance(tick, Split) else None, mend]
