"""Reading a frame's rows as bars, one symbol at a time so that memory stays small."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from math import isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfit.engine.bar import Bar
from streamfit.errors import StreamfitError
from streamfit.ingest.files.bars import plausibility
from streamfit.ingest.files.bars.builder import BarBuilder, RowColumns, Trail, is_split
from streamfit.ingest.files.bars.repeats import Repeats
from streamfit.ingest.files.bars.symptoms import Symptoms
from streamfit.ingest.files.columns.layout import Layout
from streamfit.ingest.files.columns.prices import Block
from streamfit.ingest.files.options import ReadSettings
from streamfit.ingest.files.report import Tally
from streamfit.ingest.files.values.date_column import padded_clocks
from streamfit.ingest.frames import typed_cells
from streamfit.ingest.frames.layout import frame_layout, plainly_named
from streamfit.ingest.frames.tables import Column, FrameTable
from streamfit.phrases import quoted

Positions = NDArray[np.intp]

_CHUNK = 1 << 16
_KEY = "frame"
"""The name under which each symbol is built, since a frame's own may be any value, or none."""


class SymbolBars(NamedTuple):
    """One symbol's bars, and the frame's rows that they came from."""

    ticker: object
    """Which set of prices they are from, in a frame that has several side by side."""
    symbol: str | None
    trail: Trail
    """The tick or split of each row that was used, with its position in the frame."""
    bars: list[Bar]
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
        self._dates: dict[int, typed_cells.FrameDates] = {}
        self._blocks: dict[object, tuple[FrameTable, Layout, Block]] = {}
        for table in tables:
            names = tuple(table.names)
            layout = layouts[names] = layouts.get(names) or frame_layout(table)
            for block in layout.blocks:
                ticker = block.symbol if table.ticker is None else table.ticker
                self._blocks[ticker] = table, layout, block
            if len(layout.blocks) > 1:
                _refuse_if_twins_differ(table, layout)
        self.tickers = list(self._blocks)
        """One for each set of prices. It is None if the headings name no ticker."""

    def symbols(self) -> Iterator[SymbolBars]:
        for ticker, (table, layout, block) in self._blocks.items():
            places = layout.places | block.places
            for role in self._foreign_prices(table, block):
                del places[role]
            if "symbol" in places:
                groups = _grouped(table.columns[places["symbol"]])
            else:
                groups = {ticker: np.arange(len(table.columns[0]))}
            for label, positions in groups.items():
                symbol = None if label is None else str(label)
                trail, bars = self._read(table, places, positions, symbol)
                yield SymbolBars(ticker, symbol, trail, bars, len(positions))

    def finish(self) -> list[str]:
        """Judge the frame whole, and return the warnings."""
        tally = self._tally
        skipped = []
        if tally.skipped:
            first = min(tally.skipped)
            skipped = [
                f"{len(tally.skipped)} of {tally.rows} rows are unusable; "
                f"at {first.place}, {first.reason}"
            ]
            if 2 * len(tally.skipped) > tally.rows:
                raise StreamfitError(skipped[0])
        found = plausibility.warnings_about(tally) + self._symptoms.warnings()
        return [*skipped, *self._notes, *found]

    def _read(
        self, table: FrameTable, places: dict[str, int], positions: Positions, symbol: str | None
    ) -> tuple[Trail, list[Bar]]:
        def column(role: str) -> Column:
            return table.columns[places[role]][positions]

        numbers = {}
        junk: dict[int, str] = {}
        for role in places.keys() - {"date", "time", "symbol"}:
            numbers[role], odd = typed_cells.numbers(column(role))
            if role == "split":
                odd = {row: cell for row, cell in odd.items() if cell != "False"}
            junk |= {row: f"{role} {quoted(cell)} is not a number" for row, cell in odd.items()}
        # A row with no prices is no fault: a frame has one for each day that any symbol traded.
        prices = zip(
            numbers["high"], numbers["low"], numbers.get("split") or repeat(0), strict=False
        )
        symbols = [
            None if isnan(high) and isnan(low) and row not in junk and not is_split(split) else _KEY
            for row, (high, low, split) in enumerate(prices)
        ]
        stamps = typed_cells.cells(column("date"))
        clocks = padded_clocks(typed_cells.texts(column("time"))) if "time" in places else []
        whole = table.columns[places["date"]]
        dates = self._dates.setdefault(id(whole), typed_cells.FrameDates(whole))
        keys = partial(zip, symbols, stamps, clocks or repeat(""))
        fetch = partial(_whole_rows, table, positions)
        repeats = Repeats(table.names, places.values(), keys, fetch)
        rows = RowColumns(
            positions.tolist(), symbols, stamps, clocks, dates, numbers, junk, False, repeats
        )

        builder, tally = BarBuilder(self._settings), Tally(locate=self._tally.locate)
        trail: Trail = []
        builder.add(rows, tally, trail=trail)
        plausibility.refuse_if_several_symbols(tally)
        self._tally.include(tally)
        if (history := builder.histories.get(_KEY)) is None:
            return trail, []
        bars, _ = history.finish()
        instants = not clocks and dates.is_instant(next(filter(None, stamps), None))
        self._symptoms.look_at(symbol, bars, history.days, instants=instants)
        return trail, bars

    def _foreign_prices(self, table: FrameTable, block: Block) -> list[str]:
        """Which of open and close to ignore, as they often lie well outside the range.

        A column that is plainly headed `Open` or `Close` is refused instead.
        """
        prices = {
            role: np.asarray(typed_cells.numbers(table.columns[at])[0], float)
            for role, at in block.places.items()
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


def _grouped(column: Column) -> dict[Any, Positions]:
    """Each value's positions, in order of first appearance."""
    codes: dict[Any, int] = {}
    coded = np.empty(len(column), np.int32)
    for start in range(0, len(column), _CHUNK):
        chunk = typed_cells.cells(column[start : start + _CHUNK])
        coded[start : start + _CHUNK] = [codes.setdefault(cell, len(codes)) for cell in chunk]
    ends = np.bincount(coded).cumsum()
    return dict(zip(codes, np.split(coded.argsort(kind="stable"), ends[:-1]), strict=False))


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
