"""Whether a straight line passes through every bar, and if not, a bar where the path must bend."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from streamfit.model.scale import Point

Corner = tuple[int, int]


class Slope(NamedTuple):
    rise: int
    run: int


class Kink(NamedTuple):
    """A high or low that the taut string touches whatever its drift.

    The bars from `since` to `until` force that by themselves.
    """

    x: int
    y: int
    since: int
    until: int


class _Steepest:
    """The steepest line that fits so far. It rests on a low, then passes under a later high."""

    def __init__(self, first: Corner, high: Corner) -> None:
        self.lows = deque([first])  # their upper hull, from the one that the line rests on
        self.high = high

    def slope(self) -> Slope:
        return Slope(self.high[1] - self.lows[0][1], self.high[0] - self.lows[0][0])

    def admit(self, x: int, high: int, low: int) -> bool:
        """Tilt the line to pass through one more bar, unless the bar lies wholly above it."""
        lows = self.lows
        if _turn(lows[0], self.high, x, low) > 0:
            return False
        if _turn(lows[0], self.high, x, high) < 0:
            self.high = (x, high)
            while len(lows) > 1 and _turn(lows[0], lows[1], x, high) <= 0:
                lows.popleft()
        while len(lows) > 1 and _turn(lows[-2], lows[-1], x, low) >= 0:
            lows.pop()
        lows.append((x, low))
        return True


def straighten(points: Iterable[Point], start: int) -> Slope | Kink:
    """The midpoint of the slopes that fit two or more bars, or the first kink. O(N)."""
    bars = iter(points)
    first, second = next(bars), next(bars)
    # The flattest line is the steepest one of the bars turned upside down.
    up = _Steepest((start, first[1]), (start + 1, second[0]))
    down = _Steepest((start, -first[0]), (start + 1, -second[1]))
    up.lows.append((start + 1, second[1]))
    down.lows.append((start + 1, -second[0]))
    for x, (high, low, _, _) in enumerate(bars, start + 2):
        if not up.admit(x, high, low):
            return Kink(up.high[0], up.high[1], up.lows[0][0], x)
        if not down.admit(x, -low, -high):
            return Kink(down.high[0], -down.high[1], down.lows[0][0], x)
    most, least = up.slope(), down.slope()
    return Slope(most.rise * least.run - least.rise * most.run, 2 * most.run * least.run)


def _turn(a: Corner, b: Corner, x: int, y: int) -> int:
    """Positive if (x, y) lies above the line from a to b."""
    return (y - a[1]) * (b[0] - a[0]) - (b[1] - a[1]) * (x - a[0])
