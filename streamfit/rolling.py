"""`RollingFit`: the daemon's engine for one series, with no broker."""

import sys
import warnings
from datetime import date, datetime
from math import inf
from numbers import Integral, Real
from typing import Any, SupportsFloat

from streamfit.engine.bar import Bar
from streamfit.engine.days.calendars import ALWAYS_OPEN, calendar_name
from streamfit.engine.days.times import read_moment
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.result import Result
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.engine.series.splits import WaitingSplit
from streamfit.engine.spec import Spec
from streamfit.engine.tick import (
    MAX_WINDOW,
    Change,
    Deletion,
    ScaleName,
    checked_split,
    checked_tick,
)
from streamfit.errors import BadTick
from streamfit.model.scale import SCALES
from streamfit.phrases import quoted

Day = date | datetime | str | int | float
Price = SupportsFloat | str


class RollingFit:
    """Estimates over the newest `window` day-to-day moves, kept up to date a bar at a time.

    Every bar is kept, so that deleting a day brings an older one back into the window. A year
    has 252 periods, or 365 with `calendar="24/7"`. `timezone` is the calendar's, or else UTC.

    >>> fit = RollingFit(window=3, scale="price")
    >>> fit.update("2024-03-01", high=101, low=99) is None
    True
    >>> fit.update("2024-03-04", high=106, low=104).degenerate
    True
    >>> result = fit.update("2024-03-05", high=101, low=99)
    >>> result.nu, result.sigma
    (0.0, 3.0)
    >>> fit.prices()
    [101.0, 104.0, 101.0]
    """

    def __init__(
        self,
        window: int,
        *,
        scale: ScaleName = "log",
        periods_per_year: float | None = None,
        timezone: str | None = None,
        calendar: str | None = None,
        day_starts: str | None = None,
        symbol: str | None = None,
    ) -> None:
        self._spec = checked_spec(window, scale, periods_per_year, calendar)
        self._days = TradingDays(timezone, calendar, day_starts)
        self._ledger = MemoryLedger()
        self._series = Series(symbol, self._spec, self._ledger)
        self._labels = {"timezone": timezone, "day_starts": day_starts, "symbol": symbol}
        self._warned = False

    def __getstate__(self) -> tuple[Any, ...]:
        """Pickle the arguments, bars and waiting splits. Compiled windows cannot be pickled."""
        (window,), scale, periods, calendar = self._spec
        fitting = {"scale": scale, "periods_per_year": periods, "calendar": calendar}
        bars = self._ledger.newest(self._labels["symbol"] or "", sys.maxsize)
        return (
            {"window": window, **fitting, **self._labels},
            [tuple(bar) for bar in bars],
            *[tuple(split) for split in self._series.waiting],
        )

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        arguments, bars, *waiting = state
        RollingFit.__init__(self, **arguments)
        for bar in bars:
            self._series.put(Bar(*bar))
        self._series.waiting = tuple(WaitingSplit(*split) for split in waiting)

    def update(
        self,
        date: Day,
        high: Price | None = None,
        low: Price | None = None,
        open: Price | None = None,
        close: Price | None = None,
        *,
        split: Price | None = None,
    ) -> Result | None:
        """Add, revise or correct a day. Returns None until there are two bars.

        A `split` may come with no prices, before or after its day's bar. A new or revised newest
        day costs O(log N), an earlier day O(N log N). A refused bar raises `BadTick`, a
        `ValueError`, and changes nothing.
        """
        days = self._days
        day, moment = read_moment(date, days.zone)
        if split is not None:
            split = _number("split", split)
            if high is low is open is close is None:
                return self._apply(checked_split(days.day_named(day, moment), split))
        tick = checked_tick(
            self._spec.scale,
            day,
            high if type(high) is float else _number("high", high),
            low if type(low) is float else _number("low", low),
            open if open is None or type(open) is float else _number("open", open),
            close if close is None or type(close) is float else _number("close", close),
            split,
            moment,
        )
        return self._apply(days.place(tick)) if days.cuts else self._series.update(tick)

    def delete(self, date: Day) -> Result | None:
        """Remove a day, if it is held, and any split declared for it."""
        return self._apply(Deletion(self._days.day_named(*read_moment(date, self._days.zone))))

    @property
    def result(self) -> Result | None:
        """The newest result, or None until there are two bars."""
        results = self._series.results()
        return results[0] if results else None

    def dates(self) -> list[date]:
        """The days in the window, oldest first."""
        return self._series.tail().dates()

    def prices(self) -> list[float]:
        """The most representative price of each day in the window: the calmest path. O(N)."""
        return self._series.prices()

    def x(self) -> list[float]:
        """The paper's x: each move of the window, as near to `nu` as its interval allows. O(N)."""
        result = self.result
        if result is None:
            return []
        unit = SCALES[self._spec.scale].unit
        moves = self._series.tail().windows()[0].moves()
        return [min(max(result.nu, a / unit), b / unit) for a, b in moves]

    def _apply(self, change: Change | None) -> Result | None:
        if self._days.warning and not self._warned:
            self._warned = True
            warnings.warn(self._days.warning, stacklevel=3)
        return self.result if change is None else self._series.update(change)


def checked_spec(
    window: int, scale: ScaleName, periods_per_year: float | None, calendar: str | None
) -> Spec:
    """The library's arguments as a spec, or a `ValueError` that names the wrong one."""
    if periods_per_year is None:
        periods_per_year = 365 if calendar == ALWAYS_OPEN else 252
    if type(window) is bool or not isinstance(window, Integral) or not 0 < window <= MAX_WINDOW:
        raise ValueError(
            f"window must be a whole number from 1 to {MAX_WINDOW:,}, not {quoted(window)}"
        )
    if scale not in SCALES:
        raise ValueError(f'scale must be "log" or "price", not {quoted(scale)}')
    if not isinstance(periods_per_year, Real) or not 0 < periods_per_year <= 1e9:
        raise ValueError(
            f"periods_per_year must be above 0 and at most 1e9, not {quoted(periods_per_year)}"
        )
    periods = float(periods_per_year)
    name = None if calendar is None else calendar_name(calendar)
    return Spec((int(window),), scale, int(periods) if periods.is_integer() else periods, name)


def _number(name: str, value: Price | None) -> float:
    try:
        if value is not None and not isinstance(value, bool):
            return float(value)
    except OverflowError:
        return inf
    except (TypeError, ValueError):
        pass
    raise BadTick("number", f"{name} is not a number: {quoted(value)}")
