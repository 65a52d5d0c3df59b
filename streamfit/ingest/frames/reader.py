"""Reading a frame's rows as bars, one symbol at a time so that memory stays small."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, tzinfo
from functools import partial
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from streamfit.engine.bar import Bar
from streamfit.engine.mend import accepted_days
from streamfit.engine.series.splits import WaitingSplit, with_waiting
from streamfit.engine.tick import Split, Tick
from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import prefixed
from streamfit.ingest.files.bars import plausibility
from streamfit.ingest.files.bars.builder import BarBuilder, RowColumns, Trail
from streamfit.ingest.files.bars.history import History
from streamfit.ingest.files.bars.repeats import Repeats
from streamfit.ingest.files.bars.symptoms import Symptoms
from streamfit.ingest.files.bars.zoned_dates import StatedZones
from streamfit.ingest.files.columns.layout import Layout
from streamfit.ingest.files.columns.prices import Block
from streamfit.ingest.files.options import ReadSettings
from streamfit.ingest.files.report import Tally
from streamfit.ingest.files.values.date_column import padded_clocks
from streamfit.ingest.frames import typed_cells
from streamfit.ingest.frames.layout import frame_layout, plainly_named
from streamfit.ingest.frames.plain_rows import PlainRows, Positions, declares
from streamfit.ingest.frames.tables import Column, FrameTable
from streamfit.phrases import quoted

_CHUNK = 1 << 16
_KEY = "frame"
"""The name under which each symbol is built, since a frame's own may be any value, or none."""


class SymbolBars(NamedTuple):
    """One symbol's bars, and the frame's rows that they came from."""

    ticker: object
    """Which set of prices they are from, in a frame that has several side by side."""
    symbol: str | None
    rows: Positions
    """The positions of the rows whose prices were used, in order of time."""
    bars: list[Bar]
    changes: list[Tick | Split] | None
    """The tick of each of those rows, and the splits. None if each row is one of the `bars`."""
    accepted: frozenset[date]
    """The days whose spike or gap is real, in a frame of what `export` wrote."""
    size: int
    """The number of rows, used or not."""


class FrameReader:
    """Yields each symbol's bars from `symbols`, and then the warnings from `finish`.

    Any step raises `StreamfitError` if the frame is ambiguous or mostly wrong. `locate` puts a
    row's position in words.
    """

    def __init__(
        self, tables: list[FrameTable], settings: ReadSettings, locate: Callable[[int], str]
    ) -> None:
        self._settings = settings
        self._tally = Tally(locate=locate)
        self._symptoms = Symptoms()
        self._notes: dict[str, None] = {}
        # The tickers of a download share their headings and their dates.
        layouts: dict[tuple[str, ...], Layout] = {}
        self._dates: dict[int, tuple[typed_cells.FrameDates, PlainRows]] = {}
        self._blocks: dict[object, tuple[FrameTable, Layout, Block]] = {}
        for table in tables:
            names = tuple(table.names)
            layout = layouts[names] = layouts.get(names) or frame_layout(table)
            for block in layout.blocks:
                ticker = block.symbol if table.ticker is None else table.ticker
                self._blocks[ticker] = table, layout, block
            self._notes |= dict.fromkeys(layout.doubts)
            if len(layout.blocks) > 1:
                _refuse_if_twins_differ(table, layout)
        self.tickers = list(self._blocks)
        """The ticker of each set of prices, or None if the headings name none."""

    def symbols(self) -> Iterator[SymbolBars]:
        for ticker, (table, layout, block) in self._blocks.items():
            places = layout.places | block.places
            for role in self._foreign_prices(table, block):
                del places[role]
            if "symbol" in places:
                groups = _grouped(table.columns[places["symbol"]])
            else:
                groups = {ticker: np.arange(len(table.columns[0]))}
            zone, prices = layout.zone(), typed_cells.FramePrices(table, places)
            for label, positions in groups.items():
                symbol = None if label is None else str(label)
                yield self._read(table, places, prices, positions, zone, ticker, symbol)

    def finish(self) -> list[str]:
        """Judge the frame whole, and return the warnings."""
        tally = self._tally
        skipped = []
        if tally.skipped:
            first = min(tally.skipped)
            count = f"{len(tally.skipped)} of {tally.rows} rows are unusable"
            skipped = [prefixed(f"{count}; at {first.place}, ", first.reason)]
            if 2 * len(tally.skipped) > tally.rows:
                raise StreamfitError(skipped[0])
        found = plausibility.warnings_about(tally) + self._symptoms.warnings()
        return [*skipped, *self._notes, *found]

    def _read(
        self,
        table: FrameTable,
        places: dict[str, int],
        prices: typed_cells.FramePrices,
        positions: Positions,
        zone: tzinfo | None,
        ticker: object,
        symbol: str | None,
    ) -> SymbolBars:
        """Read one symbol's rows: the plain ones at once, and the others one by one."""
        whole = table.columns[places["date"]]
        if id(whole) not in self._dates:
            dates = typed_cells.FrameDates(whole)
            self._dates[id(whole)] = dates, PlainRows(dates, self._settings.days_of(_KEY))
        dates, plain_rows = self._dates[id(whole)]
        numbers, junk = prices.at(positions)
        # A row with no prices is no fault: a frame has one for each day that any symbol traded.
        priced = ~(np.isnan(numbers["high"]) & np.isnan(numbers["low"]))
        wanted = priced | declares(numbers.get("split"))
        wanted[list(junk)] = True
        plain = np.zeros(len(positions), bool)
        if places.keys().isdisjoint(("time", "mend")) and zone is None and not junk:
            plain = plain_rows.among(positions, numbers, wanted)
        others = np.flatnonzero(wanted & ~plain)
        rows = _columns(
            table,
            places,
            positions[others],
            dates,
            {role: column[others].tolist() for role, column in numbers.items()},
            {int(others.searchsorted(at)): reason for at, reason in junk.items()},
            zone,
        )

        builder = BarBuilder(self._settings)
        tally = Tally(rows=int(plain.sum()), locate=self._tally.locate)
        trail: Trail = []
        builder.add(rows, tally, trail=trail)
        plausibility.refuse_if_several_symbols(tally)
        self._tally.include(tally)
        history = builder.history(_KEY)
        plain_rows.put(history, positions[plain], {role: it[plain] for role, it in numbers.items()})
        bars, splits = history.finish()
        self._symptoms.look_at(symbol, bars, history)
        if plain.any():
            used = np.append(positions[plain], np.array([row for row, _ in trail], np.intp))
            used, changes = plain_rows.in_order(used), None
        else:
            used, changes = _in_order_of_time(trail, history, bars, splits)
        bars = with_waiting(bars, [WaitingSplit(*split) for split in splits])
        accepted = accepted_days(history.mends.values())
        return SymbolBars(ticker, symbol, used, bars, changes, accepted, len(positions))

    def _foreign_prices(self, table: FrameTable, block: Block) -> list[str]:
        """Which of open and close to ignore, as they often lie well outside the range.

        A column that is plainly headed `Open` or `Close` is refused instead.
        """
        prices = {
            role: typed_cells.numbers(table.columns[at])[0] for role, at in block.places.items()
        }
        high, low = prices.pop("high"), prices.pop("low")
        foreign = []
        for role, price in prices.items():
            with np.errstate(all="ignore"):
                slack = (high - low) / 4 + abs(high) / 1000
                far = (price > high + slack) | (price < low - slack)
            outside = int((far & (high >= low) & (price != 0)).sum())
            if outside <= 2 + len(price) / 5:
                continue
            fault = f"lies well outside the range in {outside} of {len(price)} rows"
            if role in plainly_named(table):
                raise StreamfitError(
                    f"{role} {fault}, as if only some columns were adjusted; "
                    "drop that column, or adjust them all"
                )
            name = quoted(table.names[block.places[role]])
            self._notes[f"{name} was not taken for the {role}, since it {fault}"] = None
            foreign.append(role)
        return foreign


def _columns(
    table: FrameTable,
    places: dict[str, int],
    positions: Positions,
    dates: typed_cells.FrameDates,
    numbers: dict[str, list[float]],
    junk: dict[int, str],
    zone: tzinfo | None,
) -> RowColumns:
    """Some rows of one symbol, in the form in which `BarBuilder` takes a file's rows."""
    stamps, clocks = dates.codes[positions].tolist(), []
    if "time" in places and len(positions):
        clocks = padded_clocks(typed_cells.texts(table.columns[places["time"]][positions]))
    mends = typed_cells.texts(table.columns[places["mend"]][positions]) if "mend" in places else ()
    keys = partial(zip, stamps, clocks or repeat(""))
    repeats = Repeats(table.names, places.values(), keys, partial(_whole_rows, table, positions))
    symbols = [_KEY] * len(stamps)
    return RowColumns(
        positions.tolist(),
        symbols,
        stamps,
        clocks,
        dates,
        numbers,
        junk,
        False,
        repeats,
        StatedZones(zone),
        mends,
    )


def _in_order_of_time(
    trail: Trail, history: History, bars: list[Bar], splits: list[Split]
) -> tuple[Positions, list[Tick | Split] | None]:
    """The positions of the rows that were used, oldest first, and their ticks with the splits.

    The ticks are None if each row made one bar, since the bars then say it all.
    """
    timed = [
        (tick.day, tick.moment.micros if tick.moment else None, row, tick)
        for row, tick in trail
        if isinstance(tick, Tick)
    ]
    timed = [it for it in timed if it[1] not in history.dropped or it[0] not in history.pairs]
    timed.sort(key=lambda it: (it[0], it[1] or 0))
    rows = np.array([row for _, _, row, _ in timed], np.intp)
    if len(rows) == len(bars):
        return rows, None
    declared = splits + [Split(bar.day, bar.split) for bar in bars if bar.split]
    changes: list[Tick | Split] = [*declared, *(tick for *_, tick in timed)]
    return rows, sorted(changes, key=lambda change: change.day)


def _grouped(column: Column) -> dict[Any, Positions]:
    """Each value's positions, in order of first appearance."""
    chunks = (column[start : start + _CHUNK] for start in range(0, len(column), _CHUNK))
    codes, values = typed_cells.coded(chain.from_iterable(map(typed_cells.cells, chunks)))
    ends = np.bincount(codes).cumsum()
    return dict(zip(values, np.split(codes.argsort(kind="stable"), ends[:-1]), strict=False))


def _whole_rows(
    table: FrameTable, positions: Positions, rows: list[int]
) -> dict[int, Sequence[str]]:
    columns = [typed_cells.texts(column[positions[rows]]) for column in table.columns]
    return dict(zip(rows, zip(*columns, strict=True), strict=True))


def _refuse_if_twins_differ(table: FrameTable, layout: Layout) -> None:
    for twin, role in layout.twins.items():
        used = layout.places[role]
        pairs = zip(*(typed_cells.texts(table.columns[at]) for at in (used, twin)), strict=True)
        if any(theirs not in ("", ours) for ours, theirs in pairs):
            raise StreamfitError(
                f"{quoted(table.names[used])} and {quoted(table.names[twin])} could both be the "
                f"{role}, and they differ; fit each set of prices with its own"
            )
