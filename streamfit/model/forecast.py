"""The volatility forecast: a fixed blend of recent ranges and recent moves of the mid-range.

Its inputs are plain sums of integers, so no error builds up. All figures are in grid steps.
docs/internals/maths.md defines the terms R₁, R₅, A₂₁, A₆₃, A₂₅₂ and F.
"""

from math import nan
from typing import Final

from streamfit.model.prices import Prices

MOVES: Final = 252
"""The most day-to-day moves that the forecast looks back over."""

BAND_LOW: Final = 0.55
BAND_HIGH: Final = 1.53
"""Nine times in ten, the next 21 days' volatility lay between these multiples of its forecast."""

_LEAST_MOVES: Final = 20
_FLOOR: Final = 0.95
"""The least share of yesterday's blend that is forecast, since a day just opened has no range."""


class Forecast:
    """One symbol's forecast as of one day, called today, whose bar may still be revised.

    It moves on a day at a time. `_FLOOR` and `surprise` rest on earlier forecasts, so the figures
    are right only once it has advanced twice, or if it began at the symbol's first bar.
    """

    def __init__(self, prices: Prices, back: int) -> None:
        """Begin at the bar that has `back` bars after it. O(252)."""
        self._prices = prices
        self.moves = min(prices.count - 1 - back, MOVES)
        """How many moves it covers, today's included."""
        # Each sum leaves out today, so that a revision need not undo anything. `_idle` counts the
        # moves of zero.
        self._ranges = self._month = self._quarter = self._year = self._idle = 0
        self._previous = middle = prices.middle(back + min(self.moves, 1))
        for age in range(1, self.moves):
            earlier = prices.middle(back + age + 1)
            size = abs(middle - earlier)
            middle = earlier
            self._year += size
            self._quarter += size if age < 63 else 0
            self._month += size if age < 21 else 0
            self._idle += not size
        for age in range(1, min(self.moves, 4) + 1):
            self._ranges += prices.high(back + age) - prices.low(back + age)
        self._fortnight_ago = prices.middle(back + min(self.moves, 10))
        # The mid-ranges that the oldest move of each mean starts from.
        self._month_ago = prices.middle(back + min(self.moves, 21))
        self._quarter_ago = prices.middle(back + min(self.moves, 63))
        self._year_ago = prices.middle(back + self.moves)
        self._range = self._size = self._middle = self._reach = 0
        self._blends = self._floors = (0.0, 0.0, 0.0)
        self._expected = nan  # yesterday's forecast for today
        self.usual = nan
        """The `reach` that was expected of today, by which spikes are judged. NaN at first."""
        self.revise(prices.high(back), prices.low(back))

    def advance(self, back: int) -> None:
        """Move on to the next bar, which has `back` bars after it. Call `revise` next."""
        prices, moves = self._prices, self.moves
        day, week, month = self._blends
        self.usual = max(day, self._floors[0])
        self._expected = self.usual if moves >= _LEAST_MOVES else nan
        self._floors = (_FLOOR * day, _FLOOR * week, _FLOOR * month)
        self._ranges += self._range
        if moves:
            self._month += self._size
            self._quarter += self._size
            self._year += self._size
            self._idle += not self._size
        if moves > self._idle and 10 * self._idle >= moves:
            # Days without trade drag the means down, until any trade at all would look huge.
            self.usual = max(self.usual, float(self._year) / (2 * (moves - self._idle)))
        if moves >= 4:
            self._ranges -= prices.high(back + 5) - prices.low(back + 5)
        if moves >= 21:
            start, self._month_ago = self._month_ago, prices.middle(back + 21)
            self._month -= abs(self._month_ago - start)
        if moves >= 63:
            start, self._quarter_ago = self._quarter_ago, prices.middle(back + 63)
            self._quarter -= abs(self._quarter_ago - start)
        if moves == MOVES:
            start, self._year_ago = self._year_ago, prices.middle(back + MOVES)
            self._year -= abs(self._year_ago - start)
            self._idle -= self._year_ago == start
        else:
            self.moves = moves + 1
        if moves >= 10:
            self._fortnight_ago = prices.middle(back + 10)
        self._previous = self._middle

    def revise(self, high: int, low: int) -> None:
        """Set today's high and low. O(1)."""
        moves, previous = self.moves, self._previous
        self._middle = middle = high + low
        self._range = high - low
        self._size = size = abs(middle - previous)
        self._reach = reach(high, low, previous)
        r1 = float(self._range)
        r5 = float(self._ranges + self._range) / min(moves + 1, 5)
        a21 = a63 = a252 = fall = 0.0
        if moves:
            a21 = float(self._month + size) / (2 * min(moves, 21))
            a63 = float(self._quarter + size) / (2 * min(moves, 63))
            a252 = float(self._year + size) / (2 * moves)
            fall = float(max(self._fortnight_ago - middle, 0)) / (2 * min(moves, 10))
        self._blends = (
            0.13 * r1 + 0.21 * r5 + 0.19 * a21 + 0.33 * a63 + 0.31 * a252 + 0.31 * fall,
            0.08 * r1 + 0.22 * r5 + 0.24 * a21 + 0.33 * a63 + 0.36 * a252 + 0.30 * fall,
            0.06 * r1 + 0.18 * r5 + 0.38 * a21 + 0.24 * a63 + 0.52 * a252 + 0.14 * fall,
        )

    def deviations(self) -> tuple[float, float, float]:
        """The daily deviation to expect over the next 1, 5 and 21 days. NaN below 21 bars."""
        if self.moves < _LEAST_MOVES:
            return nan, nan, nan
        blends, floors = self._blends, self._floors
        return max(blends[0], floors[0]), max(blends[1], floors[1]), max(blends[2], floors[2])

    def surprise(self) -> float:
        """Today's reach over yesterday's forecast for it. NaN if that was NaN or zero."""
        return float(self._reach) / 2 / self._expected if self._expected > 0 else nan

    def expected_range(self, from_close: bool) -> tuple[float, float]:
        """The moves down and up from yesterday's close, or mid-range, that should bound today.

        They rest on yesterday's forecast, so they stand still all day. NaN where `surprise` is.
        """
        deviation = self._expected if self._expected > 0 else nan
        # One day in twenty went beyond each of these multiples.
        down, up = (-1.98, 1.85) if from_close else (-2.14, 2.02)
        return down * deviation, up * deviation


def reach(high: int, low: int, middle: int) -> int:
    """Twice a bar's *reach*: its range, widened to take in a mid-range, which is given doubled."""
    return max(high + high, middle) - min(low + low, middle)
