"""`Tail`: turns a symbol's newest bars into its results."""

from array import array
from bisect import bisect_left
from collections.abc import Collection, Sequence
from datetime import date
from fractions import Fraction
from math import sqrt
from typing import Final

from streamfit.engine.bar import Bar
from streamfit.engine.result import Flaw, Result
from streamfit.engine.series.figures import Figures, PriceFigures, ResultMaker
from streamfit.engine.series.flaw_finder import HINDSIGHT_BARS, FlawFinder
from streamfit.engine.series.splits import Splits
from streamfit.engine.spec import Spec
from streamfit.model.forecast import Forecast
from streamfit.model.prices import MISSING, Point, Prices, last_price
from streamfit.model.rank import PastVols
from streamfit.model.scale import SCALES
from streamfit.model.volatility import of_move
from streamfit.model.window import Window

_SLACK: Final = 200
"""Bars that are too old to matter are dropped once they are one in this many of those held.

So dropping costs O(1) a bar. With the default windows, three go at a time. More would waste memory:
an array that shrinks further at once is moved, and leaves a hole of its own size in the heap.
"""


class Tail:
    """A symbol's newest bars, adjusted for splits, with the estimators that follow them.

    A new or revised newest bar costs O(log N). After a change to an earlier bar, the next answer is
    worked out afresh. A change of split alters every earlier bar, and so needs a new tail.
    """

    def __init__(
        self, symbol: str | None, spec: Spec, bars: Sequence[Bar], accepted: Collection[date] = ()
    ) -> None:
        """`accepted` are the days whose spike or gap is real. To change them, make a new tail."""
        self._spec = spec
        self._accepted = frozenset([day.toordinal() for day in accepted])
        self._depth = spec.depth
        self._makers = [ResultMaker(symbol, spec, size) for size in spec.windows]
        self._scale = SCALES[spec.scale]
        self._annual = sqrt(spec.periods_per_year) / float(self._scale.unit)
        self._splits = Splits(bars)
        self._days = array("i", [bar.day.toordinal() for bar in bars])
        self._prices = Prices([self._point(bar) for bar in bars], self._scale.compact)
        self._date = bars[-1].day if bars else date.min
        self.day: int = self._days[-1] if bars else 0
        """The newest bar's day, as an ordinal."""
        self._price = self._price_of(bars[-1]) if bars else 0.0
        self._began_empty = len(bars) < 2
        self._windows: list[Window] = []
        self._outlook: tuple[Forecast, FlawFinder] | None = None  # None until built, or if stale
        self._results: list[Result] | None = None
        self._fitted = False  # whether the windows are in step with the bars
        self._before: Point = (0, 0, 0, 0)  # the two newest bars, while fitted
        self._last: Point = (0, 0, 0, 0)

    def put(self, bar: Bar) -> None:
        """Append, insert or replace a bar. One too old to matter is passed over."""
        day, point = bar.day.toordinal(), self._point(bar)
        if day >= self.day and (price := self._price_of(bar)) != self._price:
            self._price, self._results = price, None
        if day > self.day:
            self._date, self.day = bar.day, day
            self._append(point)
        elif day == self.day and self._fitted:
            self._revise(point)
        else:
            self._amend(day, point)

    def rows(self) -> list[Figures]:
        """Each window's figures, or an empty list before the second bar."""
        if self._prices.count < 2:
            return []
        forecast, finder = self._fit()
        prices, rows = self._price_figures(forecast), []
        for window in self._windows:
            oldest = self._days[-1 - window.n]
            suspect, flaw = finder.suspect(oldest), finder.flaw(oldest)
            rows.append(Figures(window, forecast, self._annual, prices, suspect, flaw))
        return rows

    def results(self) -> list[Result]:
        """Each window's result, or an empty list before the second bar."""
        if self._results is None:
            rows = self.rows()
            self._results = [self._makers[at].of(row, self._date) for at, row in enumerate(rows)]
        return self._results.copy()

    def newest_flaw(self, size: int, kind: Flaw) -> date | None:
        """The day of the newest flaw of that kind in the window of that size."""
        moves = min(size, self._prices.count - 1)
        mark = self._fit()[1].flaw(self._days[-1 - moves], kind) if moves > 0 else None
        return None if mark is None else date.fromordinal(mark.day)

    def windows(self) -> list[Window]:
        """The windows, in step with the bars, or an empty list before the second bar."""
        if self._prices.count > 1:
            self._fit()
        return self._windows

    def dates(self) -> list[date]:
        """The dates in the longest window."""
        return [date.fromordinal(day) for day in self._days[-1 - self._spec.windows[-1] :]]

    def path(self, bars: Sequence[Bar]) -> list[float]:
        """The calmest path through the longest window's `bars`.

        Where it touches a high or a low, it has that very price, and not the grid's rounding of it.
        """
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
        """Insert or replace any bar, and leave the estimators to be built again."""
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
        """Give the newest bar to the forecast and the flaw finder."""
        if self._prices.count <= HINDSIGHT_BARS:
            self._outlook = None  # the first bars are judged by later ones, such as today's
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
        unit, windows = self._scale.unit, []
        for index, size in enumerate(spec.windows):
            # A walk goes on from the previous ν, if there was one.
            nu_bar = 0 if self._began_empty else None
            if self._windows:
                nu_bar = self._windows[index].walk.nu_bar
            windows.append(Window(size, prices, past, unit, spec.periods_per_year, nu_bar))
        self._windows = windows
        self._before, self._last = prices.point(1), prices.point(0)
        self._fitted = True

    def _look_back(self) -> tuple[Forecast, FlawFinder]:
        """Build the forecast and the flaw finder, by replaying the longest window and a lead-in."""
        prices = self._prices
        start = min(self._spec.windows[-1] + 3, prices.count - 1)
        forecast = Forecast(prices, start)
        finder = FlawFinder(self._spec, self._days, prices, self._splits.ratios, self._accepted)
        for back in range(start, -1, -1):
            high, low = prices.high(back), prices.low(back)
            if back < start:
                forecast.advance(back)
                forecast.revise(high, low)
            finder.advance(back, forecast.usual)
            finder.revise(high, low)
        return forecast, finder

    def _price_figures(self, forecast: Forecast) -> PriceFigures:
        scale, start = self._scale, last_price(self._before)
        change = scale.change(start, last_price(self._last))
        down, up = forecast.expected_range(from_close=self._before[3] != MISSING)
        return self._price, change, scale.moved(start, down), scale.moved(start, up)

    def _price_of(self, newest: Bar) -> float:
        """The `price` of the newest bar. It is not read from the grid, which would round it."""
        return self._scale.middle(newest.high, newest.low) if newest.close is None else newest.close

    def _point(self, bar: Bar) -> Point:
        bar = self._splits.adjusted(bar)
        scale, open, close = self._scale, bar.open, bar.close
        return (
            scale.grid(bar.high),
            scale.grid(bar.low),
            MISSING if open is None else scale.grid(open),
            MISSING if close is None else scale.grid(close),
        )
