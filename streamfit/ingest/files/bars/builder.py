"""Checking each row of a table, and merging the rows into one bar for each symbol and day."""

from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from math import isnan, nan
from typing import NamedTuple

from streamfit.engine.bar import Bar, updated
from streamfit.engine.days.times import When
from streamfit.engine.mend import read_mend
from streamfit.engine.tick import (
    ScaleName,
    Split,
    Tick,
    checked_split,
    checked_symbol,
    checked_tick,
)
from streamfit.errors import BadTick, StreamfitError
from streamfit.ingest.files.advice import prefixed
from streamfit.ingest.files.bars.history import History
from streamfit.ingest.files.bars.repeats import Repeats
from streamfit.ingest.files.bars.zoned_dates import Dates, StatedZones, ZonedDates
from streamfit.ingest.files.options import ReadSettings
from streamfit.ingest.files.report import Tally

_PULSE = 4096
_NUMBERS = ("high", "low", "open", "close", "split")
_ROUNDING = 0.001
"""How far outside its range, as a share of the price, rounding may put an open or a close."""

Trail = list[tuple[int, Tick | Split]]
"""The tick or split of each row that was used, with the row's line number."""


class RowColumns(NamedTuple):
    """A table's rows as parallel columns, with one set of prices."""

    lines: Sequence[int]
    symbols: Sequence[str | None]
    """Each row's symbol, or None for a row that is not wanted."""
    stamps: Sequence[object]
    """The cells of the date column."""
    clocks: Sequence[str]
    """The cells of the time column. Empty if there is none."""
    dates: Dates
    numbers: Mapping[str, Sequence[float]]
    """By role, with NaN where a cell holds no number."""
    junk: Mapping[int, str]
    """By row, what is wrong with a cell that is neither empty nor a number."""
    trades: bool
    """Whether one column serves as both high and low, so that each row is a part of its day."""
    repeats: Repeats
    zones: StatedZones
    mends: Sequence[str] = ()
    """The cells of an export's `mend` column. Empty if there is none."""


class BarBuilder:
    """Builds each symbol's `History` from the rows of any number of tables."""

    def __init__(self, settings: ReadSettings, *, revisions: bool = False) -> None:
        """With `revisions`, a repeated day is always a correction, never another security."""
        self._settings = settings
        self._revisions = revisions
        self.histories: dict[str, History] = {}

    def add(
        self,
        rows: RowColumns,
        tally: Tally,
        pulse: Callable[[int], None] | None = None,
        trail: Trail | None = None,
    ) -> None:
        """Take in the rows. Raises `StreamfitError` if one symbol proves to be two securities.

        Unusable rows are counted in `tally`. `pulse` is told the position now and then.
        """
        columns = (rows.numbers.get(role) or repeat(nan) for role in _NUMBERS)
        numbers = zip(*columns, strict=False)
        dates = ZonedDates(rows.dates, rows.zones, rows.symbols, rows.stamps, rows.clocks)
        extras = rows.mends or "vendor_split" in rows.numbers
        for at, (symbol, prices) in enumerate(zip(rows.symbols, numbers, strict=False)):
            if pulse and not at % _PULSE:
                pulse(at)
            if symbol is None:
                continue
            tally.rows += 1
            line = rows.lines[at]
            try:
                history = self.history(symbol)
                when = dates.read(at, history.days)
                if history.stamps is None and when[1]:
                    history.stamps = dates.kind(at)
                if at in rows.junk:
                    raise BadTick("number", rows.junk[at])
                if extras and _take_extras(history, when, prices, rows, at):
                    continue
                change = _change(history, when, prices, rows.trades, tally, line)
            except BadTick as error:
                tally.skip(line, error.kind, str(error))
                continue
            if change is None:
                tally.passed_over += 1
            elif self._apply(change, history, rows, at, tally) and trail is not None:
                trail.append((line, change))

    def _apply(
        self, change: Tick | Split, history: History, rows: RowColumns, at: int, tally: Tally
    ) -> bool:
        """Write the row at position `at` into its day. False if an earlier row stands instead."""
        if isinstance(change, Split):
            history.splits[change.day] = change
            return True
        held = history.by_day.get(change.day)
        bar = updated(held, change)
        if held and not rows.trades:
            if not bar.first == bar.last == held.last:
                pair = None if bar.day in history.pairs else (held, updated(None, change))
                history.pairs[bar.day] = pair
            elif not self._supersedes(bar, held, rows, at, tally):
                return False
        history.by_day[change.day] = bar
        return True

    def history(self, symbol: str) -> History:
        """The symbol's history, begun if it is new. Raises `BadTick` for an unusable symbol."""
        if symbol in self.histories:
            return self.histories[symbol]
        if not symbol.strip():
            raise BadTick("symbol", "the symbol is missing")
        checked_symbol(symbol, self._settings.symbol_length)
        settings = self._settings
        history = History(
            settings.scale_of(symbol), settings.days_of(symbol), settings.periods_of(symbol)
        )
        self.histories[symbol] = history
        return history

    def _supersedes(self, bar: Bar, held: Bar, rows: RowColumns, at: int, tally: Tally) -> bool:
        """Whether a row replaces the earlier one with the same day, or the same time of day."""
        if (held.high, held.low) == (bar.high, bar.low):
            return True
        line, repeats = rows.lines[at], rows.repeats
        # A revision overlaps the bar that it corrects; another security's bar seldom does.
        unrelated = bar.low > held.high or bar.high < held.low
        rival = None if self._revisions else repeats.rival(at)
        if rival is not None:
            difference = repeats.difference(at, rival)
            if difference and unrelated:
                cause = (
                    f"{tally.locate(rows.lines[rival])} and {tally.locate(line)} have the same "
                    "symbol and day but unrelated prices, as a share and its bonds do; "
                )
                raise StreamfitError(prefixed(cause, difference))
            if not unrelated and repeats.is_minor(at, rival):
                tally.note("minor", line)
                return False
            if difference:
                tally.hints.setdefault("revised", difference)
            repeats.keep(at)
        tally.note("revised", line)
        if unrelated and not self._revisions:
            tally.note("unrelated", line)
        return True


def _is_split(ratio: float) -> bool:
    """Whether a cell in the column of splits declares one. Vendors write 0 or 1 for none."""
    return not isnan(ratio) and ratio not in (0, 1)


def _take_extras(
    history: History, when: When, prices: tuple[float, ...], rows: RowColumns, at: int
) -> bool:
    """Note a row's mend, and its ratio in a vendor's column. True if it holds only a mend."""
    ratios = rows.numbers.get("vendor_split")
    if ratios and 1e-6 <= ratios[at] <= 1e6 and ratios[at] != 1:
        history.vendor_splits[history.days.day_named(*when)] = ratios[at]
    if not rows.mends or not rows.mends[at].strip():
        return False
    history.mends[when[0]] = read_mend(when[0], rows.mends[at])
    return all(map(isnan, prices))


def _change(
    history: History, when: When, prices: tuple[float, ...], trades: bool, tally: Tally, line: int
) -> Tick | Split | None:
    """The tick or split that one row holds, or None outside trading hours. Raises `BadTick`."""
    (day, moment), (high, low, open, close, split) = when, prices
    if isnan(high) or isnan(low):
        if isnan(high) and isnan(low) and _is_split(split):
            return checked_split(history.days.day_named(day, moment), split)
        raise BadTick("missing", f"the {'high' if isnan(high) else 'low'} is missing")
    given = None if isnan(open) else open, None if isnan(close) else close
    ratio = None if isnan(split) or not split else split
    tick = checked_tick(history.scale, day, high, low, *given, ratio, moment, trades)
    if open > high or open < low or close > high or close < low or not high:
        tick = _with_odd_prices(tick, history.scale, open, close, tally, line)
    return history.place(tick) if history.days.cuts else tick


def _with_odd_prices(
    tick: Tick, scale: ScaleName, open: float, close: float, tally: Tally, line: int
) -> Tick:
    """Count a row of zeros, or an open or close outside the range. Drop a negated close."""
    if tick.high == tick.low == 0:
        tally.note("zero", line)
    slack = _ROUNDING * max(abs(tick.high), abs(tick.low))
    if tick.high > tick.low:
        slack = min(slack, (tick.high - tick.low) / 4)
    if 0 < tick.low <= -close <= tick.high and scale == "log":
        tally.note("signed", line)
        tick, close = tick._replace(close=None), nan
    for role, price, kept in (("open", open, tick.open), ("close", close, tick.close)):
        if kept is not None and (price > tick.high + slack or price < tick.low - slack):
            tally.note(role, line)
    return tick
