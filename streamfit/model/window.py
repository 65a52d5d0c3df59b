"""A rolling window of bars, and the estimators that follow its moves.

A *move* is the change of price from one bar to the next. Only highs and lows are known, so it lies
in an interval: the paper's aᵢ = lᵢ₊₁ − hᵢ and bᵢ = hᵢ₊₁ − lᵢ.
"""

from streamfit.model.path import Path
from streamfit.model.prices import Point, Prices
from streamfit.model.rank import PastVols
from streamfit.model.scale import Wide
from streamfit.model.volatility import Sums, Volatilities, of_move, volatilities
from streamfit.model.walk import Walk


class Window:
    """The newest `size` moves of `prices`, which holds two or more bars.

    When the newest bar is added or replaced there, call `appended` or `revised`. Any other change
    needs a new window.
    """

    def __init__(
        self,
        size: int,
        prices: Prices,
        past: PastVols,
        unit: int,
        periods_per_year: float,
        nu_bar: int | None,
    ) -> None:
        """`unit` is the number of grid steps in 1.0. `nu_bar` is as for `Walk`."""
        self.size = size
        self.n = n = min(size, prices.count - 1)
        self._prices = prices
        self._unit: Wide = unit
        step = 1 / float(unit)
        self._per_year = periods_per_year * step * step  # annualises a day's square on the grid
        self.walk = Walk(self.moves(), nu_bar)
        self.path = Path(prices, n + 1, unit)
        self.rank = past.rank(size, self._per_year / size)
        self._first = before = prices.point(n)
        self._closed = Sums()  # the sums of all but the newest move
        for back in range(n - 1, 0, -1):
            after = prices.point(back)
            self._closed.set_sum(self._closed, of_move(before, after))
            before = after
        self._last = prices.point(0)
        self._sums = Sums()
        self._sums.set_sum(self._closed, of_move(before, self._last))
        self._settled = self._ranked = False  # whether `settle` and `volatilities` are up to date
        self.walk_estimate = (0.0, 0.0, 0.0, 0.0)
        self.path_estimate = (0.0, 0.0)
        self.vol_rank = 0.0

    def moves(self) -> list[tuple[int, int]]:
        """The interval that each day-to-day move must lie in: the paper's [aᵢ, bᵢ]. O(N)."""
        prices = self._prices
        moves = []
        old_high, old_low = prices.high(self.n), prices.low(self.n)
        for back in range(self.n - 1, -1, -1):
            high, low = prices.high(back), prices.low(back)
            moves.append((low - old_high, high - old_low))
            old_high, old_low = high, low
        return moves

    def appended(self, before: Point, after: Point, move: Sums) -> None:
        """Take in the bar `after`, which follows `before`. `move` has the sums of that move."""
        full = self.n == self.size
        if full and self.size > 1:  # one move has no `vol`
            if not self._ranked:
                self.volatilities()
            self.rank.end_day()
        self.path.appended(after[0], after[1])
        a, b = _interval(before, after)
        self.walk.add(a, b)
        if full:
            self._drop_oldest_move()
        else:
            self.n += 1
        self._closed, self._sums = self._sums, self._closed  # yesterday's move is closed now
        self._sums.set_sum(self._closed, move)
        self._last, self._settled, self._ranked = after, False, False

    def revised(self, before: Point, after: Point, move: Sums) -> None:
        """Replace the newest bar by `after`. The arguments are as for `appended`."""
        high, low = self._last[0], self._last[1]
        if after[0] != high or after[1] != low:  # most trades move only the close
            self.path.revised(after[0], after[1])
            a, b = _interval(before, self._last)
            self.walk.remove(a, b)
            a, b = _interval(before, after)
            self.walk.add(a, b)
            self._settled = self._ranked = False
        self._sums.set_sum(self._closed, move)
        self._last = after

    def settle(self) -> int:
        """Bring `walk_estimate` and `path_estimate` up to date, and return the walk's steps."""
        if self._settled:
            return 0
        steps = self.walk.settle()
        self.walk_estimate = self.walk.estimate(self._unit)
        self.path_estimate = self.path.estimate()
        self._settled = True
        return steps

    def volatilities(self) -> Volatilities:
        """Work out the volatilities, and bring `vol_rank` up to date."""
        found = volatilities(self._sums, self._first, self._last, self.n, self._per_year / self.n)
        self.vol_rank, self._ranked = self.rank.place_today(found[0]), True
        return found

    def _drop_oldest_move(self) -> None:
        gone, first = self._first, self._prices.point(self.size)
        a, b = _interval(gone, first)
        self.walk.remove(a, b)
        self.path.expired()
        self._sums.subtract(of_move(gone, first))
        self._first = first


def _interval(before: Point, after: Point) -> tuple[int, int]:
    """The paper's [aᵢ, bᵢ] for the move between two bars."""
    old_high, old_low, high, low = before[0], before[1], after[0], after[1]
    return low - old_high, high - old_low
