"""Where a window's `vol` stands among its own past values."""

from array import array
from bisect import bisect_left
from math import nan
from typing import Final

from streamfit.model.prices import Prices
from streamfit.model.scale import square
from streamfit.model.volatility import vol

DAYS: Final = 252
_LEAST_DAYS: Final = 60


class Rank:
    """A window's `vol` on each of the last `DAYS` days, held both in time order and sorted.

    >>> Rank([0.1] * 45 + [0.3] * 15).place_today(0.3)
    0.75
    """

    def __init__(self, values: list[float]) -> None:
        """`values` are the `vol` of each day before today, oldest first."""
        self._by_day = array("d", values)  # a ring, once it is full
        self._by_size = array("d", sorted(values))
        self._count = len(values)
        self._oldest = 0
        self._today = nan
        self._lower = 0  # how many values are below today's

    def place_today(self, value: float) -> float:
        """Set today's value, and return the share of days below it; NaN if they are too few."""
        if value != self._today:
            self._today, self._lower = value, bisect_left(self._by_size, value)
        return self._lower / self._count if self._count >= _LEAST_DAYS else nan

    def end_day(self) -> None:
        """Keep today's value, in place of the oldest once there are `DAYS`."""
        value, self._today = self._today, nan
        self._by_size.insert(self._lower, value)
        if self._count < DAYS:
            self._by_day.append(value)
            self._count += 1
        else:
            self._by_size.pop(bisect_left(self._by_size, self._by_day[self._oldest]))
            self._by_day[self._oldest] = value
            self._oldest = (self._oldest + 1) % DAYS

    def newest(self) -> float | None:
        """Yesterday's value."""
        return self._by_day[self._oldest - 1] if self._count else None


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
