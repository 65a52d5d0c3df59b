"""Making ticks of the rows, and folding them into one bar a symbol and day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from itertools import repeat
from math import isnan, nan
from typing import Any, NamedTuple, Protocol

from streamfit.engine.bar import Bar, updated
from streamfit.engine.days.times import When
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.tick import (
    ScaleName,
    Split,
    Tick,
    checked_split,
    checked_symbol,
    checked_tick,
)
from streamfit.errors import BadTick, StreamfitError
from streamfit.ingest.files.bars.repeats import Repeats
from streamfit.ingest.files.options import Rules
from streamfit.ingest.files.report import Tally

_PULSE = 4096
_ROUNDING = 0.001
"""How far outside its range, as a share of the price, rounding may put an open or a close."""
_HOUR = 3600 * 10**6

Trail = list[tuple[int, Tick | Split]]
"""What each row that counted did, with its line."""


class Dates(Protocol):
    def read(self, cell: Any, clock: str, zone: tzinfo) -> When:
        """Raises `BadTick`."""


class Rows(NamedTuple):
    """The rows of one block of prices, by column."""

    lines: Sequence[int]
    symbols: Sequence[str | None]
    """None for a row that is not wanted."""
    stamps: Sequence[object]
    clocks: Sequence[str]
    """Empty if there is no column of times."""
    dates: Dates
    numbers: Mapping[str, Sequence[float]]
    """By role, with NaN where a cell holds no number."""
    junk: Mapping[int, str]
    """By row, what is wrong with a cell that is neither empty nor a number."""
    trades: bool
    """One column serves as both high and low, so each row is a part of its day."""
    repeats: Repeats


@dataclass(slots=True)
class History:
    """One symbol's bars so far."""

    scale: ScaleName
    days: TradingDays
    by_day: dict[date, Bar] = field(default_factory=dict)
    splits: dict[date, Split] = field(default_factory=dict)
    """Those that came with no prices."""
    last_moment: int = 0

    def finish(self) -> tuple[list[Bar], list[Split]]:
        """The bars, and the splits of days that have none, both oldest first."""
        for day in self.splits.keys() & self.by_day.keys():
            self.by_day[day] = self.by_day[day]._replace(split=self.splits.pop(day).ratio)
        return [self.by_day[day] for day in sorted(self.by_day)], sorted(self.splits.values())

    def place(self, tick: Tick) -> Tick | Split | None:
        moment, before = tick.moment, self.last_moment
        if moment is None:
            return self.days.place(tick)
        self.last_moment = moment.micros
        if tick.widens or not 0 < before - moment.micros <= _HOUR:
            return self.days.place(tick)
        # `place` tells a midnight's minute from a daily bar by the bar before it, which a table
        # that runs newest first has further down.
        placed = self.days.place(tick._replace(widens=True))
        return placed._replace(widens=False) if isinstance(placed, Tick) else placed


class Folder:
    """Takes the rows of any number of tables."""

    def __init__(self, rules: Rules, *, revisions: bool = False) -> None:
        """`revisions` is the user's word that a day which comes again is the same security's."""
        self._rules = rules
        self._revisions = revisions
        self.histories: dict[str, History] = {}

    def add(
        self,
        rows: Rows,
        tally: Tally,
        pulse: Callable[[int], None] | None = None,
        trail: Trail | None = None,
    ) -> None:
        """Fold one block in. Raises `StreamfitError` if a symbol proves to be two securities."""
        columns = (
            rows.numbers.get(role) or repeat(nan)
            for role in ("high", "low", "open", "close", "split")
        )
        cells = zip(
            rows.lines, rows.symbols, rows.stamps, rows.clocks or repeat(""), *columns, strict=False
        )
        read_date, junk, trades, histories = rows.dates.read, rows.junk, rows.trades, self.histories
        for at, (line, symbol, stamp, clock, high, low, open, close, split) in enumerate(cells):
            if pulse and not at % _PULSE:
                pulse(at)
            if symbol is None:
                continue
            tally.rows += 1
            change: Tick | Split | None
            try:
                history = histories.get(symbol) or self._begin(symbol)
                day, moment = read_date(stamp, clock, history.days.zone)
                if at in junk:
                    raise BadTick("number", junk[at])
                if isnan(high) or isnan(low):
                    change = _lone_split(history.days.day_named(day, moment), high, low, split)
                else:
                    change = checked_tick(
                        history.scale,
                        day,
                        high,
                        low,
                        None if isnan(open) else open,
                        None if isnan(close) else close,
                        None if isnan(split) or not split else split,
                        moment,
                        trades,
                    )
                    if open > high or open < low or close > high or close < low or not high:
                        change = _with_odd_prices(change, history.scale, open, close, tally, line)
                    if history.days.cuts:
                        change = history.place(change)
            except BadTick as error:
                tally.skip(line, error.kind, str(error))
                continue
            if isinstance(change, Tick):
                held = history.by_day.get(change.day)
                bar = updated(held, change)
                again = held and bar.first == bar.last == held.last and not trades
                if held and again and not self._supersedes(bar, held, rows, at, tally):
                    continue
                history.by_day[change.day] = bar
            elif change is None:
                tally.passed_over += 1
                continue
            else:
                history.splits[change.day] = change
            if trail is not None:
                trail.append((line, change))

    def _begin(self, symbol: str) -> History:
        if not symbol.strip():
            raise BadTick("symbol", "the symbol is missing")
        checked_symbol(symbol, self._rules.symbol_length)
        history = History(self._rules.scale_of(symbol), self._rules.days_of(symbol))
        self.histories[symbol] = history
        return history

    def _supersedes(self, bar: Bar, held: Bar, rows: Rows, at: int, tally: Tally) -> bool:
        """Judge a row whose day, or whose time of day, has come before."""
        if (held.high, held.low) == (bar.high, bar.low):
            return True
        line, repeats = rows.lines[at], rows.repeats
        # A revision overlaps the bar that it corrects; another security's bar seldom does.
        unrelated = bar.low > held.high or bar.high < held.low
        rival = None if self._revisions else repeats.rival(at)
        if rival is not None:
            difference = repeats.difference(at, rival)
            if difference and unrelated:
                raise StreamfitError(
                    f"{tally.locate(rows.lines[rival])} and {tally.locate(line)} have the same "
                    f"symbol and day but unrelated prices, as a share and its bonds do; "
                    + difference
                )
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


def _lone_split(day: date, high: float, low: float, split: float) -> Split:
    """A row with no prices can only declare a split. Vendors write 0 or 1 for none."""
    if isnan(high) and isnan(low) and not isnan(split) and split not in (0, 1):
        return checked_split(day, split)
    raise BadTick("missing", f"the {'high' if isnan(high) else 'low'} is missing")


def _with_odd_prices(
    tick: Tick, scale: ScaleName, open: float, close: float, tally: Tally, line: int
) -> Tick:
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
