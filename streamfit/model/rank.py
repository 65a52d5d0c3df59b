"""Where a window's `vol` stands among its own past values."""

from array import array
from bisect import bisect_left, insort
from math import nan
from typing import Final

from streamfit.model.prices import Prices
from streamfit.model.scale import square
from streamfit.model.volatility import vol

DAYS: Final = 252
_LEAST_DAYS: Final = 60


class Rank:
    """A window's `vol` on each of the last `DAYS` days, by day and by size. Give them oldest first.

    >>> Rank([0.1] * 45 + [0.3] * 15).of(0.3)
    0.75
    """

    def __init__(self, values: list[float]) -> None:
        self._by_day = array("d", values)
        self._by_size = array("d", sorted(values))
        self._count = len(values)
        self._oldest = 0

    def add(self, value: float) -> None:
        """Add a finished day's value, in place of the oldest once there are `DAYS`."""
        insort(self._by_size, value)
        if self._count < DAYS:
            self._by_day.append(value)
            self._count += 1
        else:
            self._by_size.pop(bisect_left(self._by_size, self._by_day[self._oldest]))
            self._by_day[self._oldest] = value
            self._oldest = (self._oldest + 1) % DAYS

    def newest(self) -> float | None:
        return self._by_day[self._oldest - 1] if self._count else None

    def of(self, value: float) -> float:
        """The share of the days whose value was lower than this, or NaN if the days are too few."""
        if self._count < _LEAST_DAYS:
            return nan
        return bisect_left(self._by_size, value) / self._count


class PastVols:
    """Running totals of the bars before today, which give any window's `vol` on any day. O(N)."""

    def __init__(self, prices: Prices, longest: int) -> None:
        self._middles: list[int] = []
        self._range_totals: list[int] = []
        self._move_totals: list[int] = []
        ranges = moves = 0
        oldest = min(prices.count - 1, longest + DAYS)
        previous = prices.middle(oldest)
        for back in range(oldest, 0, -1):
            high, low = prices.high(back), prices.low(back)
            span, move = high - low, high + low - previous
            ranges += square(span)
            moves += square(move)
            previous = high + low
            self._middles.append(previous)
            self._range_totals.append(ranges)
            self._move_totals.append(moves)

    def rank(self, size: int, per_bar: float) -> Rank:
        """The `Rank` of a window of `size` moves, from the days on which that window was full."""
        middles, ranges, moves = self._middles, self._range_totals, self._move_totals
        values: list[float] = []
        if size > 1:  # one move has no `vol`
            for last in range(max(size, len(middles) - DAYS), len(middles)):
                first = last - size
                drift = middles[last] - middles[first]
                spans, squares = float(ranges[last] - ranges[first]), moves[last] - moves[first]
                values.append(vol(spans, squares, drift, size, per_bar))
        return Rank(values)
