"""The newest bars of one symbol, in today's unit and on the grid, and all that follows them."""

from array import array
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date
from fractions import Fraction
from math import sqrt
from typing import Final

from streamfit.engine.bar import Bar
from streamfit.engine.result import Flaw, Result
from streamfit.engine.series.figures import Figures, ResultMaker
from streamfit.engine.series.flaw_finder import HINDSIGHT_BARS, FlawFinder
from streamfit.engine.series.splits import Splits
from streamfit.engine.spec import Spec
from streamfit.model.forecast import Forecast
from streamfit.model.prices import MISSING, Point, Prices
from streamfit.model.rank import PastVols
from streamfit.model.scale import SCALES
from streamfit.model.volatility import of_move
from streamfit.model.window import Window

_SLACK: Final = 200
"""Old bars are dropped once they are one in this many, so that dropping costs O(1).

With the default windows that is three at a time. An array that loses more is moved, and leaves a
hole of its own size in the heap.
"""


class Tail:
    """Its splits are fixed: a change of split changes every earlier bar, and needs a new tail.

    A new or revised newest bar costs O(log N). After any other change, the next answer is worked
    out afresh from the bars held.
    """

    def __init__(self, symbol: str | None, spec: Spec, bars: Sequence[Bar]) -> None:
        self._spec = spec
        self._depth = spec.depth
        self._makers = [ResultMaker(symbol, spec, size) for size in spec.windows]
        self._scale = SCALES[spec.scale]
        self._annual = sqrt(spec.periods_per_year) / float(self._scale.unit)
        self._splits = Splits(bars)
        self._adjusting = bool(self._splits.days)
        self._days = array("i", [bar.day.toordinal() for bar in bars])
        self._prices = Prices([self._point(bar) for bar in bars], self._scale.compact)
        self._date = bars[-1].day if bars else date.min
        self.day: int = self._days[-1] if bars else 0
        """The ordinal of the newest."""
        self._began_empty = len(bars) < 2
        self._windows: list[Window] = []
        self._outlook: tuple[Forecast, FlawFinder] | None = None
        self._results: list[Result] | None = None
        self._fitted = False
        self._before: Point = (0, 0, 0, 0)  # the two newest, while fitted
        self._last: Point = (0, 0, 0, 0)

    def put(self, bar: Bar) -> None:
        """Append, insert or replace a bar. One too old to matter is passed over."""
        day, point = bar.day.toordinal(), self._point(bar)
        if day > self.day:
            self._date, self.day = bar.day, day
            self._append(point)
        elif day == self.day and self._fitted:
            self._revise(point)
        else:
            self._amend(day, point)

    def rows(self) -> list[Figures]:
        """One for each window, or none before the second bar."""
        if self._prices.count < 2:
            return []
        forecast, finder = self._fit()
        unit, rows = self._scale.unit, []
        for window in self._windows:
            oldest = self._days[-1 - window.n]
            suspect, flaw = finder.suspect(oldest), finder.flaw(oldest)
            rows.append(Figures(window, forecast, unit, self._annual, suspect, flaw))
        return rows

    def results(self) -> list[Result]:
        if self._results is None:
            rows = self.rows()
            self._results = [self._makers[at].of(row, self._date) for at, row in enumerate(rows)]
        return self._results.copy()

    def newest_flaw(self, size: int, kind: Flaw) -> date | None:
        moves = min(size, self._prices.count - 1)
        mark = self._fit()[1].flaw(self._days[-1 - moves], kind) if moves > 0 else None
        return None if mark is None else date.fromordinal(mark.day)

    def windows(self) -> list[Window]:
        """None before the second bar."""
        if self._prices.count > 1:
            self._fit()
        return self._windows

    def dates(self) -> list[date]:
        """The longest window's."""
        return [date.fromordinal(day) for day in self._days[-1 - self._spec.windows[-1] :]]

    def path(self, bars: Sequence[Bar]) -> list[float]:
        """The longest window's. Its bars are needed so that a touch is the price as sent."""
        if len(bars) < 2:
            return []
        prices = []
        for bar, value in zip(bars, self.windows()[-1].path.prices(), strict=True):
            high, low, _, _ = self._point(bar)
            bar = self._splits.adjusted(bar)
            touch = {Fraction(high): bar.high, Fraction(low): bar.low}
            prices.append(touch.get(value, self._scale.price(value)))
        return prices

    def _append(self, point: Point) -> None:
        prices = self._prices
        self._days.append(self.day)
        prices.insert(0, point)
        if self._fitted:
            self._before, self._last = self._last, point
            move = of_move(self._before, point)
            for window in self._windows:
                window.appended(self._before, point, move)
        self._results = None
        self._follow(point, True)
        excess = prices.count - self._depth
        if excess * _SLACK > self._depth:
            del self._days[:excess]
            prices.drop_oldest(excess)

    def _revise(self, point: Point) -> None:
        last = self._last
        same_range = point[0] == last[0] and point[1] == last[1]
        if same_range and point[2] == last[2] and point[3] == last[3]:
            return
        self._prices.replace(0, point)
        self._last = point
        move = of_move(self._before, point)
        for window in self._windows:
            window.revised(self._before, point, move)
        self._results = None
        if not same_range:
            self._follow(point, False)

    def _amend(self, day: int, point: Point) -> None:
        prices = self._prices
        index = bisect_left(self._days, day)
        if self._days[index] == day:
            back = prices.count - 1 - index
            if point == prices.point(back):
                return
            prices.replace(back, point)
        elif index or prices.count < self._depth:
            self._days.insert(index, day)
            prices.insert(prices.count - index, point)
        else:
            return
        self._fitted, self._outlook, self._results = False, None, None

    def _follow(self, point: Point, new_day: bool) -> None:
        if self._prices.count <= HINDSIGHT_BARS:
            self._outlook = None  # today has a say in how the first bars are judged
        elif self._outlook is not None:
            forecast, finder = self._outlook
            if new_day:
                forecast.advance(0)
                finder.advance(0, forecast.usual)
            forecast.revise(point[0], point[1])
            finder.revise(point[0], point[1])

    def _fit(self) -> tuple[Forecast, FlawFinder]:
        if not self._fitted:
            self._build_windows()
        if self._outlook is None:
            self._outlook = self._look_back()
        return self._outlook

    def _build_windows(self) -> None:
        spec, prices = self._spec, self._prices
        past = PastVols(prices, spec.windows[-1])
        step = 1 / float(self._scale.unit)
        per_year = spec.periods_per_year * step * step
        windows = []
        for index, size in enumerate(spec.windows):
            # A walk goes on from the previous ν, if there was one.
            cursor = 0 if self._began_empty else None
            if self._windows:
                cursor = self._windows[index].walk.cursor
            windows.append(Window(size, prices, past, per_year, cursor))
        self._windows = windows
        self._before, self._last = prices.point(1), prices.point(0)
        self._fitted = True

    def _look_back(self) -> tuple[Forecast, FlawFinder]:
        """Go through the longest window, from far enough before it to judge its oldest bar."""
        prices = self._prices
        start = min(self._spec.windows[-1] + 3, prices.count - 1)
        forecast = Forecast(prices, start)
        finder = FlawFinder(self._spec, self._days, prices, self._splits.ratios)
        for back in range(start, -1, -1):
            high, low = prices.high(back), prices.low(back)
            if back < start:
                forecast.advance(back)
                forecast.revise(high, low)
            finder.advance(back, forecast.usual)
            finder.revise(high, low)
        return forecast, finder

    def _point(self, bar: Bar) -> Point:
        if self._adjusting:
            bar = self._splits.adjusted(bar)
        scale, open, close = self._scale, bar.open, bar.close
        return (
            scale.grid(bar.high),
            scale.grid(bar.low),
            MISSING if open is None else scale.grid(open),
            MISSING if close is None else scale.grid(close),
        )
