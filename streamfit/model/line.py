"""Whether a straight line passes through every bar, and if not, a bar where the path must bend."""

from streamfit.model.prices import Prices
from streamfit.model.scale import compare

Corner = tuple[int, int]
"""A day's number, and a high or low of that day."""


class Slope:
    """The slope of a line that passes through every bar, as the fraction rise / run."""

    def __init__(self, rise: int, run: int) -> None:
        self.rise = rise
        self.run = run


class Kink:
    """A high or low, `y` on day `x`, that the path touches whatever its drift.

    The bars from day `since` to day `until` are enough to force that touch.
    """

    def __init__(self, x: int, y: int, since: int, until: int) -> None:
        self.x = x
        self.y = y
        self.since = since
        self.until = until


class _Steepest:
    """The steepest line that fits so far. It rests on a low, then passes under a later high."""

    def __init__(self, x: int, first_low: int, high: int, low: int) -> None:
        """Begin with the low of day `x`, and the high and low of the next day."""
        self.rest: Corner = (x, first_low)
        self.high: Corner = (x + 1, high)
        self._lows = [self.rest, (x + 1, low)]  # their upper hull, which counts from `_first` on
        self._first = 0

    def slope(self) -> Slope:
        return Slope(self.high[1] - self.rest[1], self.high[0] - self.rest[0])

    def admit(self, x: int, high: int, low: int) -> bool:
        """Tilt the line to pass through one more bar, unless the bar lies wholly above it."""
        lows = self._lows
        if _turn(self.rest, self.high, x, low) > 0:
            return False
        if _turn(self.rest, self.high, x, high) < 0:
            self.high = (x, high)
            while len(lows) > self._first + 1:
                if _turn(self.rest, lows[self._first + 1], x, high) > 0:
                    break
                self._first += 1
                self.rest = lows[self._first]
        while len(lows) > self._first + 1 and _turn(lows[-2], lows[-1], x, low) >= 0:
            lows.pop()
        lows.append((x, low))
        return True


def straighten(prices: Prices, start: int, end: int) -> Slope | Kink:
    """The midpoint of the slopes that fit two or more bars, or the first kink. O(N).

    The bars are the newest in `prices`, and their days are numbered from `start` to `end`.
    """
    back = end - start
    high, low = prices.high(back - 1), prices.low(back - 1)
    # The flattest line is the steepest one of the bars turned upside down.
    up = _Steepest(start, prices.low(back), high, low)
    down = _Steepest(start, -prices.high(back), -low, -high)
    for x in range(start + 2, end + 1):
        high, low = prices.high(end - x), prices.low(end - x)
        if not up.admit(x, high, low):
            return Kink(up.high[0], up.high[1], up.rest[0], x)
        if not down.admit(x, -low, -high):
            return Kink(down.high[0], -down.high[1], down.rest[0], x)
    most, least = up.slope(), down.slope()
    return Slope(most.rise * least.run - least.rise * most.run, 2 * most.run * least.run)


def _turn(a: Corner, b: Corner, x: int, y: int) -> int:
    """Positive if (x, y) lies above the line from a to b."""
    return compare(y - a[1], b[0] - a[0], b[1] - a[1], x - a[0])
